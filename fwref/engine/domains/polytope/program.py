"""A linear program for HiGHS, as the user wrote it or in other units."""

from typing import Any

import numpy as np

from fwref.engine.backend.scipy_sparse import from_entries
from fwref.engine.domains.polytope.constraints import Constraints
from fwref.engine.domains.polytope.highs import LinearConstraints, Solution, make_model
from fwref.engine.domains.polytope.scaling import row_maxima, row_minima

# HiGHS's tolerances are absolute. With costs and rows of about these sizes, they come
# to relative errors of 1e-13 and 1e-12.
_COST_SIZE, _ROW_SIZE = 2**10, 2**6
# HiGHS drops entries of 1e-9 or less, and takes 1e20 for infinite.
_SMALLEST_ENTRY, _LARGEST_SIDE = 1e-7, 1e15


class Program:
    """A linear program that takes costs and gives solutions in the user's units.

    With `units`, HiGHS sees (x − origin) / units, and rows scaled to match. All factors
    are powers of 2, so they round nothing. `slack` widens each row by that much.
    `method` and `basis` are as for `make_model`.
    """

    def __init__(
        self,
        given: Constraints,
        method: str = "warm",
        units: np.ndarray | None = None,
        slack: np.ndarray | float = 0.0,
        basis: Any = None,
    ) -> None:
        self._given, self._is_scaled = given, units is not None
        lp, self._units, self._factors = given, np.ones(1), np.ones(1)
        A = given.A
        if units is not None:
            lp, self._units = given.shifted, _power_of_two(units)
            self._factors = _row_factors(lp, self._units)
            entries = A.tocoo()
            values = (
                entries.data * self._units[entries.col] * self._factors[entries.row]
            )
            A = from_entries(entries.row, entries.col, values, A.shape)
        low, high = (self._factors * side for side in (lp.b - slack, lp.b + slack))
        if units is not None:
            low, high = np.clip([low, high], -_LARGEST_SIDE, _LARGEST_SIDE)
        constraints = LinearConstraints(
            A,
            np.where(given.is_equality, low, -np.inf),
            high,
            lp.lower / self._units,
            lp.upper / self._units,
        )
        self.model = make_model(constraints, method, basis)

    def solve(self, costs: np.ndarray) -> Solution:
        """Minimize ⟨costs, x⟩, or raise `Unsolved`."""
        given = self._given
        cost_scale = _power_of_two(abs(costs).max())  # against overflow below
        scaled = costs / cost_scale * self._units
        rescale = _power_of_two(abs(scaled).max()) / _COST_SIZE
        x, y = self.model.solve(scaled / rescale)
        if self._is_scaled:
            u = x * self._units
            # An entry at its bound stays exactly there, however the sum is rounded.
            x = np.where(u == given.shifted.upper, given.upper, given.origin + u)
            x = np.where(u == given.shifted.lower, given.lower, x)
        y = np.where(given.is_equality, y, np.minimum(y, 0))
        x = np.minimum(np.maximum(x, given.lower), given.upper)
        return Solution(x, y * self._factors * rescale * cost_scale)


def _row_factors(given: Constraints, units: np.ndarray) -> np.ndarray:
    """Return the power of 2 by which to multiply each row.

    It brings the row's largest term to about `_ROW_SIZE`, or higher if HiGHS would
    otherwise drop the smallest.
    """
    largest = row_maxima(given, units)
    # HiGHS loses its accuracy on a row that is scaled beyond 1e8.
    size = np.clip(
        row_minima(given, units) / _SMALLEST_ENTRY, largest / 1e8, largest / _ROW_SIZE
    )
    return 1 / _power_of_two(np.where(largest > 0, size, abs(given.b)))


def _power_of_two(sizes: np.ndarray) -> np.ndarray:
    """Return the next power of 2 above each size, but at least 2⁻¹⁰⁰⁰, and 1 for 0."""
    return np.ldexp(1.0, np.maximum(np.frexp(sizes)[1], -1000))
