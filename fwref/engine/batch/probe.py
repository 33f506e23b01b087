"""A look at f along a line from each start, to learn its scale or test its gradient."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from fwref.engine.backend import Array
from fwref.engine.batch.oracle import RowOracle
from fwref.engine.batch.rows import Points, read
from fwref.engine.objectives.evaluation import CLEARLY, Noise, misfit, shrinking_steps
from fwref.engine.objectives.inspection import HARMLESS, refuting_step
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

        One step along the probe's line finds the suspects. Ever shorter steps then tell
        a wrong gradient from curvature and rounding.
        """
        backend, here, (_, d, ahead) = self._backend, self._here, self._line
        dot, to_host = backend.row_dot, partial(read, backend, self._count)
        sizes = (dot(abs(here.gradient), abs(each)) for each in (here.x, d))
        value, slope, *terms = to_host(here.value, dot(here.gradient, d), *sizes)
        rounding = Noise(backend.eps).of_values(value)

        def along(there: Points, h: float) -> tuple[np.ndarray, np.ndarray]:
            """Return the change of f up to x + hd, and what the end slope predicts."""
            end_value, end_slope = to_host(there.value, dot(there.gradient, d))
            return end_value - value, h * end_slope

        change, by_end = along(ahead, PROBE_STEP)
        error = abs(change - (PROBE_STEP * slope + by_end) / 2)
        is_suspect = error > CLEARLY * rounding + HARMLESS * PROBE_STEP * abs(slope)
        if not is_suspect.any():
            return is_suspect
        # The steps run from where curvature is small to where rounding takes over.
        steps = shrinking_steps(backend.eps**0.1, backend.eps**0.5)
        changes, by_end = np.stack(
            [along(self._f(here.x + h * d, here), h) for h in steps], 1
        )
        misfits = misfit(changes, np.outer(steps, slope), by_end)
        return is_suspect & (
            refuting_step(steps, misfits, changes, terms, rounding, backend) > 0
        )
