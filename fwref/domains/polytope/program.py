"""A linear program, scaled for HiGHS.

HiGHS drops entries of 1e-9 or less, takes 1e20 for infinite, and has absolute
tolerances. So it gets variables near 1, rows near 64 and costs near 1e4.
"""

from typing import NamedTuple

import numpy as np

from fwref.backend.scipy_sparse import from_entries
from fwref.domains.polytope.constraints import Constraints
from fwref.domains.polytope.ranges import row_maxima, row_minima

_ROW_SIZE, _COST_SIZE, _SMALLEST, _LARGEST = 64, 2**13, 1e-7, 1e15


class Attempt(NamedTuple):
    """A way to call HiGHS. The simplex method and crossover both end at a vertex."""

    method: str = "highs-ds"
    presolve: bool = True
    tolerance: float = 1e-10


ATTEMPTS = Attempt(), Attempt(presolve=False), Attempt("highs-ipm", tolerance=1e-8)


class Program:
    """Constraints in some units. All factors are powers of 2, so they round nothing."""

    def __init__(self, given: Constraints, units: np.ndarray) -> None:
        self._given, self._units = given, _power_of_two(units)
        largest = row_maxima(given, self._units)
        # A row is made larger where its smallest entry would be dropped.
        size = np.clip(
            row_minima(given, self._units) / _SMALLEST,
            largest / 1e8,
            largest / _ROW_SIZE,
        )
        self._rows = 1 / _power_of_two(np.where(largest > 0, size, abs(given.b)))
        entries = given.A.tocoo()
        values = entries.data * self._units[entries.col] * self._rows[entries.row]
        A = from_entries(entries.row, entries.col, values, given.A.shape)
        b, first = (
            np.clip(given.b * self._rows, -_LARGEST, _LARGEST),
            (~given.is_equality).sum(),
        )
        self._arguments = A[:first], b[:first], A[first:], b[first:]
        self._bounds = (
            np.column_stack([given.lower, given.upper]) / self._units[:, None]
        )

    def solve(
        self, costs: np.ndarray, attempt: Attempt
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """A minimizer and the rows' multipliers, in the units as given."""
        from scipy.optimize import linprog  # slow to import

        first = _power_of_two(abs(costs).max())  # so that the product cannot overflow
        scaled = costs / first * self._units
        second = _power_of_two(abs(scaled).max()) / _COST_SIZE
        options = {
            "presolve": attempt.presolve,
            "primal_feasibility_tolerance": attempt.tolerance,
            "dual_feasibility_tolerance": attempt.tolerance,
            "maxiter": 10_000 + 100 * sum(self._given.A.shape),
        }
        found = linprog(
            scaled / second,
            *self._arguments,
            self._bounds,
            attempt.method,
            options=options,
        )
        if found.status != 0:
            return None
        multipliers = np.append(
            np.minimum(found.ineqlin.marginals, 0), found.eqlin.marginals
        )
        x = np.clip(found.x * self._units, self._given.lower, self._given.upper)
        return x, multipliers * self._rows * second * first


def _power_of_two(sizes: np.ndarray) -> np.ndarray:
    return np.ldexp(1.0, np.frexp(sizes)[1])  # 1 for a size of 0
