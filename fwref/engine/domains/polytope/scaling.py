"""The natural unit of each variable, in time proportional to the entries of A."""

from functools import cached_property

import numpy as np

from fwref.certificates.witnessed import implied_bounds
from fwref.engine.domains.polytope.constraints import Constraints

# Balancing only needs the order of magnitude, which it finds in fewer rounds.
_BALANCING_ROUNDS = 60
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
        lp = self._given.shifted
        return implied_bounds(lp.A, lp.b, lp.is_equality, lp.lower, lp.upper)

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
        return np.minimum(self.widest, _LOOSE_BOUND * self._right_side_ratios)

    @cached_property
    def of_right_sides(self) -> float:
        """The largest size of any variable that the right-hand sides suggest."""
        sizes = np.minimum(self._right_side_ratios, self.widest)
        return float(sizes[self._right_side_ratios < np.inf].max(initial=0))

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
    def _right_side_ratios(self) -> np.ndarray:
        return right_side_ratios(self._given.shifted)


def balanced_units(given: Constraints, ranges: np.ndarray) -> np.ndarray:
    """Return a unit for each variable, by geometric scaling of rows and columns.

    In these units the entries of A and b, and the finite positive `ranges` of the
    variables, are near 1 in the sense of least squares on their logarithms.
    """
    entries, (m, p) = given.A.tocoo(), given.A.shape
    sides = np.flatnonzero(given.b)
    known = np.flatnonzero((ranges > 0) & (ranges < np.inf))
    # b is one more column, and a range is one more row.
    extra = m + np.arange(known.size)
    row = np.r_[entries.row, sides, extra, extra]
    col = np.r_[entries.col, np.full(sides.size, p), known, np.full(known.size, p)]
    values = np.r_[entries.data, given.b[sides], np.ones(known.size), ranges[known]]
    logs, row_counts = np.log(abs(values)), np.maximum(np.bincount(row), 1)
    col_counts = np.maximum(np.bincount(col, minlength=p + 1), 1)
    log_units = np.zeros(p + 1)
    for _ in range(_BALANCING_ROUNDS if row.size else 0):
        row_means = np.bincount(row, logs + log_units[col]) / row_counts
        log_units = np.bincount(col, row_means[row] - logs, p + 1) / col_counts
    return np.exp(log_units[:p] - log_units[p])


def right_side_ratios(given: Constraints) -> np.ndarray:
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
