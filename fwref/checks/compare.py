"""Find the first step at which two traces differ."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from fwref.checks.drift import DRIFT_MARGIN, possible_drift
from fwref.checks.evidence import Evidence
from fwref.checks.plot import draw_runs
from fwref.checks.tolerances import MARGIN
from fwref.engine.files import PathLike
from fwref.engine.solve.trace import TraceLike, as_trace

# In the order in which a step computes them: from x_t, and then by the line search.
_COLUMNS = "f", "g", "gap", "d_norm2", "gamma_max", "n_checks", "lipschitz", "gamma"
# No mistake in a step changes it by a smaller share than this, but rounding often does.
_LEAST_DIFFERENCE = 1e-9
_NAME_LENGTH = 36  # characters of a path, which fit in the legend of a panel


@dataclass(frozen=True)
class Comparison:
    """What `compare` returns. Print it to read it.

    Attributes
    ----------
    verdict : str
        ``"same"``; ``"rounding"``, if the runs drift apart as rounding would make
        them; or ``"different"``, if they part at a stroke.
    t : int or None
        The iteration where they part, as the first trace counts it.
    quantity : str or None
        The first column that differs there.
    values : (float, float) or None
        Its value in each run.
    lengths : (int, int)
        The number of rows of each. Only the steps in both are compared.
    """

    verdict: str
    t: int | None
    quantity: str | None
    values: tuple[float, float] | None
    lengths: tuple[int, int]

    def __str__(self) -> str:
        rows = "The traces have {} and {} rows.".format(*self.lengths)
        if self.values is None:
            return f"The runs agree on every step that both have. {rows}"
        why = "That looks like rounding: it grew slowly, or f is near its last digits."
        if self.verdict == "different":
            why = "That is a real difference, far beyond any drift before it."
            if self.quantity in ("d_norm2", "gamma_max"):
                why += " As g agrees, it may be a tie between atoms, "
                why += "broken another way."
        return (
            f"The runs part at t = {self.t}, in {self.quantity}: "
            f"{self.values[0]:.12g} against {self.values[1]:.12g}.\n{why} {rows}"
        )


def compare(
    a: TraceLike,
    b: TraceLike,
    *,
    plot: PathLike | None = None,
    **constants: Any,
) -> Comparison:
    """Find the first iteration and quantity in which two runs of one problem differ.

    Parameters
    ----------
    a, b : Trace, path-like, dict of columns or data frame
    plot : path-like, optional
        Where to draw both runs. It needs the ``cli`` extra.
    **constants
        As for `check`. With enough of them, the plot shows the bounds of Theorems 2
        and 3 for the first run.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> import fwref
    >>> f = fwref.LeastSquares([[1, 2, 0], [0, 1, 3], [2, 0, 1]], [1, 2, 3])
    >>> a, b = (
    ...     fwref.minimize(f, fwref.L1Ball(1), method="fw", step=rule, trace=True).trace
    ...     for rule in (fwref.Backtracking(eta=0.9), fwref.Backtracking(eta=0.5))
    ... )
    >>> fwref.compare(a, b).verdict
    'different'
    """
    with np.errstate(all="ignore"):
        first = Evidence(as_trace(a, "a"), constants)
        runs = first, Evidence(as_trace(b, "b"), constants)
        comparison = _compare(*runs)
        if plot is not None:
            names = [
                str(x)[-_NAME_LENGTH:] if isinstance(x, str | os.PathLike) else "ab"[i]
                for i, x in enumerate((a, b))
            ]
            draw_runs(runs, names, comparison.t, plot)
    return comparison


def _compare(a: Evidence, b: Evidence) -> Comparison:
    """Compare two traces, with their step numbers aligned as fits best."""
    names = [name for name in _COLUMNS if _has_column(a, name) and _has_column(b, name)]
    alignments = [
        np.intersect1d(steps_a, steps_b, return_indices=True)
        for steps_a in a.numberings()
        for steps_b in b.numberings()
    ]
    alignments = [each for each in alignments if each[0].size]
    if not (alignments and set(names) - {"n_checks"}):
        raise ValueError("the traces share no step, or no column that can be compared")
    # The best alignment is the one whose first pair of rows differs least.
    column_a, column_b = a.trace[names[0]], b.trace[names[0]]
    mismatches = [abs(column_a[i[0]] - column_b[j[0]]) for _, i, j in alignments]
    best = min(range(len(alignments)), key=mismatches.__getitem__)
    return _compare_rows(a, b, names, alignments[best])


def _has_column(run: Evidence, name: str) -> bool:
    """Return whether a trace has this column, and its step rule gives it a meaning."""
    other_rule = {"n_checks": "dunn", "lipschitz": "fixed"}.get(name, run.step)
    return name in run.trace.columns and run.step in ("backtracking", other_rule)


def _compare_rows(
    a: Evidence, b: Evidence, names: list[str], shared: tuple[np.ndarray, ...]
) -> Comparison:
    """Find the first row where two traces differ, and whether by rounding alone.

    `names` are the columns to compare. `shared` holds the numbers of the steps that
    both traces have, and their row indices in `a` and in `b`.
    """
    _, i, j = shared
    eps = max(a.eps, b.eps)
    differences, printing_errors = [], []
    for name in names:
        in_a, in_b = a.trace[name][i].astype(float), b.trace[name][j].astype(float)
        size = np.maximum(abs(in_a), abs(in_b))
        if name == "f":  # f may pass through 0, so use its largest size so far
            size = np.fmax.accumulate(size)
        agree = (in_a == in_b) | (np.isnan(in_a) & np.isnan(in_b))
        error = 0 * size
        if name != "n_checks":
            error = (a.printing_errors[name][i] + b.printing_errors[name][j]) / size
        printing_errors.append(np.minimum(np.nan_to_num(error), 1.0))
        relative = np.nan_to_num(abs(in_a - in_b) / size, nan=1.0)
        differences.append(
            np.where(agree | (relative <= printing_errors[-1]), 0.0, relative)
        )
    difference = np.array(differences)

    drift = possible_drift(a, b, shared, names, difference, np.array(printing_errors))
    lengths = len(a.trace), len(b.trace)
    beyond_drift = np.maximum(
        np.maximum(DRIFT_MARGIN * drift, _LEAST_DIFFERENCE),
        MARGIN * np.array(printing_errors),
    )
    for verdict, limit in ("different", beyond_drift), ("rounding", eps**0.5):
        if (parted := np.argwhere((difference > limit).T)).size:
            row, column = parted[0]
            name = names[column]
            values = float(a.trace[name][i[row]]), float(b.trace[name][j[row]])
            return Comparison(verdict, int(a.t[i[row]]), name, values, lengths)
    return Comparison("same", None, None, None, lengths)
