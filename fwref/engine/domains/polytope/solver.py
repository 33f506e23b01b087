"""Find a polytope's vertices, and trust none that has not been verified."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from fwref.certificates.witnessed import DUAL_RTOL
from fwref.engine.domains.polytope.constraints import Constraints
from fwref.engine.domains.polytope.highs import Solution, Unsolved
from fwref.engine.domains.polytope.program import Program
from fwref.engine.domains.polytope.verification import PRIMAL_RTOL, Verifier
from fwref.engine.errors import Failure


class Attempt(NamedTuple):
    """One choice of method and scaling for solving the linear program with HiGHS."""

    method: str  # as for `make_model`
    units: str | None = None  # an attribute of `Scales`, or None for the user's own
    is_widened: bool = False


# The first is right nearly always. Each of the others has a slower start, or none.
ATTEMPTS = Attempt("warm"), Attempt("warm", "typical"), Attempt("warm", "widest")
LAST_RESORTS = (
    Attempt("warm", "uniform"),
    Attempt("cold"),
    Attempt("cold", "typical"),
    Attempt("cold", "widest"),
    # Redundant equalities that agree only to rounding have a solution once widened.
    Attempt("warm", "typical", is_widened=True),
    Attempt("ipm", "typical"),
    Attempt("ipm", "widest"),
)
# HiGHS resolves costs over twice as many digits as one clip takes away.
_CLIP, _MOST_CLIPS = 1e6, 4


class Start(NamedTuple):
    """What every run on one polytope starts from."""

    constraints: Constraints  # those to give HiGHS
    vertex: np.ndarray | None = None
    basis: Any = None


class VertexSolver:
    """The LMO of one run. It keeps its HiGHS models, so each call starts warm."""

    def __init__(self, verifier: Verifier, start: Start) -> None:
        self._verifier, self._start = verifier, start
        self._programs: dict[Attempt, Program] = {}
        self._order = list(ATTEMPTS)
        self.failure = ""  # why the first attempt that failed did so

    def best_vertex(self, costs: np.ndarray) -> tuple[Solution, float]:
        """Return a vertex that minimizes ⟨costs, x⟩, and a bound on its suboptimality.

        Attempts are made in turn until that bound is negligible. If it never is, the
        vertex with the smallest bound is returned.
        """
        if not np.isfinite(costs).all():
            raise Failure("not_finite", "the gradient holds NaN or infinity")
        if self._start.vertex is not None and not costs.any():
            return Solution(self._start.vertex, 0 * self._start.constraints.b), 0.0
        best, best_error = None, np.inf
        for attempt, solution in chain.from_iterable(
            map(self.solutions, _clipped(costs))
        ):
            error = self._verifier.suboptimality(costs, solution)
            if best is None or error < best_error:
                best, best_error = solution, error
            if error <= DUAL_RTOL * (abs(costs) @ abs(solution.x)):
                # Move this attempt to the front, since it is likely to work again.
                self._order.sort(key=attempt.__ne__)
                break
        if best is None:
            raise Failure(
                "bad_lmo",
                f"HiGHS found no vertex of the polytope, because {self.failure}. "
                "Some constraints may be nearly parallel, or leave almost no room",
            )
        return best, best_error

    def solutions(self, costs: np.ndarray) -> Iterator[tuple[Attempt, Solution]]:
        """Yield each attempt that finds a feasible solution, with that solution.

        The last resorts are tried only while there is none.
        """
        is_found, self.failure = False, ""
        for attempt in *self._order, *LAST_RESORTS:
            if is_found and attempt in LAST_RESORTS:
                return
            try:
                solution = self.program(attempt).solve(costs)
                # Half the tolerance is left for the rounding of sums of vertices.
                if not self._verifier.is_feasible(solution.x, self._verifier.rtol / 2):
                    raise Unsolved("its answer violates the constraints")
            except Unsolved as reason:
                self.failure = self.failure or str(reason)
            else:
                is_found = True
                yield attempt, solution

    def program(self, attempt: Attempt) -> Program:
        """The program of an attempt, which is built when it is first needed."""
        if attempt not in self._programs:
            given, scales = self._start.constraints, self._verifier.scales
            units, slack = None, PRIMAL_RTOL / 8 * abs(given.b) * attempt.is_widened
            if attempt.units is not None:
                units = getattr(scales, attempt.units)
                # These bounds never bind, but they hold a variable whose entries HiGHS
                # has dropped for being small.
                ranges = np.maximum(*map(abs, scales.bounds))
                reach = 2 * np.where(ranges > 0, ranges, np.inf)
                given = replace(
                    given,
                    lower=np.maximum(given.lower, given.origin - reach),
                    upper=np.minimum(given.upper, given.origin + reach),
                )
            basis = self._start.basis if attempt.method == "warm" else None
            self._programs[attempt] = Program(
                given, attempt.method, units, slack, basis
            )
        return self._programs[attempt]


def _clipped(costs: np.ndarray) -> Iterator[np.ndarray]:
    """Yield the costs, and then copies in which the largest are ever smaller.

    HiGHS cannot tell ordinary costs apart beside a huge one, which forbids a variable.
    A smaller cost may forbid it just as well, and the duals then show that.
    """
    yield costs
    ceiling, smallest = abs(costs).max(), abs(costs[costs != 0]).min(initial=np.inf)
    for _ in range(_MOST_CLIPS):
        if (ceiling := ceiling / _CLIP) > smallest:
            yield np.clip(costs, -ceiling, ceiling)
