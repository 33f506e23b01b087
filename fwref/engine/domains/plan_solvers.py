"""Solve the linear transport problem on the host: the LMO of `Transport`."""

import sys
from collections.abc import Callable
from functools import cache, partial
from types import ModuleType
from typing import NamedTuple

import numpy as np

from fwref.engine.backend.scipy_sparse import from_entries
from fwref.engine.deadline import call_interruptibly
from fwref.engine.domains.polytope.constraints import read_constraints
from fwref.engine.domains.polytope.solver import VertexSolver
from fwref.engine.domains.polytope.validation import find_start
from fwref.engine.domains.polytope.verification import Verifier
from fwref.engine.errors import Failure

# Maps m × n costs to a plan, and to the potentials of its rows if it has them.
PlanSolver = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray | None]]
# From this many costs on, a solve may take so long that Ctrl-C must be able to end it.
_INTERRUPTIBLE_SIZE = 250_000
# Unless a run says otherwise, a duality gap may be this share of the plan's cost.
_USUAL_RTOL = 1e-12
# Reduced costs are first clipped at this many times the gap, and it grows by as much.
_CLIP = 100
# Each solve gains a dozen digits, or two digits of `_CLIP`.
_MOST_SOLVES = 16
_EPS, _WIDE_EPS = (float(np.finfo(kind).eps) for kind in (np.float64, np.longdouble))


class Plan(NamedTuple):
    """A plan X, potentials u of its rows, and the duality gap that they leave."""

    X: np.ndarray
    u: np.ndarray | None
    error: float


def cheapest_plan(
    solver: PlanSolver, a: np.ndarray, b: np.ndarray, costs: np.ndarray, accuracy: float
) -> Plan:
    """Return a plan whose cost is within `accuracy` of the least, if rounding allows.

    A solver's tolerance is relative to the largest cost. So beside a huge one, which
    forbids a route, it cannot tell the others apart. If its duality gap shows that, the
    reduced costs are clipped near the size of that gap, and it solves again.
    """
    X, u = solver(costs)
    if u is None:
        return Plan(X, None, 0.0)

    def reduced(u: np.ndarray) -> np.ndarray:
        excess = costs - u[:, None]
        return excess - excess[a > 0].min(axis=0)

    def judged(X: np.ndarray, u: np.ndarray) -> Plan:
        # Huge potentials round the costs away, so their size counts as an error.
        rounding = np.finfo(u.dtype).eps * (a @ abs(u))
        return Plan(X, u, float(np.vdot(reduced(u), X) + rounding))

    best, clip = judged(X, u), float(_CLIP)
    # The verifier sums in the dtype of u, which must also leave room for its rounding.
    if best.error <= accuracy:
        is_narrow = 8 * _EPS * np.vdot(abs(costs), X) > accuracy
        return best._replace(u=u.astype(np.longdouble)) if is_narrow else best
    u = costs[:, b > 0].min(axis=1).astype(np.longdouble)
    for _ in range(_MOST_SOLVES):
        size = np.vdot(abs(costs), best.X)
        # No solve gets below a few ulps of the widest float.
        if best.error <= max(accuracy or _USUAL_RTOL * size, 8 * _WIDE_EPS * size):
            break
        excess = np.maximum(reduced(u), 0).astype(np.float64)
        ceiling = clip * np.vdot(excess, X) / a.sum()
        X, change = solver(np.minimum(excess, ceiling)) if ceiling else (X, 0 * a)
        assert change is not None
        u = u + (change - np.median(change))
        is_clipped = X[excess > ceiling].any()  # so the ceiling was too low
        clip, found = clip * (_CLIP if is_clipped else 1), judged(X, u)
        has_ended = (
            not is_clipped and best.error <= 2 * found.error < ceiling * _EPS**0.5
        )
        best = min(best, found, key=lambda plan: plan.error)
        if has_ended or not ceiling:
            break
    return best


def potentials_of(X: np.ndarray, costs: np.ndarray, accuracy: float) -> np.ndarray:
    """Return potentials that prove a permutation X the cheapest, by Bellman and Ford.

    Row i could take the column of row k, so uᵢ ≤ uₖ + what that would cost more.
    """
    if _EPS * len(X) * abs(costs[X > 0]).sum() > accuracy:
        costs = costs.astype(np.longdouble)
    own, eps = costs[X > 0], np.finfo(costs.dtype).eps
    extra = costs.T[X.argmax(axis=1)] - own[:, None]
    u, changed = 0 * own, np.arange(own.size)
    for _ in own:
        lowest = (extra[changed] + u[changed, None]).min(axis=0)
        # Among ties, rounding can make a cycle look negative, which would never end.
        negligible = eps * (abs(u) + abs(own)) + accuracy / own.size
        changed = np.flatnonzero(lowest < u - negligible)
        if not changed.size:
            break
        u[changed] = lowest[changed]
    return u


@cache
def import_pot() -> ModuleType | None:
    """Return the library POT (Python Optimal Transport), or None if it is missing."""
    try:
        import ot
    except ImportError:
        return None
    return ot


def plan_solver(a: np.ndarray, b: np.ndarray) -> PlanSolver:
    """Return a solver for the plans with row sums a and column sums b.

    It uses the library POT (Python Optimal Transport) if that is installed, or else the
    linear programming solver HiGHS. a and b must have equal totals.
    """
    return _ByHighs(a, b) if import_pot() is None else partial(_by_pot, a, b)


def by_assignment(costs: np.ndarray) -> tuple[np.ndarray, None]:
    """Return the cheapest permutation matrix for square costs, without potentials."""
    from scipy.optimize import linear_sum_assignment  # slow to import

    plan = np.zeros(costs.shape)
    plan[linear_sum_assignment(costs)] = 1
    return plan, None


def _by_pot(
    a: np.ndarray, b: np.ndarray, costs: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A `PlanSolver`, given a and b: the network simplex method of POT."""
    ot, total_mass = import_pot(), a.sum()
    assert ot is not None
    # POT's tolerances are absolute, and it needs costs of at least 0.
    costs = costs - costs.min()
    costs /= (cost_range := costs.max()) or 1
    a, b = a / total_mass, b / total_mass
    solve = partial(ot.emd, a, b, costs, numItermax=sys.maxsize, log=True)
    is_slow = costs.size >= _INTERRUPTIBLE_SIZE
    plan, log = call_interruptibly(solve, lambda: None) if is_slow else solve()
    if log["warning"] is not None:
        raise Failure("bad_lmo", f"POT found no plan: {log['warning']}")
    return plan * total_mass, log["u"] * cost_range


class _ByHighs:
    """A `PlanSolver` that solves a general linear program, as `Polytope` does."""

    def __init__(self, a: np.ndarray, b: np.ndarray) -> None:
        self._a, self._b = a, b
        self._solver: VertexSolver | None = None

    def __call__(self, costs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the cheapest plan and its potentials. The first call builds the LP."""
        if self._solver is None:
            (m, n), entries = costs.shape, np.arange(costs.size)
            # Each entry of the plan is in two rows of A: its row sum and column sum.
            rows = np.append(entries // n, m + entries % n)
            A = from_entries(
                rows, np.tile(entries, 2), np.ones(rows.size), (m + n, m * n)
            )
            masses = np.append(self._a, self._b)
            verifier = Verifier(read_constraints(None, None, A, masses, (0, None)))
            self._solver = VertexSolver(verifier, find_start(verifier))
        (plan, y), _ = self._solver.best_vertex(costs.ravel())
        return plan.reshape(costs.shape), y[: self._a.size]
