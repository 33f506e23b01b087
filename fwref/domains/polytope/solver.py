"""Find a polytope's vertices, and trust none that has not been verified."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fwref.backend.scipy_sparse import from_entries
from fwref.domains.polytope.constraints import Constraints
from fwref.domains.polytope.program import ATTEMPTS, Program
from fwref.domains.polytope.ranges import (
    balanced_units,
    filling_units,
    implied_bounds,
    row_maxima,
    row_minima,
)
from fwref.errors import Failure

# Of a row's terms, and of a reduced cost's: what an LP solver's rounding may leave.
_RTOL, _DUAL_RTOL = 1e-10, 1e-11
_ULPS_OF_DATA = 4
# Bounds that are this much wider than the right-hand sides suggest may be mere fences.
_FENCE = 1e3


class Solver:
    """It raises ValueError for a set that is empty or unbounded."""

    def __init__(self, given: Constraints) -> None:
        self._given, self._sizes = given, abs(given.A)
        self.rtol = max(_RTOL, _ULPS_OF_DATA * given.eps)
        # The programs measure x from the corner of its bounds that is nearest to 0.
        self._origin = origin = np.clip(0.0, given.lower, given.upper)
        b = given.b - given.A @ origin
        b[abs(b) <= 1e-15 * (self._sizes @ abs(origin))] = 0
        shifted = replace(
            given, b=b, lower=given.lower - origin, upper=given.upper - origin
        )
        self._low, self._high = implied_bounds(shifted)
        ranges = np.maximum(abs(self._low), abs(self._high))
        wide = ranges
        if not (is_known := (ranges > 0) & (ranges < np.inf)).all():
            wide = np.where(is_known, ranges, balanced_units(shifted, ranges))
        self._units = np.minimum(wide, _FENCE * filling_units(shifted))
        self._largest = row_maxima(given, self._units)
        self._smallest = row_minima(given, self._units)
        self._least_entry = row_minima(given, np.ones(origin.size))
        self._choices = [wide] if (wide == self._units).all() else [self._units, wide]
        # They never bind, but hold a variable whose entries HiGHS has dropped.
        lower = np.maximum(shifted.lower, -2 * np.where(is_known, ranges, np.inf))
        upper = np.minimum(shifted.upper, 2 * np.where(is_known, ranges, np.inf))
        self._use(replace(shifted, lower=lower, upper=upper))
        # In the widest units, a far corner would hide a contradiction in its rounding.
        if (
            next(self._vertices(np.zeros(origin.size), self._programs[:1]), None)
            is None
        ):
            self._use(self._reconciled())
        self._check_bounded()

    def _use(self, shifted: Constraints) -> None:
        self._shifted = shifted
        self._programs = [Program(shifted, units) for units in self._choices]

    def worst_miss(self, x: np.ndarray, eps: float = 2.0**-52) -> tuple[float, str]:
        """The most by which x breaks a constraint, relative to that one's size."""
        given = self._given
        reach = (abs(x - self._origin) / self._units).max()
        excess = given.A @ x - given.b
        excess = np.where(given.is_equality, abs(excess), excess)
        # Where a row's terms are all 0, x may still hold the rounding of larger ones.
        faint = np.minimum(reach * self._smallest, abs(x).max() * self._least_entry)
        ulps = min(16 * eps / self.rtol, 1) * min(reach, 1) * self._largest
        sizes = self._sizes @ abs(x) + abs(given.b) + faint + ulps
        outside = np.maximum(given.lower - x, x - given.upper)
        misses = np.nan_to_num(
            np.append(excess / sizes, outside / (abs(x) + reach * self._units)),
            posinf=np.inf,
        )
        i, m = int(misses.argmax()), excess.size
        return float(misses[i]), given.row_name(
            i
        ) if i < m else f"the bounds of x[{i - m}]"

    def best_vertex(self, costs: np.ndarray) -> tuple[np.ndarray, float]:
        """A vertex, and how much lower the best one's cost might be."""
        if not np.isfinite(costs).all():
            raise Failure("not_finite", "the gradient holds NaN or infinity")
        best = None
        for x, multipliers in self._vertices(costs, self._programs):
            shortfall = self._shortfall(costs, x - self._origin, multipliers)
            if best is None or shortfall < best[1]:
                best = x, shortfall
            if shortfall <= _DUAL_RTOL * (abs(costs) @ abs(x)):
                break
        if best is None:
            raise Failure(
                "bad_lmo",
                "no vertex of the polytope was found that meets its constraints: some "
                "of them may be nearly parallel, or leave almost no room",
            )
        return best

    def _vertices(
        self, costs: np.ndarray, programs: list[Program]
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """What each way of calling HiGHS finds, if it is feasible."""
        given = self._given
        for attempt in ATTEMPTS:
            for program in programs:
                if (found := program.solve(costs, attempt)) is not None:
                    x = self._origin + found[0]
                    x = np.where(found[0] == given.upper - self._origin, given.upper, x)
                    x = np.where(found[0] == given.lower - self._origin, given.lower, x)
                    if self.worst_miss(x)[0] <= self.rtol / 2:
                        yield x, found[1]

    def _shortfall(self, costs: np.ndarray, u: np.ndarray, y: np.ndarray) -> float:
        """By duality: what is left of the reduced costs, times how far each can go."""
        reduced = costs - y @ self._given.A
        reduced[abs(reduced) <= _DUAL_RTOL * (abs(costs) + abs(y) @ self._sizes)] = 0
        room = np.where(reduced > 0, u - self._low, self._high - u)
        room = np.where(room < np.inf, room, abs(u) + self._choices[-1])
        return float(abs(reduced) @ np.maximum(room, 0))

    def _reconciled(self) -> Constraints:
        """Move b to a point that misses no row by more than the data's rounding."""
        shifted, (m, p) = self._shifted, self._given.A.shape
        sizes = self._largest + abs(self._given.b)
        entries, twice = shifted.A.tocoo(), shifted.A[shifted.is_equality].tocoo()
        count = m + twice.shape[0]
        A = from_entries(
            np.concatenate([entries.row, twice.row + m, np.arange(count)]),
            np.concatenate([entries.col, twice.col, np.full(count, p)]),
            np.concatenate(
                [entries.data, -twice.data, -sizes, -sizes[shifted.is_equality]]
            ),
            (count, p + 1),
        )
        b = np.append(shifted.b, -shifted.b[shifted.is_equality])
        bounds = np.append(shifted.lower, 0), np.append(shifted.upper, np.inf)
        elastic = Program(
            Constraints(A, b, np.zeros(count, bool), *bounds, 0.0),
            np.append(self._units, 1e-3),
        )
        problem = "the polytope is empty: no x meets all its constraints"
        for attempt in ATTEMPTS:
            if (found := elastic.solve(np.append(np.zeros(p), 1), attempt)) is not None:
                miss, name = self.worst_miss(self._origin + found[0][:p])
                if found[0][p] > 64 * self.rtol:  # however far out the point may lie
                    row = np.append(np.arange(m), np.flatnonzero(shifted.is_equality))
                    worst = int(
                        row[abs(found[1] * np.append(sizes, sizes[row[m:]])).argmax()]
                    )
                    miss, name = found[0][p], self._given.row_name(worst)
                if miss > self.rtol / 4:
                    raise ValueError(
                        f"{problem}. The nearest misses {name} by "
                        f"{miss:.1g} of its size"
                    )
                reached = shifted.A @ found[0][:p]
                return replace(
                    shifted,
                    b=np.where(
                        shifted.is_equality, reached, np.maximum(shifted.b, reached)
                    ),
                )
        raise ValueError(problem)

    def _check_bounded(self) -> None:
        """Seek a direction without end, among the variables that no row confines."""
        is_below, is_above = self._low == -np.inf, self._high == np.inf
        if not (open_ := np.flatnonzero(is_below | is_above)).size:
            return
        given, units = self._given, self._choices[-1][open_]
        A, lower, upper = (
            given.A[:, open_],
            -units * is_below[open_],
            units * is_above[open_],
        )
        cone = Constraints(A, 0 * given.b, given.is_equality, lower, upper, 0.0)
        program, largest = Program(cone, units), row_maxima(cone, units)
        # A ray leaves some constraint behind. A line leaves none, but few are level.
        leaves = (~given.is_equality / np.where(largest > 0, largest, np.inf)) @ A
        tilt = np.random.default_rng(0).standard_normal(open_.size) / units
        for costs in leaves - (lower + upper) / units**2, tilt:
            found = next(
                filter(None, (program.solve(costs, each) for each in ATTEMPTS)), None
            )
            if found is not None and (abs(found[0]) / units).max() > 0.5:
                d = found[0]
                excess = np.where(given.is_equality, abs(A @ d), A @ d)
                if (excess <= 1e-12 * (abs(A) @ abs(d)) + 1e-15 * largest).all():
                    j = open_[(abs(d) / units).argmax()]
                    raise ValueError(
                        f"the polytope is unbounded: nothing limits x[{j}]; add "
                        "constraints or bounds"
                    )
