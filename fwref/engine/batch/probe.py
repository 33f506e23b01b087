"""A look at f along a line from each start, to learn its scale or test its gradient."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from fwref.engine.backend import Array
from fwref.engine.batch.oracle import RowOracle
from fwref.engine.batch.rows import Points, read
from fwref.engine.objectives.noise import Noise
from fwref.engine.solve.stopping import PROBE_STEP, problem_scale


class StartProbe:
    """The line from each start to its best atom, or to another if it is that atom.

    Nothing is computed until it is asked for.
    """

    def __init__(
        self, f: Callable[..., Points], here: Points, oracle: RowOracle, count: int
    ) -> None:
        self._f, self._here, self._oracle, self._count = f, here, oracle, count
        self._backend = oracle.backend

    @cached_property
    def _line(self) -> tuple[Array, Array, Points]:
        """The gap, the direction d, and f at x + `PROBE_STEP` d."""
        here, oracle, dot = self._here, self._oracle, self._backend.row_dot
        best, other = oracle.lmo(here.gradient)[0], oracle.opposite(here.gradient)
        d = best - here.x
        gap, is_far = -dot(here.gradient, d), dot(d, d) > PROBE_STEP * dot(best, best)
        d = self._backend.xp.where(is_far, d, other - here.x)
        return gap, d, self._f(here.x + PROBE_STEP * d, here)

    def scale(self) -> np.ndarray:
        """Estimate for each problem how much f changes across the set."""
        (gap, d, ahead), dot = self._line, self._backend.row_dot
        slopes = dot(self._here.gradient, d), dot(ahead.gradient, d)
        return problem_scale(*read(self._backend, self._count, gap, *slopes))

    def contradicts_gradient(self) -> np.ndarray:
        """Return for each problem whether finite differences of f refute its gradient.

        One step along the probe's line finds the suspects. Seven ever shorter steps
        then tell a wrong gradient from curvature and rounding.
        """
        backend, here, (_, d, ahead) = self._backend, self._here, self._line
        slope = backend.row_dot(here.gradient, d)
        size = backend.row_dot(abs(here.gradient), abs(here.x) + abs(d))

        def misfit(there: Points, h: float) -> Array:
            """Return f's mean slope up to x + hd, less the mean of its end slopes."""
            mean_slope = (there.value - here.value) / h
            end_slope = backend.row_dot(there.gradient, d)
            difference = mean_slope - (slope + end_slope) / 2
            return backend.xp.where(mean_slope == 0, 0.0, difference)

        columns = slope, abs(here.value) + size, misfit(ahead, PROBE_STEP)
        start_slope, size, error = read(backend, self._count, *columns)
        rounding = 4 * Noise(backend.eps).of_values(size)
        harmless = 0.01 * abs(start_slope)  # an error below 1% of the slope
        is_wrong = abs(error) > rounding / PROBE_STEP + harmless
        if is_wrong.any():
            # A wrong gradient misses by the same rate, to 30%, over steps that shrink
            # 64-fold. Curvature and rounding do not.
            steps = [backend.eps ** (1 / 3) / 2**k for k in range(7)]
            misfits = []
            for h in steps:
                there = self._f(here.x + h * d, here)
                misfits.append(misfit(there, h))
            slope_change = backend.row_dot(there.gradient, d) - slope
            table = read(backend, self._count, slope_change, *misfits)
            slope_change, errors = table[0], table[1:]
            is_wrong &= (abs(errors - errors[0]) < 0.3 * abs(errors[0])).all(axis=0)
            is_wrong &= abs(errors[0]) > rounding / steps[0] + harmless
            # Next to a pole, even the shortest step is long. But the mean slope lies
            # between the end slopes, so it misses by less than their difference.
            is_wrong &= abs(errors[-1]) > abs(slope_change)
        return is_wrong
