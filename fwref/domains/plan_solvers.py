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

# Maps m × n costs to a plan, and a bound on how far its cost is above the optimum.
PlanSolver = Callable[[np.ndarray], tuple[np.ndarray, float]]
# From this many costs on, a solve may take so long that Ctrl-C must be able to end it.
_INTERRUPTIBLE_SIZE = 250_000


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


def by_assignment(costs: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the cheapest permutation matrix for square costs, and its error, 0."""
    from scipy.optimize import linear_sum_assignment  # slow to import

    plan = np.zeros(costs.shape)
    plan[linear_sum_assignment(costs)] = 1
    return plan, 0.0


def _by_pot(
    a: np.ndarray, b: np.ndarray, costs: np.ndarray
) -> tuple[np.ndarray, float]:
    """Return the cheapest plan with row sums a and column sums b, and an error bound.

    The plan comes from the network simplex method of POT (Python Optimal Transport).
    The bound is the duality gap at POT's row potentials u, or 0 if that is rounding.
    """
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
    costs -= log["u"][:, None]
    gap = np.vdot(costs, plan) - b @ costs[a > 0].min(axis=0)
    # Each potential is a sum along a path of up to m + n costs, with its rounding.
    rounding = np.finfo(np.float64).eps * sum(costs.shape) * (1 + abs(log["u"]).max())
    plan *= total_mass
    return plan, float(gap * cost_range * total_mass) if gap > rounding else 0.0


class _ByHighs:
    """A `PlanSolver` that solves a general linear program, as `Polytope` does."""

    def __init__(self, a: np.ndarray, b: np.ndarray) -> None:
        self._a, self._b = a, b
        self._solver: VertexSolver | None = None

    def __call__(self, costs: np.ndarray) -> tuple[np.ndarray, float]:
        """Return the cheapest plan and an error bound. The first call builds the LP."""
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
        plan, error = self._solver.best_vertex(costs.ravel())
        return plan.reshape(costs.shape), error
