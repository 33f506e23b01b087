"""HiGHS, through highspy where that can be imported and through SciPy elsewhere."""

from contextlib import suppress
from functools import cache
from types import ModuleType
from typing import Any, NamedTuple, Protocol

import numpy as np

from fwref.engine.backend import Array
from fwref.engine.backend.scipy_sparse import in_thread, stack_rows
from fwref.engine.deadline import call_interruptibly, seconds_left

# The primal and dual feasibility tolerance. It is the least that HiGHS accepts.
_TOLERANCE = 1e-10
# The simplex method may do this many operations, a fraction of a second's worth, before
# it listens for Ctrl-C. Most solves end sooner, and are spared the cost of that.
_UNINTERRUPTED_WORK = 2 * 10**8
_MIN_WORK_PER_ITERATION = 2 * 10**5
_PRIMAL_SIMPLEX, _DUAL_SIMPLEX = 4, 1  # values of HiGHS's option simplex_strategy


class LinearConstraints(NamedTuple):
    """The constraints row_lower ≤ A x ≤ row_upper and lower ≤ x ≤ upper. A is CSR."""

    A: Array
    row_lower: np.ndarray
    row_upper: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    @property
    def max_iterations(self) -> int:
        """A limit far above what the simplex method needs, unless it is cycling."""
        return 2_000 + 10 * int(sum(self.A.shape))


class Solution(NamedTuple):
    """A vertex x, and multipliers y of the rows. The reduced costs are c − Aᵀy."""

    x: np.ndarray
    y: np.ndarray


class Unsolved(Exception):
    """A linear program gave no usable solution. The message says why."""


class HighsModel(Protocol):
    """Linear programs with fixed constraints and changing costs."""

    def solve(self, costs: np.ndarray) -> Solution:
        """Minimize ⟨costs, x⟩, or raise `Unsolved`."""

    def basis(self) -> Any:
        """The last basis, from which another model of the same rows can start."""


def make_model(
    constraints: LinearConstraints, method: str, basis: Any = None
) -> HighsModel:
    """Make a model that uses the given method.

    "warm" is the simplex method, from the last basis. "cold" is the dual simplex method
    after presolve, and "ipm" the interior-point method with crossover to a vertex.
    """
    highspy = _import_highspy()
    if highspy is None:
        return _LinprogModel(constraints, method)
    return _HighspyModel(highspy, constraints, method, basis)


@cache
def _import_highspy() -> ModuleType | None:
    try:
        import highspy
    except ImportError:  # SciPy 1.15.0 and OR-Tools load copies of HiGHS that clash
        return None
    return highspy


class _HighspyModel:
    """One HiGHS instance, of which only the costs change."""

    def __init__(
        self,
        highspy: ModuleType,
        constraints: LinearConstraints,
        method: str,
        basis: Any,
    ) -> None:
        self._highspy, self._constraints, self._method = highspy, constraints, method
        self._columns = np.arange(constraints.lower.size, dtype=np.int32)
        self._first_basis = basis
        self._highs: Any = None

    def _load(self) -> Any:
        """Return a new HiGHS instance that holds the constraints, but no costs yet."""
        highs = self._highspy.Highs()
        A, row_lower, row_upper, lower, upper = self._constraints
        options = {
            "output_flag": False,
            "threads": 1,  # both methods are serial
            "solver": "ipm" if self._method == "ipm" else "simplex",
            "presolve": "off" if self._method == "warm" else "on",
            "primal_feasibility_tolerance": _TOLERANCE,
            "dual_feasibility_tolerance": _TOLERANCE,
            # The interior-point method needs a few dozen iterations unless it stalls.
            "ipm_iteration_limit": 200,
        }
        for name, value in options.items():
            highs.setOptionValue(name, value)
        starts, indices = A.indptr.astype(np.int32), A.indices.astype(np.int32)
        statuses = (
            highs.addVars(lower.size, lower, upper),
            highs.addRows(
                A.shape[0], row_lower, row_upper, A.nnz, starts, indices, A.data
            ),
        )
        if self._highspy.HighsStatus.kError in statuses:
            raise Unsolved("the constraints hold numbers too large for HiGHS")
        if self._first_basis is not None:
            highs.setBasis(self._first_basis)
        return highs

    def solve(self, costs: np.ndarray) -> Solution:
        seconds = seconds_left()
        # The instance is put back only after a success, so a failed or interrupted
        # solve leaves nothing behind that the next one would start from.
        highs, self._highs = self._highs or self._load(), None
        highs.changeColsCost(costs.size, self._columns, costs)
        # HiGHS's clock runs on from one solve to the next.
        highs.setOptionValue("time_limit", highs.getRunTime() + seconds)
        # New costs leave the last basis feasible, which suits the primal method.
        is_primal = self._method == "warm" and costs.any()
        highs.setOptionValue(
            "simplex_strategy", _PRIMAL_SIMPLEX if is_primal else _DUAL_SIMPLEX
        )
        if self._method != "warm":
            highs.clearSolver()
        if (status := self._run(highs)) != self._highspy.HighsModelStatus.kOptimal:
            seconds_left()
            raise Unsolved(f"its status was {highs.modelStatusToString(status)!r}")
        self._highs, solution = highs, highs.getSolution()
        return Solution(np.array(solution.col_value), np.array(solution.row_dual))

    def _run(self, highs: Any) -> Any:
        """Run HiGHS and return its status. Long solves can be ended by Ctrl-C.

        It never runs in the caller's thread. The first solve in a thread fixes the
        option `threads` there, and the user's own models may need another value.
        """
        # An iteration count, not the clock, decides when, so that runs repeat exactly.
        A = self._constraints.A
        work = A.shape[0] ** 2 + A.nnz + _MIN_WORK_PER_ITERATION  # at its worst
        if self._method == "warm" and work < _UNINTERRUPTED_WORK:
            highs.setOptionValue("simplex_iteration_limit", _UNINTERRUPTED_WORK // work)
            with suppress(RuntimeError):  # the pool closes as Python begins to exit
                in_thread(highs.run).result()
                status = highs.getModelStatus()
                if status != self._highspy.HighsModelStatus.kIterationLimit:
                    return status
        highs.setOptionValue(
            "simplex_iteration_limit", self._constraints.max_iterations
        )
        highs.HandleUserInterrupt = True
        call_interruptibly(highs.run, highs.cancelSolve)
        highs.HandleUserInterrupt = False
        return highs.getModelStatus()

    def basis(self) -> Any:
        return self._highs.getBasis()


class _LinprogModel:
    """SciPy's `linprog`, which builds and solves each program from nothing."""

    def __init__(self, constraints: LinearConstraints, method: str) -> None:
        A, low, high = constraints.A, constraints.row_lower, constraints.row_upper
        self._constraints, self._method = constraints, method
        self._equal = equal = low == high
        self._has_upper = has_upper = ~equal
        self._has_lower = has_lower = ~equal & (low > -np.inf)
        self._arguments = (
            stack_rows([A[has_upper], -A[has_lower]]),
            np.append(high[has_upper], -low[has_lower]),
            A[equal],
            high[equal],
            np.column_stack([constraints.lower, constraints.upper]),
            "highs-ipm" if method == "ipm" else "highs-ds",
        )

    def solve(self, costs: np.ndarray) -> Solution:
        from scipy.optimize import linprog  # slow to import

        options = {
            "presolve": self._method != "warm",
            "primal_feasibility_tolerance": _TOLERANCE,
            "dual_feasibility_tolerance": _TOLERANCE,
            "maxiter": self._constraints.max_iterations,
            "time_limit": seconds_left(),
        }
        # linprog cannot be cancelled. After Ctrl-C its result is discarded.
        found = call_interruptibly(
            lambda: linprog(costs, *self._arguments, options=options), lambda: None
        )
        if found.status != 0:
            seconds_left()
            raise Unsolved(f"linprog said {found.message!r}")
        y, count = np.zeros(self._equal.size), self._has_upper.sum()
        y[self._equal] = found.eqlin.marginals
        y[self._has_upper] = found.ineqlin.marginals[:count]
        y[self._has_lower] -= found.ineqlin.marginals[count:]
        return Solution(found.x, y)

    def basis(self) -> None:
        return None
