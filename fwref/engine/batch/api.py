"""`minimize_batch`."""

import math
import time
from contextlib import ExitStack
from typing import Any

import numpy as np

from fwref.engine.backend import ArrayLike, Backend, is_array
from fwref.engine.batch.convergence import CODES, Limits
from fwref.engine.batch.loop import MaskedLoop
from fwref.engine.batch.method import BatchMethod
from fwref.engine.batch.newton import Newton
from fwref.engine.batch.objectives import as_batched_objective
from fwref.engine.batch.objectives.base import Problems
from fwref.engine.batch.oracle import hints_for_rows, row_oracle
from fwref.engine.batch.paper import (
    BatchedAwaySteps,
    BatchedFrankWolfe,
    BatchedPairwise,
)
from fwref.engine.batch.result import BatchResult, ResultCollector
from fwref.engine.batch.starts import Starts
from fwref.engine.errors import check_choice, import_extra
from fwref.engine.solve import Interrupted, Result
from fwref.engine.solve.api import check_limits
from fwref.engine.solve.problem import make_oracle
from fwref.engine.solve.stopping import Tolerance
from fwref.engine.vectors import Space

_METHODS: dict[str, type[BatchMethod]] = {
    "auto": Newton,
    "fw": BatchedFrankWolfe,
    "away": BatchedAwaySteps,
    "pairwise": BatchedPairwise,
}
# Problems are solved in chunks that store about this many numbers: enough to outweigh
# Python's overhead, or to keep a device busy.
_NUMBERS_ON_HOST, _NUMBERS_ON_DEVICE = 2**22, 2**24
_FEWEST_ROWS = 64  # below which Python's overhead outweighs the cache


def minimize_batch(
    fun: Any,
    domain: Any,
    x0: ArrayLike | BatchResult = None,
    *,
    args: tuple[Any, ...] = (),
    jac: Any = None,
    method: str = "auto",
    tol: float | None = None,
    max_iter: int | None = None,
    max_time: float | None = None,
    progress: bool = False,
) -> BatchResult:
    """Minimize many small functions over one set. The first axis counts them.

    Parameters
    ----------
    fun : objective or callable
        A linear model with targets of shape (k, n); a `Quadratic` with a stack of c, Q
        or both; or ``fun(X, *args)``, which returns a value for each row of X. It gets
        the rows of some unfinished problems, and the same rows of each of `args`.
    domain : domain or callable
        As for `minimize`.
    x0 : array_like or BatchResult, optional
        A feasible start for each problem, or one for all. A callable needs it, unless
        the domain knows its shape.
    args : tuple, optional
        Arrays with a row for each problem. A scalar is passed as it is.
    jac : callable or True, optional
        ``jac(X, *args)``, or True if `fun` returns (values, gradients). By default
        PyTorch and JAX use autodiff.
    method : {"auto", "fw", "away", "pairwise"}, optional
        "auto" takes Newton steps. The others give the iterates of `minimize`.
    tol : float, optional
        The gap to reach. The default follows each problem's scale, as in `minimize`.
    max_iter : int, optional
        The most steps for a problem: 100,000, unless `max_time` is given.
    max_time : float, optional
        The most seconds for the whole call.
    progress : bool, optional
        Whether to count the finished problems on standard error.

    Returns
    -------
    BatchResult

    Raises
    ------
    Interrupted
        On Ctrl-C. Its `result` holds all that has finished.

    Examples
    --------
    >>> import fwref
    >>> f = fwref.LeastSquares([[1, 0], [0, 1]], [[0.3, 0.7], [2, 0], [0, 0]])
    >>> fwref.minimize_batch(f, fwref.Simplex()).x.round(6)
    array([[0.3, 0.7],
           [1. , 0. ],
           [0.5, 0.5]])
    """
    started = time.perf_counter()
    method_class = _METHODS[check_choice("method", method, _METHODS)]
    x0 = x0.x if isinstance(x0, BatchResult | Result) else x0
    args = (args,) if is_array(args) else args
    if not isinstance(args, tuple):
        kind_of_args = type(args).__name__
        raise TypeError(f"args must be a tuple, such as (B,), got a {kind_of_args}")
    objective = as_batched_objective(fun, jac, x0, args, *hints_for_rows(domain, x0))
    backend, size = objective.backend, math.prod(objective.shape)
    steps, seconds = check_limits(max_iter, max_time)
    tolerance = Tolerance(tol, backend)
    with ExitStack() as context:
        context.enter_context(backend.active())
        oracle = row_oracle(make_oracle(domain, Space(backend, objective.shape), "x"))
        starts = Starts(x0, objective, oracle)
        solver = method_class(objective, oracle, size)
        share = solver.refinement_share() if tol is None else 1.0
        limits = Limits(tolerance, steps, started + seconds, share)
        oracle.require(tolerance.value)
        results = ResultCollector(starts.count, backend, objective.has_intercept)
        report = int  # without a progress bar, a call that has no effect
        if progress:
            tqdm = import_extra("tqdm.auto", "cli", "progress=True").tqdm
            bar = context.enter_context(tqdm(total=starts.count, unit=" problems"))
            report = bar.update
        loop, ending = MaskedLoop(solver, limits, results, report), "max_time"
        rows = _chunk_rows(starts.count, solver.width + objective.width, backend)
        try:
            for start in range(0, starts.count, rows):
                stop = min(start + rows, starts.count)
                f = Problems(objective, objective.data(start, stop))
                ids = np.arange(start, stop)
                if not loop.run(ids, f, starts.rows_for(start, stop)):
                    break
        except KeyboardInterrupt:
            loop.record_interrupted()
            ending = "interrupted"
        if (unstarted := np.flatnonzero(results.codes == 0)).size:
            x = starts.any_feasible(int(unstarted[0]), starts.count)
            results.record_unstarted(unstarted, x, CODES[ending])
        result = results.result(objective.shape)
    if ending == "interrupted":
        raise Interrupted(result)
    return result


def _chunk_rows(count: int, width: int, backend: Backend) -> int:
    """Return how many of `count` problems, of `width` numbers each, form a chunk."""
    numbers = _NUMBERS_ON_HOST if backend.on_host else _NUMBERS_ON_DEVICE
    rows = max(numbers // width, min(_FEWEST_ROWS, _NUMBERS_ON_DEVICE // width), 1)
    # The chunks get equal sizes, so that the last is not a small one.
    return math.ceil(count / math.ceil(count / rows or 1)) or 1
