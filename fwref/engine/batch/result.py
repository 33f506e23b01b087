"""What a batch gives back, and its collection as problems finish."""

from dataclasses import dataclass

import numpy as np

from fwref.engine.backend import Array, Backend
from fwref.engine.batch.convergence import CODES, STATUSES, ConvergenceState
from fwref.engine.batch.rows import Points, read


@dataclass(frozen=True, eq=False)
class BatchResult:
    """The outcome of `minimize_batch`. The first axis counts the problems.

    All arrays but `status` have the caller's library and device.

    Attributes
    ----------
    x : (k, ...) array
    fun : (k,) array
        f(x). It is NaN for a problem that a time limit or Ctrl-C kept from starting.
    gap : (k,) array
        The Frank-Wolfe gap of x, which bounds f(x) − f* if f is convex. It is infinite
        for a problem that never started, and NaN where it has no meaning.
    success : (k,) array of bool
        Whether the gap, with its rounding, is within `tol`.
    status : (k,) numpy.ndarray of str
        As for `Result`.
    nit : (k,) array of int
        The number of steps.
    tol : (k,) array
        The tolerance that each problem was held to.
    intercept : (k,) array or None
        For a linear model that has one.
    message : str
        How many problems ended in each way.
    """

    x: Array
    fun: Array
    gap: Array
    success: Array
    status: np.ndarray
    nit: Array
    tol: Array
    intercept: Array
    message: str


class ResultCollector:
    """It gathers the problems' results as they end. Points stay on the device."""

    def __init__(self, count: int, backend: Backend, has_intercept: bool) -> None:
        self._backend, self._has_intercept = backend, has_intercept
        # Blocks of final points, each with the total number of rows up to its end.
        self._pieces: list[tuple[Array, int]] = []
        self._row_of_problem, self._nit = np.zeros((2, count), np.int64)
        unknown = np.full((4, count), np.nan, backend.dtype_name)
        self._fun, self._gap, self._tol, self._intercept = unknown
        self.codes = np.zeros(count, np.int8)

    def record(
        self, progress: ConvergenceState, here: Points, codes: np.ndarray | int
    ) -> None:
        """Store the final points, gaps and status codes of some problems."""
        self._store(progress.ids, here.x)
        if self._has_intercept:
            intercepts = read(self._backend, progress.ids.size, here.intercept)[0]
            self._intercept[progress.ids] = intercepts
        is_meaningless = np.isin(codes, [CODES["bad_gradient"], CODES["bad_lmo"]])
        is_meaningless = is_meaningless | ~np.isfinite(progress.value + progress.gap)
        gap = np.where(is_meaningless, np.nan, np.maximum(progress.gap, 0))
        self._fun[progress.ids], self._gap[progress.ids] = progress.value, gap
        self._tol[progress.ids], self._nit[progress.ids] = progress.tol, progress.nit
        self.codes[progress.ids] = codes  # last, so that Ctrl-C leaves no half entry

    def record_unstarted(self, ids: np.ndarray, rows: Array, code: int) -> None:
        """Store feasible points and infinite gaps for problems that never started."""
        self._store(ids, rows)
        self._gap[ids] = np.inf
        self.codes[ids] = code

    def _store(self, ids: np.ndarray, rows: Array) -> None:
        """Keep the final points of these problems, and note where each one lies."""
        _, start = self._pieces[-1] if self._pieces else (None, 0)
        self._pieces.append((rows, start + rows.shape[0]))
        self._row_of_problem[ids] = start + np.arange(ids.size)

    def result(self, shape: tuple[int, ...]) -> BatchResult:
        """Return the `BatchResult`, once every problem has been recorded."""
        backend, xp, size = self._backend, self._backend.xp, int(np.prod(shape))
        pieces = [piece for piece, _ in self._pieces]
        rows = xp.concat(pieces or [backend.zeros((0, size))])
        self._pieces = pieces = []  # to free them before the next copy
        if self.codes.size:
            rows = backend.take(rows, backend.indices_from_host(self._row_of_problem))
        columns = self._fun, self._gap, self._tol, self._intercept
        fun, gap, tol, intercept = map(backend.from_host, columns)
        counts = np.bincount(self.codes, minlength=STATUSES.size)
        endings = [f"{counts[i]} {STATUSES[i]}" for i in np.flatnonzero(counts)]
        return BatchResult(
            x=xp.reshape(rows, (self.codes.size, *shape)),
            fun=fun,
            gap=gap,
            success=backend.indices_from_host(self.codes) == CODES["converged"],
            status=STATUSES[self.codes],
            nit=backend.indices_from_host(self._nit),
            tol=tol,
            intercept=intercept if self._has_intercept else None,
            message=f"of {self.codes.size} problems: {', '.join(endings) or 'none'}",
        )
