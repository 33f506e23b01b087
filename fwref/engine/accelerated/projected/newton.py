"""Newton steps over the set, within a trust region that a proximal term sets."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fwref.engine.accelerated.line_search import search_toward
from fwref.engine.accelerated.projected.curvature import hessian_at
from fwref.engine.accelerated.projected.proximal import MOST_STEPS, ProximalProblem, dot
from fwref.engine.backend import Array, Backend
from fwref.engine.backend.arrays import widened
from fwref.engine.domains import Oracle
from fwref.engine.domains.capabilities import Projection
from fwref.engine.domains.oracle import probe
from fwref.engine.domains.projections import ProjectedPoint
from fwref.engine.objectives import Evaluation, Function
from fwref.engine.objectives.restricted import Hessian
from fwref.engine.vectors import Dense, Vector
from fwref.engine.vectors.lanczos import ritz_vectors

# After this many ever smaller trust regions, a Frank-Wolfe step is the better try.
_MOST_TRIES = 4
# A Hessian is tested only along each step, so it is renewed after this many anyway.
_OLDEST_HESSIAN = 8
# The least σ, in gradient steps, and the most that σ times ε may be.
_TRUST_LIMIT = 0.01


class _ScaledHessian(NamedTuple):
    """The Hessian for x / units, whose diagonal is as near 1 as the set allows."""

    units: Array
    H: Hessian
    L: float  # about its largest eigenvalue


class NewtonSteps:
    """A subsolver that minimizes quadratic models on the device.

    It works in float64 even for float32 data, since the models may be ill-conditioned.
    """

    def __init__(self, f: Function, oracle: Oracle) -> None:
        self._f, self._oracle, self._backend = f, oracle, oracle.backend
        self._wide = widened(oracle.backend)
        self._projection: Projection = oracle.offers(Projection).for_backend(self._wide)
        self.steps_taken, self._hessian_age = 0, 0
        self._kept_hessian: _ScaledHessian | None = None
        self._trust = 100.0  # the proximal step σ, in gradient steps of 1 / L

    def advance(self, start: Evaluation, gap_factor: float) -> Evaluation | None:
        """Take one trust-region Newton step. Return None if no candidate lowers f."""
        f = self._f
        units, H, _ = scaled = self._kept_hessian or self._new_hessian(start)
        x = self._widen(start.x) / units
        g = self._widen(start.gradient()) * units
        self.steps_taken, self._kept_hessian = self.steps_taken + 1, None
        for end, steps in self._candidates(scaled, x, g):
            s, found = end - x, None
            slope, curvature = dot(g, s), dot(s, H.times(s))
            if dot(s, s) > 0 and slope + curvature / 2 <= f.rounding:
                target = self._backend.converted(end * units, self._wide)
                found = search_toward(f, start, target, slope, start.value)
            if found is None:
                # Four such failures shrink the region about as much as three successes
                # grow it.
                self._scale_trust(1 / 8)
                continue
            # A larger region makes the model harder to solve, so it grows by more the
            # fewer steps the solve took, and shrinks if that or the full step failed.
            if found.gamma < 1 or steps >= MOST_STEPS:
                self._scale_trust(1 / 4)
            else:
                self._scale_trust(16 if steps <= 3 else 6 if steps <= 7 else 2)
            # The Hessian is kept if it predicted the change of slope to within 5%.
            actual = dot(s, self._widen(found.point.gradient()) * units - g)
            is_right = abs(actual - found.gamma * curvature) <= 0.05 * abs(actual)
            self._hessian_age += 1
            if (
                is_right
                and self._hessian_age < _OLDEST_HESSIAN
                and H.matrix is not None
            ):
                self._kept_hessian = scaled
            return found.point
        return None

    def _widen(self, v: Vector) -> Array:
        """Return the entries of a vector in float64."""
        return self._wide.converted(v.flat(), self._backend)

    def _candidates(
        self, scaled: _ScaledHessian, x: Array, g: Array
    ) -> Iterator[tuple[Array, int]]:
        """Yield feasible points that lower the model, and their Newton step counts."""
        units, H, L = scaled

        def project(z: Array) -> ProjectedPoint:
            point, derivative = self._projection.project(z * units)
            return ProjectedPoint(point / units, derivative)

        # If the Hessian is new, the full Newton step comes first where it is feasible.
        newton_point = (
            None if self._hessian_age else _unconstrained_minimizer(H, x, g, self._wide)
        )
        if newton_point is not None and bool(
            self._wide.xp.all(project(newton_point).point == newton_point)
        ):
            yield newton_point, 0
        # The caller shrinks self._trust after each point it rejects, so tries differ.
        for _ in range(_MOST_TRIES):
            problem = ProximalProblem(project, H, x, g, self._trust / L, self._wide)
            projected, polished, steps = problem.solve(L)
            # The gradient at the midpoint gives the exact change of a quadratic.
            midpoint_gradient = g + H.times((projected + polished) / 2 - x)
            increase = dot(midpoint_gradient, polished - projected)
            yield (projected if increase > self._f.rounding else polished), steps

    def _scale_trust(self, factor: float) -> None:
        """Resize the trust region. Beyond 1 / eps, σ would magnify only rounding."""
        self._trust = min(
            max(factor * self._trust, _TRUST_LIMIT), _TRUST_LIMIT / self._wide.eps
        )

    def _new_hessian(self, point: Evaluation) -> _ScaledHessian:
        """Compute the Hessian at a point, and units in which it is well scaled."""
        backend, oracle = self._backend, self._oracle
        wide, xp = self._wide, self._wide.xp
        raw = hessian_at(self._f, oracle, point).converted(backend, wide)
        scaling = self._projection.diagonal_scaling
        # Where f is linear, its slope over the set's width stands in for curvature.
        ones = Vector(oracle.space, Dense(backend.xp.ones_like(point.x.flat())))
        low, high = (self._widen(probe(oracle, d)) for d in (ones, -ones))
        widths = scaling(abs(low) + abs(high))
        slopes = scaling(abs(self._widen(point.gradient())))
        curvatures = backend.eps**0.5 * slopes / xp.where(widths > 0, widths, xp.inf)
        if bool(xp.any(raw.diagonal != 0)):
            curvatures = curvatures + scaling(abs(raw.diagonal))
        else:
            curvatures = 0 * curvatures + xp.mean(curvatures)
        # The units are powers of 2, so that a bound stays exactly a bound.
        units = 2.0 ** xp.round(-xp.log2(xp.where(curvatures > 0, curvatures, 1.0)) / 2)
        if raw.matrix is not None:
            H = Hessian.explicit(raw.matrix * units * units[:, None], wide)
        else:
            H = Hessian(lambda v: units * raw.times(units * v), raw.diagonal * units**2)
        # A few Lanczos steps underestimate the top eigenvalue, hence the extra fifth.
        top = ritz_vectors(H.times, wide.random(units.shape[0], 0), wide, 8)[0, :]
        self._hessian_age = 0
        return _ScaledHessian(units, H, max(1.0, 1.2 * dot(top, H.times(top))))


def _unconstrained_minimizer(
    H: Hessian, x: Array, g: Array, backend: Backend
) -> Array | None:
    """Return x − H⁻¹g, if H is a positive definite matrix."""
    if H.matrix is None or not bool(backend.xp.all(H.diagonal > 0)):
        return None
    try:
        return x - backend.solve_definite(H.matrix, g[:, None])[:, 0]
    except np.linalg.LinAlgError:
        return None
