"""The masked loop over one chunk of problems."""

import copy
import time
from collections.abc import Callable
from functools import partial

import numpy as np

from fwref.engine.backend import Array
from fwref.engine.batch.convergence import CODES, ConvergenceState, Limits
from fwref.engine.batch.method import BatchMethod, SolverState
from fwref.engine.batch.objectives.base import Problems
from fwref.engine.batch.probe import StartProbe
from fwref.engine.batch.result import ResultCollector
from fwref.engine.batch.rows import Points, read, take
from fwref.engine.objectives.smoothness import probe_step, rounding_ceiling
from fwref.engine.solve.certificate import ask_verifier

# The number of random perturbations of x. One alone may miss the gradient's error.
_PROBES = 4


class MaskedLoop:
    """It steps many problems together, and records and drops each one as it ends."""

    def __init__(
        self,
        method: BatchMethod,
        limits: Limits,
        results: ResultCollector,
        report: Callable[[int], object],
    ) -> None:
        self._method, self._oracle = method, method.oracle
        self._backend = method.backend
        self._limits, self._results, self._report = limits, results, report
        # The last pass's progress and points, set together so that they match whenever
        # Ctrl-C comes.
        self._last: tuple[ConvergenceState, Points] | None = None

    def run(self, ids: np.ndarray, f: Problems, x: Array) -> bool:
        """Solve and record a chunk of problems. Return False if time ran out.

        `ids` are the problems' positions in the batch. x has their starts, or is None.
        """
        method, backend, dot = self._method, self._backend, self._backend.row_dot
        if backend.rounded_size(ids.size) > ids.size:
            f, x = take((f, x), np.arange(ids.size), backend)
        if x is None:
            origin = backend.zeros((backend.rounded_size(ids.size), method.size))
            x = method.default_start(f, origin)
        here = f.at(x)
        probe = StartProbe(f.at, here, self._oracle, ids.size)
        progress = ConvergenceState(ids, self._limits, method.patience)
        if progress.tolerance.is_default:
            progress.tolerance.fit(probe.scale())
        faults = np.zeros(ids.size, int)
        faults[self._oracle.has_wrong_lmo(here, ids.size)] = CODES["bad_lmo"]
        faults[f.objective.has_wrong_gradient(probe)] = CODES["bad_gradient"]
        all_false = here.value < here.value
        state = SolverState(here, method.begin(here), moved=all_false)
        while True:
            s, oracle_error = self._oracle.lmo(state.here.gradient)
            gap = dot(state.here.gradient, state.here.x - s)
            columns = state.here.value, gap, method.own_gap(state, s, gap), state.moved
            value, gap, own_gap, moved = read(backend, progress.ids.size, *columns)
            gap = gap + np.broadcast_to(oracle_error, s.shape[0])[: gap.size]
            ends = progress.update(value, gap, own_gap, moved) | (faults > 0)
            self._last = copy.copy(progress), state.here
            if time.perf_counter() >= self._limits.deadline:
                rows, code = np.arange(gap.size), CODES["max_time"]
                self._finish(progress, rows, f, state.here, faults, code)
                return False
            if ends.any():  # these may end, and their certificates decide
                rows = np.flatnonzero(ends)
                ends[rows] = self._finish(progress, rows, f, state.here, faults)
            if ends.all():
                return True
            if ends.any():
                unfinished = np.flatnonzero(~ends)
                progress, faults = progress.subset(unfinished), faults[unfinished]
                f, state, s = take((f, state, s), unfinished, backend)
            state = method.step(f, state, s)

    def _finish(
        self,
        progress: ConvergenceState,
        rows: np.ndarray,
        f: Problems,
        here: Points,
        faults: np.ndarray,
        default_code: int = 0,
    ) -> np.ndarray:
        """Certify and record the problems in these rows. Return which of them end.

        `faults` has the status codes of wrong gradients and LMOs. A problem with no
        reason of its own to end gets `default_code`, where 0 lets it go on.

        A solved problem is recorded at once, though it may go on to refine its x. Only
        another certified point replaces that record, so refining cannot lose a success.
        """
        method, backend, part = self._method, self._backend, progress.subset(rows)
        f, here = take((f, here), rows, backend)
        objective = partial(f.objective.afresh, data=f.data, intercept=here.intercept)
        claim = self._oracle.claim_rows(here.x)
        found = ask_verifier(objective, claim, backend, part.tol, _PROBES)

        def slope_at(c: float) -> np.ndarray:
            there = here if c == 1 else f.at(c * here.x, here)
            return read(backend, rows.size, backend.row_dot(there.gradient, here.x))[0]

        def ceiling() -> np.ndarray | float:
            if f.objective.has_hessian:  # then it has no kinks
                return np.inf
            s, h = self._oracle.lmo(here.gradient)[0], probe_step(backend.eps)
            G, ahead = here.gradient, f.at(here.x + h * (s - here.x), here).gradient
            terms = (
                backend.row_dot(abs(a), abs(here.x) + abs(s)) for a in (G, ahead - G)
            )
            size, change = read(backend, rows.size, *terms)
            return rounding_ceiling(found.value, size, change, backend.eps)

        codes = part.endings(found, self._oracle.rtol, slope_at, ceiling)
        is_faulty = (faults[rows] > 0) & (codes != CODES["not_finite"])
        codes = np.select([is_faulty, codes > 0], [faults[rows], codes], default_code)
        is_solved, was_solved = codes == CODES["converged"], part.passes_solved > 0
        refined = part.is_refined(found, method.size)
        refined |= default_code > 0
        is_over = np.where(is_solved, refined, (codes > 0) | (was_solved & refined))
        progress.passes_solved[rows[is_solved & ~was_solved]] = 1
        if (recorded := np.flatnonzero(np.where(was_solved, is_solved, codes))).size:
            if recorded.size < rows.size:
                part, here = part.subset(recorded), take(here, recorded, backend)
            self._results.record(part, here, codes[recorded])
            self._report(int(np.count_nonzero(~was_solved[recorded])))
        return is_over

    def record_interrupted(self) -> None:
        """After Ctrl-C, record the unfinished problems as the last pass left them."""
        if self._last is not None:
            progress, here = self._last
            if (rows := np.flatnonzero(self._results.codes[progress.ids] == 0)).size:
                here = take(here, rows, self._backend)
                self._results.record(progress.subset(rows), here, CODES["interrupted"])
