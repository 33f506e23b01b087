"""Gradient steps whose lengths come from the last step (Barzilai and Borwein, 1988).

The search lets f rise for a while, as in Birgin, Martínez and Raydan (2000). The long
and the short length alternate as in Bonettini, Zanella and Zanni (2009).
"""

from collections import deque
from contextlib import suppress
from math import inf, sqrt

import numpy as np

from fwref.engine.accelerated.line_search import search_toward
from fwref.engine.backend import Array
from fwref.engine.domains import Oracle
from fwref.engine.domains.capabilities import MirrorMap, Projection, WeightedProjection
from fwref.engine.domains.projections import NotProjected
from fwref.engine.objectives import Evaluation, Function

# The search compares with the highest of the last 10 values, as its authors advise. A
# pass that is still above its start after 100 extra steps gives up.
_MEMORY, _MOST_RISES = 10, 100
# The short length needs the projection's derivative, which pays only in a longer run.
# So this many steps use the long length alone.
_LONG_ONLY = 50


class SpectralSteps:
    """A subsolver that steps x ← P(x − t ∇f), for the Euclidean projection P."""

    def __init__(self, f: Function, oracle: Oracle, length: float) -> None:
        self._f, self._backend = f, (backend := oracle.backend)
        self._projection: Projection = oracle.offers(Projection)
        self._length, self.steps_taken = length, 0
        # Where f is nearly flat, the first length can be larger than the dtype holds.
        self._min_length = min(length * backend.eps**2, backend.tiny)
        self._max_length = min(
            length / backend.eps, float(np.finfo(backend.dtype_name).max)
        )
        self._recent_values: deque[float] = deque(maxlen=_MEMORY)
        self._short_lengths: deque[float] = deque(maxlen=3)
        self._threshold = 0.5

    def advance(self, start: Evaluation, gap_factor: float) -> Evaluation | None:
        """Take a few steps. Return a point where f is no higher than at first, or None.

        It ends early once ‖step‖ / length is `gap_factor` times its first value.
        """
        f, backend, point, residual_tol = self._f, self._backend, start, None
        if not self._recent_values or self._recent_values[-1] != start.value:
            self._recent_values.clear()
            self._recent_values.append(start.value)
        # Each pass ends with an LMO call, so passes grow longer as the run does.
        for extra_steps in range(-4 - self.steps_taken // 16, _MOST_RISES):
            is_lower = point is not start and point.value <= start.value + f.rounding
            if is_lower and extra_steps >= 0:
                break
            x, gradient = point.x.flat(), point.gradient().flat()
            self._length = min(max(self._length, self._min_length), self._max_length)
            if (
                self._length * backend.tiny > 1
            ):  # a gradient that has grown may overflow
                steepest = float(backend.xp.max(abs(gradient))) or 1.0
                self._length = min(self._length, 1 / backend.tiny / steepest)
            try:
                target = self._target(x, gradient)
            except NotProjected:  # the step was far too long
                self._length /= 1024
                break
            d = target - x
            slope, norm2 = backend.read(backend.dot(gradient, d), backend.dot(d, d))
            residual = sqrt(norm2) / self._length
            residual_tol = (
                gap_factor * residual if residual_tol is None else residual_tol
            )
            if is_lower and residual <= residual_tol:
                break
            self.steps_taken += 1
            found = None
            if 0 < norm2 < inf:
                found = search_toward(
                    f, point, target, slope, max(self._recent_values), d
                )
            if found is None:
                # The step was too short to move x, or else far too long.
                self._length *= 16 if norm2 == 0 else 1 / 1024
                break
            point, gamma = found
            s = d if gamma == 1 else point.x.flat() - x
            used = self._length
            self._learn(x, s, point.gradient().flat() - gradient)
            self._recent_values.append(point.value)
            # Where f is a squared distance, the same length would project the same
            # point.
            is_same = abs(self._length - used) <= backend.eps**0.5 * used
            if is_same and gamma == 1 and point.value < start.value:
                break
        is_lower = point is not start and point.value <= start.value + f.rounding
        return point if is_lower else None

    def _target(self, x: Array, gradient: Array) -> Array:
        """Return the feasible point that a full step from x reaches."""
        self._nearest = self._projection.project(
            self._backend.plus(x, -self._length, gradient)
        )
        return self._nearest.point

    def _learn(self, x: Array, s: Array, y: Array) -> None:
        """Set the next length from the step s, which changed the gradient by y.

        It is the long Barzilai-Borwein length s·s / s·y, or a recent short one s·y /
        y·y if that is much shorter. In y·y, only the part of y along the set's face
        counts.
        """
        dot = self._backend.dot
        ss, sy = self._backend.read(dot(s, s), dot(s, y))
        if not sy > 0:  # f is linear or concave here
            self._length = 8 * self._length
            return
        long = self._length = ss / sy
        if self.steps_taken < _LONG_ONLY:
            return
        yy = float(dot(y, self._nearest.derivative(y)))
        self._short_lengths.append(min(long, sy / yy) if yy > 0 else long)
        is_short = self._short_lengths[-1] < self._threshold * long
        self._length = min(self._short_lengths) if is_short else long
        # The threshold adapts so that both lengths keep being used, as its authors
        # advise.
        self._threshold *= 1 / 1.1 if is_short else 1.1


class SeparableSteps(SpectralSteps):
    """Spectral steps that become Newton steps, where f is a sum over the entries of x.

    The change of each entry of the gradient then shows that entry's own curvature. This
    pays on a set whose projection is dear, and no dearer with weights.
    """

    def __init__(self, f: Function, oracle: Oracle, length: float) -> None:
        super().__init__(f, oracle, length)
        self._weighted: WeightedProjection = oracle.offers(WeightedProjection)
        self._curvatures: Array = None
        self._may_be_separable = True

    def _target(self, x: Array, gradient: Array) -> Array:
        """Return the end of a diagonal Newton step, or else of a gradient step."""
        if (h := self._curvatures) is not None:
            with suppress(NotProjected):
                return self._weighted.project_weighted(x - gradient / h, h)
            self._curvatures, self._may_be_separable = None, False
        return super()._target(x, gradient)

    def _learn(self, x: Array, s: Array, y: Array) -> None:
        """Estimate each entry's curvature as y / s, while f still looks separable."""
        xp, sqrt_eps = self._backend.xp, self._backend.eps**0.5
        if self._may_be_separable:
            moved = abs(s) > sqrt_eps * xp.max(abs(x) + abs(s))
            # With a convex sum, each slope follows its own entry, and no other's.
            fits = xp.where(moved, s * y > 0, abs(y) <= sqrt_eps**0.5 * xp.max(abs(y)))
            if not bool(xp.any(moved)):  # a step this short shows only rounding
                return
            self._may_be_separable = bool(xp.all(fits))
        if self._may_be_separable:
            mean = float(self._backend.dot(s, y) / self._backend.dot(s, s))
            known = mean if self._curvatures is None else self._curvatures
            self._curvatures = xp.where(moved, y / xp.where(moved, s, 1.0), known)
            self._length = 1 / mean
        elif self._curvatures is None:
            super()._learn(x, s, y)
        else:
            self._curvatures = None


class MirrorSteps(SpectralSteps):
    """Spectral steps in the set's dual coordinates, where an entropy is easy."""

    def __init__(
        self, f: Function, oracle: Oracle, mirror: MirrorMap, length: float
    ) -> None:
        super().__init__(f, oracle, length)
        self._mirror = mirror

    def _target(self, x: Array, gradient: Array) -> Array:
        self._dual = self._mirror.to_dual(x)
        return self._mirror.from_dual(self._dual - self._length * gradient)

    def _learn(self, x: Array, s: Array, y: Array) -> None:
        """Set the long Barzilai-Borwein length, measured in dual coordinates."""
        dot, dual_step = self._backend.dot, self._mirror.to_dual(x + s) - self._dual
        su, sy = self._backend.read(dot(s, dual_step), dot(s, y))
        self._length = su / sy if su > 0 and sy > 0 else 2 * self._length
