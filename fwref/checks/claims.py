"""The inequalities that a rule claims, and the findings that come of broken ones."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from fwref.checks.intervals import as_interval
from fwref.checks.report import Finding

# Each method's algorithm in the paper, and the lines where it chooses s, v, d and
# γ_max.
_LINES = {
    "fw": (3, "line 3", "line 4", "line 4", "line 4"),
    "away": (4, "line 4", "line 5", "lines 6 to 9", "lines 7 and 9"),
    "pairwise": (5, "line 4", "line 5", "line 6", "line 6"),
    "mp": (6, "line 3", "line 4", "line 4", "line 7"),
}


def cite(method: str, quantity: str) -> str:
    """Return the algorithm and line of the paper where a method sets a quantity."""
    if method == "blended":
        return "Tsuji, Tanaka and Pokutta's algorithm"
    number, *lines = _LINES[method]
    return f"Algorithm {number}, {lines[['s', 'v', 'd', 'gamma_max'].index(quantity)]}"


class Skip(Exception):
    """Raised by a rule that does not apply, or lacks a column or a constant."""


class Missing(Skip):
    """Raised by a rule that could be checked if the user supplied `what`."""

    def __init__(self, what: str) -> None:
        super().__init__(f"needs {what}")
        self.what = what


class Claim(NamedTuple):
    """An inequality left ≤ right that must hold on the rows marked by `where`.

    Each side is a number, an array or an `Interval`, with an entry for each step of a
    trace, or for the one step of a replay. NaN marks a row that does not tell. For the
    report, `source` cites the paper, `text` spells the inequality out, and `cause` is a
    likely reason for its failure.
    """

    source: str
    text: str
    left: Any
    right: Any
    where: Any = True
    cause: str = ""

    def applies(self) -> bool:
        """Return whether there is a row on which the inequality can be tested."""
        left, right = as_interval(self.left).low, as_interval(self.right).high
        return bool(np.any(~(np.isnan(left) | np.isnan(right)) & self.where))

    def is_broken(self) -> Any:
        """Mark the rows on which the inequality fails by more than rounding."""
        return (as_interval(self.left).low > as_interval(self.right).high) & self.where

    def finding(self, rule: str, t: Any) -> Finding | None:
        """Return a finding for the first broken row, if any. `t` numbers the rows."""
        sides = as_interval(self.left).value, as_interval(self.right).value
        is_broken, t, left, right = np.broadcast_arrays(self.is_broken(), t, *sides)
        if not (count := int(is_broken.sum())):
            return None
        t, left, right = (each[is_broken][0].item() for each in (t, left, right))
        return Finding(rule, self.source, t, self.text, left, right, count, self.cause)


def equality(
    source: str,
    names: tuple[str, str],
    a: Any,
    b: Any,
    where: Any = True,
    causes: tuple[str, str] = ("", ""),
) -> Iterator[Claim]:
    """Yield a ≤ b and b ≤ a, which together claim that two quantities are equal."""
    yield Claim(source, " <= ".join(names), a, b, where, causes[0])
    yield Claim(source, " <= ".join(names[::-1]), b, a, where, causes[1])
