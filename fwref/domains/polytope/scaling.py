"""The natural unit of each variable, in time proportional to the entries of A."""

from functools import cached_property

import numpy as np

from fwref.domains.polytope.constraints import Constraints

# Both iterations only need the order of magnitude, which they find in fewer rounds.
_MOST_ROUNDS, _BALANCING_ROUNDS = 30, 60
# Each implied bound is loosened by this share of its row's terms, to stay a true one.
_LOOSENING = 1e-5
# A bound that is this much wider than the right-hand sides suggest was probably set
# only to make the set bounded, and says nothing about the size of x.
_LOOSE_BOUND = 1e3


class Scales:
    """How large x − origin can be. Most polytopes never need to compute it."""

    def __init__(self, given: Constraints) -> None:
        self._given = given

    @cached_property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """Lower and upper bounds that hold on the whole set. They may be infinite."""
        return implied_bounds(self._given.shifted)

    @cached_property
    def widest(self) -> np.ndarray:
        """The range of each variable, or a guess where the bounds give none."""
        ranges = np.maximum(*map(abs, self.bounds))
        if (is_known := (ranges > 0) & (ranges < np.inf)).all():
            return ranges
        return np.where(is_known, ranges, balanced_units(self._given.shifted, ranges))

    @cached_property
    def typical(self) -> np.ndarray:
        """The likely size of each variable: its range, unless that is a loose bound."""
        return np.minimum(self.widest, _LOOSE_BOUND * self._filling)

    @cached_property
    def of_right_sides(self) -> float:
        """The largest size of any variable that the right-hand sides suggest."""
        sizes = np.minimum(self._filling, self.widest)
        return float(sizes[self._filling < np.inf].max(initial=0))

    @property
    def uniform(self) -> np.ndarray:
        """One unit for all variables, which suits a set that is tiny or huge."""
        return np.full(self._given.lower.size, self.of_right_sides)

    @cached_property
    def largest_terms(self) -> np.ndarray:
        """The largest term of each row, at the typical sizes."""
        return row_maxima(self._given, self.typical)

    @cached_property
    def least_terms(self) -> np.ndarray:
        """The least term of each row, at the typical sizes."""
        return row_minima(self._given, self.typical)

    @cached_property
    def least_entries(self) -> np.ndarray:
        """The least entry of each row that is not 0, in absolute value."""
        return row_minima(self._given, np.ones(self._given.lower.size))

    @cached_property
    def _filling(self) -> np.ndarray:
        return filling_units(self._given.shifted)


def implied_bounds(given: Constraints) -> tuple[np.ndarray, np.ndarray]:
    """Tighten the bounds by propagation: each row limits each of its variables."""
    entries, (m, _) = given.A.tocoo(), given.A.shape
    is_twice = given.is_equality[entries.row]
    row = np.append(entries.row, entries.row[is_twice] + m)
    col = np.append(entries.col, entries.col[is_twice])
    a = np.append(entries.data, -entries.data[is_twice])
    b = np.append(given.b, -given.b)
    lower, upper, is_up = given.lower.copy(), given.upper.copy(), a > 0
    for _ in range(_MOST_ROUNDS):
        least = a * np.where(is_up, lower[col], upper[col])
        is_open, before = np.isinf(least), upper - lower
        least[is_open] = 0
        total, size, opens = (
            np.bincount(row, w, 2 * m) for w in (least, abs(least), is_open)
        )
        room = (b - total + _LOOSENING * (size + abs(b)))[row] + least
        is_known, count = opens[row] == is_open, np.isfinite([lower, upper]).sum()
        np.minimum.at(upper, col[is_known & is_up], (room / a)[is_known & is_up])
        np.maximum.at(lower, col[is_known & ~is_up], (room / a)[is_known & ~is_up])
        if (lower > upper).any():  # it is empty, or nearly so
            return given.lower, given.upper
        if (
            np.isfinite([lower, upper]).sum() == count
            and not (upper - lower < before / 2).any()
        ):
            break
    return lower, upper


def balanced_units(given: Constraints, ranges: np.ndarray) -> np.ndarray:
    """Return units that bring A, b and the known ranges nearest to 1, in logs."""
    entries, (m, p) = given.A.tocoo(), given.A.shape
    sides = np.flatnonzero(given.b)
    known = np.flatnonzero((ranges > 0) & (ranges < np.inf))
    # b is one more column, and a range is one more row.
    extra = m + np.arange(known.size)
    row = np.r_[entries.row, sides, extra, extra]
    col = np.r_[entries.col, np.full(sides.size, p), known, np.full(known.size, p)]
    values = np.r_[entries.data, given.b[sides], np.ones(known.size), ranges[known]]
    logs, in_row = np.log(abs(values)), np.maximum(np.bincount(row), 1)
    in_col = np.maximum(np.bincount(col, minlength=p + 1), 1)
    units = np.zeros(p + 1)
    for _ in range(_BALANCING_ROUNDS if row.size else 0):
        levels = np.bincount(row, logs + units[col]) / in_row
        units = np.bincount(col, levels[row] - logs, p + 1) / in_col
    return np.exp(units[:p] - units[p])


def filling_units(given: Constraints) -> np.ndarray:
    """Return the largest |bᵢ / aᵢⱼ| of each variable j, or infinity if that is 0."""
    entries, units = given.A.tocoo(), np.zeros(given.A.shape[1])
    np.maximum.at(units, entries.col, abs(given.b[entries.row] / entries.data))
    return np.where(units > 0, units, np.inf)


def row_maxima(given: Constraints, units: np.ndarray) -> np.ndarray:
    """Return the largest |aᵢⱼ| unitsⱼ of each row i."""
    entries, largest = given.A.tocoo(), np.zeros(given.A.shape[0])
    np.maximum.at(largest, entries.row, abs(entries.data) * units[entries.col])
    return largest


def row_minima(given: Constraints, units: np.ndarray) -> np.ndarray:
    """Return the least |aᵢⱼ| unitsⱼ of each row i, among its stored entries."""
    entries, least = given.A.tocoo(), np.full(given.A.shape[0], np.inf)
    np.minimum.at(least, entries.row, abs(entries.data) * units[entries.col])
    return np.where(least < np.inf, least, 0.0)
