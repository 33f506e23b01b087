"""Minimize a quadratic model over the set, given only the set's projection P.

The model is ⟨g, e⟩ + eᵀ(H + 2/σ)e / 2, for x + e in the set. With K = H + 1/σ, its
minimizer solves e = P(x − σ(g + K e)) − x. Newton's method on that equation is Newton's
method on the convex dual (Li, Sun and Toh, 2018), so it may leave the set meanwhile,
and changes many constraints at once. P's derivative J confines each system to the face.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fwref.accelerated.conjugate_gradients import conjugate_gradients
from fwref.domains.projections import ProjectedPoint
from fwref.objectives.restricted import Hessian

MOST_STEPS, _MOST_CUTS, _MOST_CG_STEPS = 20, 25, 3000
_CG_ACCURACY = 0.03


class Solution(NamedTuple):
    """Two feasible points near the minimizer, and the Newton steps that they took."""

    on_face: np.ndarray
    # One short gradient step from x + e, free of the rounding that σ magnifies.
    polished: np.ndarray
    steps: int


class Proximal:
    """One such problem."""

    def __init__(
        self,
        project: Callable[[np.ndarray], ProjectedPoint],
        H: Hessian,
        x: np.ndarray,
        g: np.ndarray,
        sigma: float,
    ) -> None:
        self._project = project
        self._H, self._x, self._g, self._sigma = H, x, g, sigma

    def _K(self, v: np.ndarray) -> np.ndarray:
        return self._H.times(v) + v / self._sigma

    def _nearest(self, Ke: np.ndarray) -> ProjectedPoint:
        return self._project(self._x - self._sigma * (self._g + Ke))

    def solve(self, L: float) -> Solution:
        """L is about the largest curvature. With `MOST_STEPS` steps it has failed."""
        x, dot = self._x, np.dot
        e = Ke = 0 * x
        nearest, steps = self._nearest(Ke), 0
        while steps < MOST_STEPS:
            r = nearest.point - x - e
            Kr = self._K(r)
            if 0 <= dot(r, Kr) <= 1e-3 * dot(e, Ke):  # twice the duality gap
                break
            de = (
                self._by_gradients(nearest, r)
                if self._H.matrix is None
                else self._by_matrix(nearest, r)
            )
            Kd, steps = self._K(de), steps + 1
            if not (
                0 < (fall := dot(Kd, r)) < np.inf and dot(Kd, de) > 0
            ):  # not convex
                steps = MOST_STEPS
                break
            share, nearest = self._search(e, Ke, de, Kd, fall)
            e, Ke = e + share * de, Ke + share * Kd
            if share > 0.5 and dot(Kd, de) <= 1e-8 * dot(e, Ke):
                break
        slopes = self._g + Ke + e / self._sigma
        polished = self._project(x + e - slopes / (L + 2 / self._sigma)).point
        return Solution(nearest.point, polished, steps)

    def _search(
        self, e: np.ndarray, Ke: np.ndarray, de: np.ndarray, Kd: np.ndarray, fall: float
    ) -> tuple[float, ProjectedPoint]:
        """Where the dual's slope along de, which starts at −`fall`, is about 0."""
        low, high, share = (0.0, -fall), (1.0, fall), 1.0
        for cut in range(_MOST_CUTS):
            nearest = self._nearest(Ke + share * Kd)
            slope = np.dot(Kd, self._x - nearest.point + e + share * de)
            if slope <= 0.01 * fall and (cut == 0 or slope >= -0.3 * fall):
                return share, nearest
            low, high = ((share, slope), high) if slope < 0 else (low, (share, slope))
            secant = low[1] / (low[1] - high[1])
            share = low[0] + (high[0] - low[0]) * (
                min(max(secant, 0.1), 0.9) if cut % 2 == 0 else 0.5
            )
        return share, self._nearest(Ke + share * Kd)

    def _by_matrix(self, nearest: ProjectedPoint, r: np.ndarray) -> np.ndarray:
        """Solve (I + σ J K) de = r."""
        assert self._H.matrix is not None
        J, sigma = nearest.derivative, self._sigma
        face = np.flatnonzero(J(np.random.default_rng(0).standard_normal(r.size)))
        rows, own = sigma * self._H.matrix[face], (np.arange(face.size), face)
        rows[own] += 1
        system = J(rows)[:, face].T + np.eye(face.size)
        de = r.copy()  # which is right where J is 0
        de[face] = 0
        try:
            de[face] = np.linalg.solve(system, (r - sigma * J(self._K(de)))[face])
        except np.linalg.LinAlgError:  # singular, so H is indefinite
            return 0 * r
        return de

    def _by_gradients(self, nearest: ProjectedPoint, r: np.ndarray) -> np.ndarray:
        """The same, by conjugate gradients on J⁻¹ + σK for the part along the face.

        Each direction is J times a known vector, so J⁻¹ is never needed.
        """
        J, sigma, dot, diagonal = (
            nearest.derivative,
            self._sigma,
            np.dot,
            self._H.diagonal,
        )
        along = J(r)
        typical = (
            dot(along, along) / (dot(r, along) or 1.0) or 1.0
        )  # of J's eigenvalues
        de = r - along / typical
        residual, enough = (
            r / typical - sigma * self._K(de),
            _CG_ACCURACY**2 * dot(r, r),
        )
        jacobi = (
            None if not diagonal.any() else 1 / (1 + sigma * typical * abs(diagonal))
        )

        def precondition(residual: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
            z = J(residual)
            if not dot(z, z) > enough:
                return None
            return (z, residual) if jacobi is None else (J(jacobi * z), jacobi * z)

        def times(p: np.ndarray, J_inverse_p: np.ndarray) -> np.ndarray:
            return J_inverse_p + sigma * self._K(p)

        return (
            de + conjugate_gradients(times, precondition, residual, _MOST_CG_STEPS)[0]
        )
