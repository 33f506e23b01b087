"""Minimize a quadratic model over the set, given only the set's projection P.

The model is ⟨g, e⟩ + eᵀ(H + 2/σ)e / 2, for x + e in the set. With K = H + 1/σ, its
minimizer solves e = P(x − σ(g + K e)) − x. Newton's method on that equation is Newton's
method on the convex dual (Li, Sun and Toh, 2018), so it may leave the set meanwhile,
and changes many constraints at once. P's derivative J confines each system to the face.
"""

from collections.abc import Callable
from math import inf

import numpy as np

from fwref.engine.accelerated.conjugate_gradients import conjugate_gradients
from fwref.engine.backend import Array, Backend
from fwref.engine.deadline import check_time
from fwref.engine.domains.projections import ProjectedPoint
from fwref.engine.objectives.restricted import Hessian

# Newton's method takes a handful of steps. If it needs more, σ was too large.
MOST_STEPS, _MOST_TRIALS = 20, 25
# An inexact Newton step converges nearly as fast. The limit allows a condition of 1e6.
_CG_ACCURACY, _MOST_CG_STEPS = 0.03, 3000
# A solve ends once its duality gap is this share of the model's gain, or a step is this
# share of the move so far, squared.
_MODEL_ACCURACY, _NEGLIGIBLE_STEP = 1e-3, 1e-8
# The dual search accepts a slope between these shares of the first: any step that falls
# well short of the minimum wastes a Newton system, and one beyond it may diverge.
_MOST_SHORT, _MOST_BEYOND = -0.3, 0.01


def dot(a: Array, b: Array) -> float:
    """Return the inner product of two flat arrays, as a number on the host."""
    return float(a @ b)


class ProximalProblem:
    """The quadratic model around x, with the gradient g and the proximal step σ."""

    def __init__(
        self,
        project: Callable[[Array], ProjectedPoint],
        H: Hessian,
        x: Array,
        g: Array,
        sigma: float,
        backend: Backend,
    ) -> None:
        self._project, self._backend = project, backend
        self._H, self._x, self._g, self._sigma = H, x, g, sigma

    def _K(self, v: Array) -> Array:
        return self._H.times(v) + v / self._sigma

    def _projected(self, Ke: Array) -> ProjectedPoint:
        """Return P(x − σ(g + K e)), given K e."""
        check_time()
        return self._project(self._x - self._sigma * (self._g + Ke))

    def solve(self, L: float) -> tuple[Array, Array, int]:
        """Return two feasible points near the minimizer, and the Newton steps taken.

        The first point is the last projection. The second is one gradient step of 1 / L
        further, which removes the rounding that σ magnifies. L is about the largest
        eigenvalue of H. A count of `MOST_STEPS` means that the solve has failed.
        """
        x = self._x
        e = Ke = 0 * x
        nearest, steps = self._projected(Ke), 0
        is_free = nearest.derivative(self._backend.random(x.shape[0], seed=0)) != 0
        g = self._backend.xp.where(is_free, self._g, 0.0)
        noise = (4 * self._backend.eps * self._sigma) ** 2 * dot(g, g)
        while steps < MOST_STEPS:
            r = nearest.point - x - e  # the residual of the fixed-point equation
            Kr = self._K(r)
            if 0 <= dot(r, Kr) <= _MODEL_ACCURACY * dot(e, Ke):  # twice the duality gap
                break
            # σ magnifies the rounding of g. Steps that chase it would all be wasted.
            if steps and dot(r, r) <= noise:
                steps = MOST_STEPS
                break
            if self._H.matrix is not None:
                de = self._newton_by_matrix(nearest, r)
            else:
                de = self._newton_by_cg(nearest, r)
            Kd, steps = self._K(de), steps + 1
            descent_rate = dot(Kd, r)
            if not (
                0 < descent_rate < inf and dot(Kd, de) > 0
            ):  # the model is not convex
                steps = MOST_STEPS
                break
            gamma, nearest = self._search(e, Ke, de, Kd, descent_rate)
            e, Ke = e + gamma * de, Ke + gamma * Kd
            if gamma > 0.5 and dot(Kd, de) <= _NEGLIGIBLE_STEP * dot(e, Ke):
                break
        slopes = self._g + Ke + e / self._sigma
        polished = self._project(x + e - slopes / (L + 2 / self._sigma)).point
        return nearest.point, polished, steps

    def _search(
        self, e: Array, Ke: Array, de: Array, Kd: Array, descent_rate: float
    ) -> tuple[float, ProjectedPoint]:
        """Search the dual along de, for a step γ at which its slope is about 0.

        Ke and Kd are K e and K de. The slope starts at −`descent_rate`. Secant steps
        and bisection alternate. Return γ, and the projection there.
        """
        low, low_slope, high, high_slope = 0.0, -descent_rate, 1.0, descent_rate
        gamma = 1.0
        for attempt in range(_MOST_TRIALS):
            nearest = self._projected(Ke + gamma * Kd)
            slope = dot(Kd, self._x - nearest.point + e + gamma * de)
            if slope <= _MOST_BEYOND * descent_rate and (
                attempt == 0 or slope >= _MOST_SHORT * descent_rate
            ):
                return gamma, nearest
            if slope < 0:
                low, low_slope = gamma, slope
            else:
                high, high_slope = gamma, slope
            secant = low_slope / (low_slope - high_slope)
            # A secant step keeps a tenth of the bracket away from its ends.
            fraction = min(max(secant, 0.1), 0.9) if attempt % 2 == 0 else 0.5
            gamma = low + (high - low) * fraction
        return gamma, self._projected(Ke + gamma * Kd)

    def _newton_by_matrix(self, nearest: ProjectedPoint, r: Array) -> Array:
        """Solve Newton's system (I + σ J K) de = r, on the face that J shows."""
        assert self._H.matrix is not None
        backend, J, sigma = self._backend, nearest.derivative, self._sigma
        xp, size = backend.xp, r.shape[0]
        # J zeroes an entry of a random vector only if the projection fixes that entry.
        is_fixed = backend.to_host(J(backend.random(size, seed=0)) == 0)
        if is_fixed.all():
            return r
        # Fixed entries may pad the face, for a library that compiles each new shape.
        count = backend.rounded_size(size - int(is_fixed.sum()))
        order = np.argsort(is_fixed, kind="stable")
        face = backend.indices_from_host(order[:count])
        unit_vectors = backend.cast(face[:, None] == backend.arange(size))
        rows = sigma * backend.take(self._H.matrix, face) + unit_vectors
        system = xp.take(J(rows), face, axis=1).T + backend.identity(face.shape[0])
        de = r * (1 - xp.sum(unit_vectors, axis=0))  # which is right where J is 0
        rhs = backend.take(r - sigma * J(self._K(de)), face)
        return de + backend.solve(system, rhs) @ unit_vectors

    def _newton_by_cg(self, nearest: ProjectedPoint, r: Array) -> Array:
        """Solve (I + σ J K) de = r, by conjugate gradients on J⁻¹ + σK along the face.

        Each direction is J times a known vector, so J⁻¹ is never needed.
        """
        J, sigma = nearest.derivative, self._sigma
        Jr, diagonal = J(r), abs(self._H.diagonal)
        typical = dot(Jr, Jr) / (dot(r, Jr) or 1.0) or 1.0  # eigenvalue of J
        de = r - Jr / typical
        residual = r / typical - sigma * self._K(de)
        residual_tol = _CG_ACCURACY**2 * dot(r, r)
        has_diagonal = bool(self._backend.xp.any(diagonal > 0))
        jacobi = 1 / (1 + sigma * typical * diagonal) if has_diagonal else None

        def precondition(residual: Array) -> tuple[Array, Array] | None:
            z = J(residual)
            if not dot(z, z) > residual_tol:
                return None
            return (z, residual) if jacobi is None else (J(jacobi * z), jacobi * z)

        def times(p: Array, J_inverse_p: Array) -> Array:
            return J_inverse_p + sigma * self._K(p)

        return (
            de + conjugate_gradients(times, precondition, residual, _MOST_CG_STEPS)[0]
        )
