"""The masked loop over one chunk of problems."""

import time
from collections.abc import Callable

import numpy as np

from fwref.backend import Array
from fwref.batch.certificate import certify
from fwref.batch.convergence import CODES, ConvergenceState, Limits
from fwref.batch.method import BatchMethod, SolverState
from fwref.batch.objectives.base import Problems
from fwref.batch.probe import StartProbe
from fwref.batch.result import ResultCollector
from fwref.batch.rows import Points, read, take


class MaskedLoop:
    """It steps many problems together, and records and drops each one as it ends."""

    def __init__(
        self,
        method: BatchMethod,
        limits: Limits,
        outcomes: ResultCollector,
        report: Callable[[int], object],
    ) -> None:
        self._method, self._oracle = method, method.oracle
        self._backend = method.backend
        self._limits, self._outcomes, self._report = limits, outcomes, report
        # The last pass's problems and their points, which agree whenever Ctrl-C comes.
        self._last: tuple[ConvergenceState, Points] | None = None

    def run(self, ids: np.ndarray, f: Problems, x: Array) -> bool:
        """Solve these problems, from x if given. Return False if time ran out."""
        method, backend, dot = self._method, self._backend, self._backend.row_dot
        if backend.rounded_size(ids.size) > ids.size:
            f, x = take((f, x), np.arange(ids.size), backend)
        if x is None:
            origin = backend.zeros((backend.rounded_size(ids.size), method.size))
            x = method.default_start(f, origin)
        here = f.at(x)
        probe = StartProbe(f.at, here, self._oracle, ids.size)
        scale = probe.scale() if self._limits.is_default else np.ones(ids.size)
        faults = np.zeros(ids.size, int)
        faults[self._oracle.has_wrong_lmo(here, ids.size)] = CODES["bad_lmo"]
        faults[f.objective.has_wrong_gradient(probe)] = CODES["bad_gradient"]
        progress = ConvergenceState.start(ids, scale, self._limits)
        state = SolverState(here, method.begin(here), here.value < here.value)
        while True:
            s, oracle_error = self._oracle.lmo(state.here.gradient)
            gap = dot(state.here.gradient, state.here.x - s)
            columns = state.here.value, gap, method.slope(state, s, gap), state.moved
            value, gap, slope, moved = read(backend, progress.ids.size, *columns)
            gap = gap + np.broadcast_to(oracle_error, s.shape[0])[: gap.size]
            progress = progress.updated(value, gap, slope, moved)
            self._last = progress, state.here
            if time.perf_counter() >= self._limits.deadline:
                due = np.arange(gap.size)
                self._finish(progress, due, f, state.here, s, faults, CODES["max_time"])
                return False
            is_due = progress.is_due(slope, self._limits, method.patience) | (
                faults > 0
            )
            if is_due.any():
                due = np.flatnonzero(is_due)
                is_due[due] = self._finish(progress, due, f, state.here, s, faults)
            if is_due.all():
                return True
            if is_due.any():
                left = np.flatnonzero(~is_due)
                progress, faults = progress.subset(left), faults[left]
                f, state, s = take((f, state, s), left, backend)
            state = method.step(f, state, s)

    def _finish(
        self,
        progress: ConvergenceState,
        due: np.ndarray,
        f: Problems,
        here: Points,
        s: Array,
        faults: np.ndarray,
        otherwise: int = 0,
    ) -> np.ndarray:
        """Certify the problems in rows `due`, record those that end, and flag them.

        `faults` has the codes of wrong gradients and LMOs. A problem with no reason of
        its own to end gets the code `otherwise`, where 0 lets it go on.

        A solved problem is recorded at once, though it may go on to refine its x. Only
        another certified point replaces that record, so refining cannot lose a success.
        """
        method, backend, part = self._method, self._backend, progress.subset(due)
        f, here, s = take((f, here, s), due, backend)
        found = certify(f, here, s, self._oracle, part.tol)
        codes = part.endings(found, self._limits, method.patience, method.noise)
        is_faulty = (faults[due] > 0) & (codes != CODES["not_finite"])
        codes = np.select([is_faulty, codes > 0], [faults[due], codes], otherwise)
        if (is_solved := codes == CODES["converged"]).any():
            is_outside = self._oracle.has_escaped(here.x)[: due.size]
            codes[is_solved & is_outside] = CODES["infeasible"]
            is_solved &= ~is_outside
        was_solved = part.solved_for > 0
        is_done = part.is_refined(found, self._limits, method.size) | (otherwise > 0)
        is_over = np.where(is_solved, is_done, (codes > 0) | (was_solved & is_done))
        progress.solved_for[due[is_solved & ~was_solved]] = 1
        if (ends := np.flatnonzero(np.where(was_solved, is_solved, codes))).size:
            here = here if ends.size == due.size else take(here, ends, backend)
            self._outcomes.record(part.subset(ends), here, codes[ends])
            self._report(int(np.count_nonzero(~was_solved[ends])))
        return is_over

    def record_interrupted(self) -> None:
        """After Ctrl-C, record the unfinished problems as the last pass left them."""
        if self._last is not None:
            progress, here = self._last
            if (left := np.flatnonzero(self._outcomes.codes[progress.ids] == 0)).size:
                here = take(here, left, self._backend)
                self._outcomes.record(progress.subset(left), here, CODES["interrupted"])
