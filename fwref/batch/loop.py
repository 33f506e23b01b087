"""The masked loop over one chunk of problems."""

import time
from collections.abc import Callable

import numpy as np

from fwref.backend import Array
from fwref.batch.certificate import certify
from fwref.batch.ledger import CODES, Ledger, Limits
from fwref.batch.method import BatchMethod, Standing
from fwref.batch.objectives.base import Problems
from fwref.batch.probe import StartProbe
from fwref.batch.result import Outcomes
from fwref.batch.rows import Points, read, take


class Loop:
    """It drops the problems that have finished, and enters them in `outcomes`."""

    def __init__(
        self,
        method: BatchMethod,
        limits: Limits,
        outcomes: Outcomes,
        report: Callable[[int], object],
    ) -> None:
        self._method, self._oracle = method, method.oracle
        self._backend = method.backend
        self._limits, self._outcomes, self._report = limits, outcomes, report
        # The last pass's problems and their points, which agree whenever Ctrl-C comes.
        self._last: tuple[Ledger, Points] | None = None

    def run(self, ids: np.ndarray, f: Problems, x: Array) -> bool:
        """Solve these problems, from x if it is given. False if time ran out."""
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
        ledger = Ledger.open(ids, scale, self._limits)
        now = Standing(here, method.begin(here), here.value < here.value)
        while True:
            s, shortfall = self._oracle.lmo(now.here.gradient)
            gap = dot(now.here.gradient, now.here.x - s)
            columns = now.here.value, gap, method.slope(now, s, gap), now.moved
            value, gap, slope, moved = read(backend, ledger.ids.size, *columns)
            gap = gap + np.broadcast_to(shortfall, s.shape[0])[: gap.size]
            ledger = ledger.after(value, gap, slope, moved)
            self._last = ledger, now.here
            if time.perf_counter() >= self._limits.deadline:
                due = np.arange(gap.size)
                self._settle(ledger, due, f, now.here, s, faults, CODES["max_time"])
                return False
            is_due = ledger.is_due(slope, self._limits, method.patience) | (faults > 0)
            if is_due.any():
                due = np.flatnonzero(is_due)
                is_due[due] = self._settle(ledger, due, f, now.here, s, faults)
            if is_due.all():
                return True
            if is_due.any():
                left = np.flatnonzero(~is_due)
                ledger, faults = ledger.only(left), faults[left]
                f, now, s = take((f, now, s), left, backend)
            now = method.step(f, now, s)

    def _settle(
        self,
        ledger: Ledger,
        due: np.ndarray,
        f: Problems,
        here: Points,
        s: Array,
        faults: np.ndarray,
        otherwise: int = 0,
    ) -> np.ndarray:
        """Certify some problems, and enter and flag those that end."""
        method, backend, part = self._method, self._backend, ledger.only(due)
        f, here, s = take((f, here, s), due, backend)
        found = certify(f, here, s, self._oracle, part.tol)
        codes = part.judge(found, self._limits, method.patience, method.noise)
        is_faulty = (faults[due] > 0) & (codes != CODES["not_finite"])
        codes = np.select([is_faulty, codes > 0], [faults[due], codes], otherwise)
        if (ends := np.flatnonzero(codes)).size:
            here = here if ends.size == due.size else take(here, ends, backend)
            part, ending = part.only(ends), codes[ends]
            is_outside = self._oracle.has_escaped(here.x)[: ends.size]
            ending[is_outside & (ending == CODES["converged"])] = CODES["infeasible"]
            self._outcomes.record(part, here, ending)
            self._report(ends.size)
        return codes > 0

    def break_off(self) -> None:
        """After Ctrl-C, enter the unfinished problems as the last pass left them."""
        if self._last is not None:
            ledger, here = self._last
            if (left := np.flatnonzero(self._outcomes.codes[ledger.ids] == 0)).size:
                here = take(here, left, self._backend)
                self._outcomes.record(ledger.only(left), here, CODES["interrupted"])
