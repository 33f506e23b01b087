"""Hold what HiGHS finds to the constraints as the user gave them.

Each test compares a residual with the size of its own terms, so none depends on units.
"""

import numpy as np

from fwref.certificates.witnessed import DUAL_RTOL
from fwref.engine.domains.polytope.constraints import Constraints
from fwref.engine.domains.polytope.highs import Solution
from fwref.engine.domains.polytope.scaling import Scales

# What an LP solver's rounding may leave, relative to the terms of a row.
PRIMAL_RTOL = 1e-10
# Rows that are parallel to within this may still meet, and so end a ray.
_RAY_RTOL = 1e-12
# The rounding of a few operations on the data, and of a sum of vertices.
_ULPS_OF_DATA, _ULPS_OF_X = 4, 32
# Rounding is followed through this many rows. In a transport problem, two lead from any
# variable to any other.
_ROUNDING_HOPS = 2
_EPS = float(np.finfo(np.float64).eps)


class Verifier:
    """Tests points, minimizers, and proofs that the set is empty or unbounded."""

    def __init__(self, given: Constraints) -> None:
        self.given, self.scales = given, Scales(given)
        self.rtol = max(PRIMAL_RTOL, _ULPS_OF_DATA * given.eps)
        self._transposes = given.A.T, given.magnitudes.T

    def is_feasible(self, x: np.ndarray, rtol: float, eps: float = _EPS) -> bool:
        """Return whether x meets each constraint, up to `rtol` times its terms.

        `eps` is the machine epsilon of the dtype in which x was computed.
        """
        given = self.given
        excess, sizes = given.excess(x), given.magnitudes @ abs(x) + abs(given.b)
        bound_excess = np.maximum(given.lower - x, x - given.upper)
        if (excess <= rtol * sizes).all() and (bound_excess <= rtol * abs(x)).all():
            return True
        # Where a row's own terms are all near 0, they may still hold the rounding of
        # the larger numbers that x, or b itself, was computed from.
        scales, x_max = self.scales, abs(x).max()
        extent = (abs(x - given.origin) / scales.typical).max()
        sizes += np.minimum(extent * scales.least_terms, x_max * scales.least_entries)
        excess -= rtol * sizes
        if not (bound_excess <= rtol * (abs(x) + extent * scales.typical)).all():
            return False
        if (excess <= 0).all():
            return True
        return bool((excess <= self._inherited_rounding(x, eps)).all())

    def _inherited_rounding(self, x: np.ndarray, eps: float) -> np.ndarray:
        """Return, for each row, the error in A x that rounding in x may cause.

        A variable's error is proportional to its own range, and to the largest row that
        a solver may have computed it from. Both are capped by the overall scale of x.
        """
        given, scales = self.given, self.scales
        entries, x_max, sizes = given.magnitudes.tocoo(), abs(x).max(), abs(x)
        for _ in range(_ROUNDING_HOPS):
            terms = (given.magnitudes @ sizes)[entries.row] / entries.data
            np.maximum.at(sizes, entries.col, np.minimum(terms, x_max))
        ranges = np.minimum(scales.widest, max(x_max, scales.of_right_sides))
        return _ULPS_OF_X * eps * (given.magnitudes @ np.maximum(sizes, ranges))

    def suboptimality(self, costs: np.ndarray, solution: Solution) -> float:
        """Return a bound, by weak duality, on how far ⟨costs, x⟩ is above its minimum.

        It sums the violations of complementary slackness, over rows and bounds.
        """
        given, (x, y) = self.given, solution
        # A row with a multiplier should be tight, but HiGHS may have dropped entries.
        residual = given.A @ x - given.b
        rounding = self.rtol * (given.magnitudes @ abs(x) + abs(given.b))
        row_error = float(np.maximum(y * residual - abs(y) * rounding, 0).sum())
        reduced = self._reduced_costs(costs, y)
        to_bound = np.where(reduced > 0, x - given.lower, given.upper - x)
        if not to_bound[reduced != 0].any():
            return row_error
        (low, high), u = self.scales.bounds, x - given.origin
        to_bound = np.minimum(to_bound, np.where(reduced > 0, u - low, high - u))
        to_bound = np.where(to_bound < np.inf, to_bound, abs(u) + self.scales.widest)
        return row_error + float(abs(reduced) @ np.maximum(to_bound, 0))

    def proven_violation(self, y: np.ndarray) -> float:
        """A relative error by which every x violates some row; 0 if y proves none.

        This is Farkas' lemma. A feasible x has yᵀAx ≥ yᵀb for the multipliers y of a
        `Solution`, so there is none if yᵀAx is lower than that within all the bounds.
        """
        given = self.given
        slopes = -self._reduced_costs(np.zeros(given.lower.size), y)
        corner = np.where(slopes > 0, given.upper, np.where(slopes < 0, given.lower, 0))
        margin = y @ given.b - slopes @ corner
        margin -= abs(y) @ self._inherited_rounding(0 * corner, _EPS)
        size = abs(y) @ abs(given.b) + abs(slopes) @ abs(corner)
        return float(margin / size) if margin > 0 else 0.0

    def is_ray(self, d: np.ndarray) -> bool:
        """Whether x + t d is feasible for every t > 0, whenever x is."""
        given, change = self.given, self.given.A @ d
        excess = np.where(given.is_equality, abs(change), change)
        is_open = np.where(d > 0, given.upper == np.inf, given.lower == -np.inf)
        return bool(
            d.any()
            and is_open[d != 0].all()
            and (excess <= _RAY_RTOL * (given.magnitudes @ abs(d))).all()
        )

    def _reduced_costs(self, costs: np.ndarray, y: np.ndarray) -> np.ndarray:
        """c − Aᵀy, with 0 for each entry that is only the rounding of its terms."""
        A_T, magnitudes_T = self._transposes
        reduced = costs - A_T @ y
        reduced[abs(reduced) <= DUAL_RTOL * (abs(costs) + magnitudes_T @ abs(y))] = 0
        return reduced
