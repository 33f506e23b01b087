"""The gap that a run is held to."""

import math
from itertools import chain

from fwref.engine.domains import Oracle
from fwref.engine.domains.oracle import other_atoms
from fwref.engine.errors import Failure, check_number
from fwref.engine.objectives import Function
from fwref.engine.solve.stopping import (
    DEFAULT_TOL,
    PROBE_STEP,
    SMALL_SCALE,
    default_tolerance,
    floor_tolerance,
    problem_scale,
)
from fwref.engine.vectors import inner


class Tolerance:
    """The gap to reach: the user's `tol`, or a default fitted to f's scale."""

    def __init__(self, tol: float | None, f: Function, oracle: Oracle) -> None:
        self._f, self._oracle, self.is_default = f, oracle, tol is None
        self._usual = DEFAULT_TOL[f.model.backend.dtype_name]
        self.value = self._usual
        if tol is not None:
            self.value = check_number("tol", tol, "[0, inf)")
        self.is_floor, self._scale = False, 0.0

    def fit(self) -> None:
        """At the start of a run, fit the default tolerance to the problem's scale."""
        if self.is_default:
            self._scale = self._measure_scale()
            self.value = float(default_tolerance(self._usual, self._scale))
        self._oracle.require(self.value / 8)  # which leaves most of it to the method

    def relax_to_floor(self, gap: float, rounding: float) -> None:
        """After a stall, raise the tolerance to a gap that only rounding keeps up."""
        f, scales = self._f, (self._scale, self._scale_at_x())
        eps, value = f.noise.eps, f.here.value
        if floor := floor_tolerance(self._usual, eps, gap, rounding, value, *scales):
            self.value, self.is_floor = float(floor), True

    def _scale_at_x(self) -> float:
        """Estimate how much f would change if x changed by its own size."""
        f, x, h = self._f, self._f.here.x, self._f.noise.eps**0.5
        y, slope = x.space.afresh((1 - h) * x), inner(f.gradient(x), x)
        if not f.is_finite(y):
            return abs(slope)
        return abs(slope) + abs(slope - inner(f.gradient(y), x)) / h

    def _measure_scale(self) -> float:
        """Estimate how much f changes across the set, by probing toward an atom."""
        f, oracle = self._f, self._oracle
        x, gradient = f.here.x, f.here.gradient()
        try:
            if (gap := oracle.gap(gradient, x)) > SMALL_SCALE:
                return gap
            best = oracle.best(gradient).atom
            for s in chain([best], other_atoms(oracle, gradient)):
                d = s if oracle.span else s - x
                y = x + PROBE_STEP * d
                is_far = d.norm2() > (PROBE_STEP * s.norm2() if s is best else 0)
                if is_far and f.is_finite(y):
                    slope, ahead = inner(gradient, d), inner(f.gradient(y), d)
                    return float(problem_scale(gap, slope, ahead))
        except Failure:  # the run itself will meet it, and say so
            return math.inf
        return gap
