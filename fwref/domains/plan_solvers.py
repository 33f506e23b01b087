"""Solve the linear transport problem on the host: the LMO of `Transport`."""

import sys
from collections.abc import Callable
from functools import cache, partial
from types import ModuleType

import numpy as np

from fwref.backend.scipy_sparse import from_entries
from fwref.deadline import call_interruptibly
from fwref.domains.polytope.constraints import read_constraints
from fwref.domains.polytope.solver import VertexSolver
from fwref.domains.polytope.validation import find_start
from fwref.domains.polytope.verification import Verifier
from fwref.errors import Failure

# From an m × n matrix of costs: the best plan, and a bound on how much lower one can
# be.
PlanSolver = Callable[[np.ndarray], tuple[np.ndarray, float]]
# From this many costs on, a solve may take so long that Ctrl-C must be able to end it.
_SLOW_FROM = 250_000


@cache
def import_pot() -> ModuleType | None:
    """Return POT, or None if it is not installed."""
    try:
        import ot
    except ImportError:
        return None
    return ot


def plan_solver(a: np.ndarray, b: np.ndarray) -> PlanSolver:
    """Return the fastest solver at hand, for masses with equal totals."""
    return _ByHighs(a, b) if import_pot() is None else partial(_by_pot, a, b)


def by_assignment(costs: np.ndarray) -> tuple[np.ndarray, float]:
    """Solve the square problem whose masses are all 1. The plan is a permutation."""
    from scipy.optimize import linear_sum_assignment  # slow to import

    plan = np.zeros(costs.shape)
    plan[linear_sum_assignment(costs)] = 1
    return plan, 0.0


def _by_pot(
    a: np.ndarray, b: np.ndarray, costs: np.ndarray
) -> tuple[np.ndarray, float]:
    """Call POT's network simplex, and bound its error by its own dual solution."""
    ot, total = import_pot(), a.sum()
    assert ot is not None
    # Its tolerances are absolute, and it needs costs of at least 0.
    costs = costs - costs.min()
    costs /= (spread := costs.max()) or 1
    a, b = a / total, b / total
    solve = partial(ot.emd, a, b, costs, numItermax=sys.maxsize, log=True)
    is_slow = costs.size >= _SLOW_FROM
    plan, log = call_interruptibly(solve, lambda: None) if is_slow else solve()
    if log["warning"] is not None:
        raise Failure("bad_lmo", f"POT found no plan: {log['warning']}")
    costs -= log["u"][:, None]
    error = np.vdot(costs, plan) - b @ costs[a > 0].min(axis=0)
    # Each potential is a sum along a path of up to m + n costs, with its rounding.
    rounding = np.finfo(np.float64).eps * sum(costs.shape) * (1 + abs(log["u"]).max())
    plan *= total
    return plan, float(error * spread * total) if error > rounding else 0.0


class _ByHighs:
    """Solves it as a `Polytope` does. The model is built at the first call."""

    def __init__(self, a: np.ndarray, b: np.ndarray) -> None:
        self._a, self._b = a, b
        self._solver: VertexSolver | None = None

    def __call__(self, costs: np.ndarray) -> tuple[np.ndarray, float]:
        if self._solver is None:
            (m, n), entries = costs.shape, np.arange(costs.size)
            sums = np.append(entries // n, m + entries % n)
            A = from_entries(
                sums, np.tile(entries, 2), np.ones(sums.size), (m + n, m * n)
            )
            masses = np.append(self._a, self._b)
            verifier = Verifier(read_constraints(None, None, A, masses, (0, None)))
            self._solver = VertexSolver(verifier, find_start(verifier))
        plan, error = self._solver.best_vertex(costs.ravel())
        return plan.reshape(costs.shape), error
