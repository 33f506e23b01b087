"""Decide whether constraints describe a set that is bounded and not empty.

HiGHS's own verdict is never passed on. It only supplies the evidence: a feasible point,
a Farkas vector or a ray, which must then pass the `Verifier`.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from fwref.engine.backend.scipy_sparse import from_entries
from fwref.engine.domains.polytope.constraints import Constraints
from fwref.engine.domains.polytope.highs import Solution, Unsolved
from fwref.engine.domains.polytope.program import Program
from fwref.engine.domains.polytope.scaling import row_maxima
from fwref.engine.domains.polytope.solver import Start, VertexSolver
from fwref.engine.domains.polytope.verification import Verifier
from fwref.engine.errors import NEEDS_A_BOUND

# An entry of a ray or a Farkas vector that is this small, against the largest, is
# rounding. It is set to 0 before the proof is verified.
_NEGLIGIBLE = 1e-13
_METHODS = "cold", "warm", "ipm"


def find_start(verifier: Verifier) -> Start:
    """Find a first vertex, or raise ValueError if the set is empty or unbounded."""
    given = verifier.given
    start, failure = _first_vertex(verifier, given)
    if start is None:
        if (reconciled := _reconcile(verifier, _METHODS)) is not None:
            start, _ = _first_vertex(verifier, reconciled)
    elif not _is_clearly_feasible(verifier, start.vertex):
        _reconcile(verifier, _METHODS[:1])
    if start is None:
        raise ValueError(
            "HiGHS could not decide whether any x meets the polytope's constraints: "
            f"{failure}, and it found no proof that none does. Some constraints may "
            "be nearly parallel, or leave almost no room"
        )
    if (j := _unbounded_variable(verifier)) is not None:
        raise ValueError(
            f"the polytope is unbounded: nothing limits x[{j}]. {NEEDS_A_BOUND}"
        )
    return start


def _first_vertex(verifier: Verifier, given: Constraints) -> tuple[Start | None, str]:
    """A start if HiGHS finds a feasible point, and otherwise the reason why not."""
    solver = VertexSolver(verifier, Start(given))
    for attempt, solution in solver.solutions(np.zeros(given.lower.size)):
        return Start(given, solution.x, solver.program(attempt).model.basis()), ""
    return None, solver.failure


def _is_clearly_feasible(verifier: Verifier, x: np.ndarray | None) -> bool:
    """Return whether x meets the rows without the tolerance that a huge x gets.

    Tolerances grow with |x|, so at a far corner of loose bounds they would hide a
    contradiction between rows.
    """
    given = verifier.given
    assert x is not None
    excess = given.excess(x)
    if (excess <= verifier.rtol * abs(given.b)).all():
        return True
    scales = verifier.scales
    is_far_out = given.magnitudes @ (abs(x - given.origin) > scales.typical) > 0
    return not (is_far_out & (excess > verifier.rtol * scales.largest_terms)).any()


def _reconcile(verifier: Verifier, methods: tuple[str, ...]) -> Constraints | None:
    """Minimize the largest relative violation; raise if that proves the set empty.

    If the violation is within the rounding of the data, return constraints whose
    right-hand sides are moved to meet the minimizer. Otherwise return None. `methods`
    are those of `make_model`, to try in turn.
    """
    given, (m, p) = verifier.given, verifier.given.A.shape
    sizes = verifier.scales.largest_terms + abs(given.b)
    # Minimize t subject to A x − b ≤ t sizes, and the reverse too for the equalities.
    rows = np.append(np.arange(m), np.flatnonzero(given.is_equality))
    signs = np.where(np.arange(rows.size) < m, 1.0, -1.0)
    entries = given.A[rows].tocoo()
    A = from_entries(
        np.append(entries.row, np.arange(rows.size)),
        np.append(entries.col, np.full(rows.size, p)),
        np.append(entries.data * signs[entries.row], -sizes[rows]),
        (rows.size, p + 1),
    )
    bounds = np.append(given.lower, 0), np.append(given.upper, np.inf)
    elastic = Constraints(A, signs * given.b[rows], signs == 0, *bounds, given.eps)
    # In a small unit, even a tiny t is well above HiGHS's tolerance.
    units = np.append(verifier.scales.typical, 1e-3)
    costs, reconciled = np.append(np.zeros(p), 1), None
    for point, multipliers in _solutions(elastic, costs, (None, units), methods):
        y = np.bincount(rows, signs * multipliers, m)
        y[abs(y * sizes) <= _NEGLIGIBLE * abs(y * sizes).max(initial=0)] = 0
        if (violation := verifier.proven_violation(y)) > verifier.rtol / 2:
            raise ValueError(
                "the polytope is empty: no x meets all its constraints. The nearest "
                f"misses {given.row_name(int(abs(y * sizes).argmax()))} by "
                f"{violation:.1g} of its size"
            )
        # A start must leave room for the rounding of the steps from it.
        if verifier.is_feasible(point[:p], verifier.rtol / 4):
            reached = given.A @ point[:p]
            b = np.where(given.is_equality, reached, np.maximum(given.b, reached))
            reconciled = replace(given, b=b)
            if _is_clearly_feasible(verifier, point[:p]):
                break
    return reconciled


def _unbounded_variable(verifier: Verifier) -> int | None:
    """Return the index of a variable that is unbounded on the set, or None.

    It looks for a ray by minimizing over the recession cone, cut off by a box.
    """
    given = verifier.given
    if np.isfinite([given.lower, given.upper]).all():
        return None
    lacks_lower, lacks_upper = np.isinf(verifier.scales.bounds)
    if not (lacks_lower | lacks_upper).any():
        return None
    units = verifier.scales.widest
    lower, upper = -units * lacks_lower, units * lacks_upper
    cone = Constraints(given.A, 0 * given.b, given.is_equality, lower, upper, given.eps)
    row_sizes = row_maxima(cone, upper - lower)
    # The first costs reward moving away from any inequality or bound. A line through
    # the set moves away from none, but random costs are almost surely not level on it.
    row_weights = ~given.is_equality / np.where(row_sizes > 0, row_sizes, np.inf)
    normals_sum = row_weights @ given.A
    random_costs = np.random.default_rng(0).standard_normal(units.size) / units
    for costs in normals_sum - (lower + upper) / units / units, random_costs:
        for d, _ in _solutions(cone, costs, (units, None), _METHODS):
            relative_sizes = abs(d) / units
            if relative_sizes.max() < 0.5:  # a ray would reach the bounds of the cone
                break
            if verifier.is_ray(np.where(relative_sizes > _NEGLIGIBLE, d, 0.0)):
                return int(relative_sizes.argmax())
    return None


def _solutions(
    given: Constraints,
    costs: np.ndarray,
    scalings: tuple[np.ndarray | None, ...],
    methods: tuple[str, ...],
) -> Iterator[Solution]:
    """Yield what each method finds in each of these units. None means the user's."""
    for method in methods:
        for units in scalings:
            with suppress(Unsolved):
                yield Program(given, method, units).solve(costs)
