"""The gap that a run is held to."""

import math
from itertools import chain

from fwref.domains import Oracle
from fwref.domains.oracle import other_atoms
from fwref.errors import Failure, check_number
from fwref.objectives import Function
from fwref.vectors import inner

DEFAULT_TOL = {"float64": 1e-8, "float32": 1e-4}
# Carried images and steps of less than an ulp keep a method so far above the rounding.
FLOOR_FACTOR = 4096
SMALL_SCALE, _PROBE = 0.1, 1e-3


class Tolerance:
    """A `tol` that is given never changes. The default follows the problem's scale."""

    def __init__(self, tol: float | None, f: Function, oracle: Oracle) -> None:
        self._f, self._oracle, self.is_default = f, oracle, tol is None
        self._usual = DEFAULT_TOL[f.model.backend.dtype_name]
        self.value = (
            self._usual if tol is None else check_number("tol", tol, "[0, inf)")
        )
        self.is_floor, self._scale = False, 0.0

    def fit(self) -> None:
        """At the start: tighten by powers of ten, where f changes by less than 1."""
        if self.is_default:
            self._scale = self._measure_scale()
            if 0 < self._scale <= SMALL_SCALE:
                self.value = float(
                    f"{self._usual * 10.0 ** math.ceil(math.log10(self._scale)):.0e}"
                )

    def give_way(self, gap: float, rounding: float) -> None:
        """After a stall: accept a gap that only rounding keeps up, if it says enough.

        Against the whole set any floor may look small, so it is held to f's scale at x.
        """
        reached, usual, value = gap + rounding, self._usual, abs(self._f.here.value)
        if reached <= usual:  # a tightened default comes back
            # A set may be so small that all of it lies within the rounding of x.
            of_x = FLOOR_FACTOR * self._f.noise.eps * self._scale_at_x()
            is_floor = reached <= max(usual**0.5 * self._scale, of_x)
        else:
            allowed = max(usual * self._scale_at_x(), usual**0.5 * value)
            is_floor = gap <= FLOOR_FACTOR * rounding and reached <= allowed
        if is_floor and reached > 0:
            unit = 10.0 ** math.floor(math.log10(reached))
            self.value, self.is_floor = (
                float(f"{(reached // unit + 1) * unit:.0e}"),
                True,
            )

    def _scale_at_x(self) -> float:
        """How much f would change if x changed by its own size."""
        f, x, h = self._f, self._f.here.x, self._f.noise.eps**0.5
        y, slope = x.space.afresh((1 - h) * x), inner(f.gradient(x), x)
        if not (math.isfinite(f.at(y).value) and f.has_gradient(y)):
            return abs(slope)
        return abs(slope) + abs(slope - inner(f.gradient(y), x)) / h

    def _measure_scale(self) -> float:
        """How much f changes across the set: by its slope, or else its curvature.

        The gap alone would make a start near the optimum look like a small problem.
        """
        f, oracle = self._f, self._oracle
        x, gradient = f.here.x, f.here.gradient()
        try:
            scale = oracle.gap(gradient, x)
            best = oracle.best(gradient).atom
            for s in (
                chain([best], other_atoms(oracle, gradient))
                if scale <= SMALL_SCALE
                else ()
            ):
                d = s if oracle.span else s - x
                y = x + _PROBE * d
                is_across = d.norm2() > (_PROBE * s.norm2() if s is best else 0)
                if is_across and math.isfinite(f.at(y).value) and f.has_gradient(y):
                    slope, ahead = inner(gradient, d), inner(f.gradient(y), d)
                    return max(scale, abs(slope), abs(ahead - slope) / _PROBE)
        except Failure:  # the run itself will meet it, and say so
            return math.inf
        return scale
