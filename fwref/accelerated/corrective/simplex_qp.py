"""Minimize a quadratic over the simplex, by an active-set method."""

from collections.abc import Iterator

import numpy as np

from fwref.accelerated.conjugate_gradients import conjugate_gradients
from fwref.backend.select import HOST
from fwref.objectives.restricted import Hessian

# A round changes the face. The Newton method outside corrects an inexact solve, so
# conjugate gradients, whose rounds are dear, get few of them and a loose accuracy.
_MOST_ROUNDS, _MOST_CG_ROUNDS = 100, 3
_CG_ACCURACY, _MOST_CG_STEPS = 1e-2, 100


def minimize_quadratic(
    H: Hessian,
    gradient: np.ndarray,
    start: np.ndarray,
    damping: float,
    eps: float,
    tol: float,
) -> np.ndarray:
    """Lower ⟨gradient, Δ⟩ + Δᵀ(H + damping)Δ / 2, for start + Δ on the simplex.

    A singular H gets a little more damping, and an indefinite one as much as it needs.
    """
    positive = H.diagonal[H.diagonal > 0]
    scale = float(np.median(positive)) if positive.size else -gradient.min()
    extra = 16 * eps
    while extra < 1e30:
        shift = damping + extra * (abs(H.diagonal) + scale)
        try:
            return _SimplexQP(H, shift, scale, gradient, start).solve(tol)
        except np.linalg.LinAlgError:
            extra *= 100 if extra < 1e-3 else 3
    return start


class _SimplexQP:
    """The model with Hessian H + diag(shift). `scale` is a typical entry of H."""

    def __init__(
        self,
        H: Hessian,
        shift: np.ndarray,
        scale: float,
        gradient: np.ndarray,
        start: np.ndarray,
    ) -> None:
        self.H, self.shift, self.scale = H, shift, scale
        self.gradient, self.start = gradient, start
        # The damping of one round's step, as a share of the diagonal.
        self.round_damping = 0.0
        # The squared size of a round's first residual. All its solves are measured
        # against that, so the one after a few atoms are dropped needs few products.
        self.round_residual = 0.0

    def times(self, v: np.ndarray) -> np.ndarray:
        return self.H.times(v) + self.shift * v

    def slopes(self, a: np.ndarray) -> np.ndarray:
        """Return the gradient of the model at the weights a."""
        return self.gradient + self.times(a - self.start)

    def solve(self, tol: float) -> np.ndarray:
        """Move from face to face, until the model's own gap is within `tol`."""
        a, slopes = self.start, self.gradient
        for _ in range(_MOST_CG_ROUNDS if self.H.matrix is None else _MOST_ROUNDS):
            slopes = slopes - slopes @ a
            if slopes.min() >= -tol:
                break
            free, self.round_residual = (a > 0) | (slopes < -tol), 0.0
            for b in self._candidates(a, free, slopes):
                new = self.slopes(b)
                if (slopes + new - new @ b) @ (b - a) < 0:
                    break
            else:
                break
            a, slopes = b, new
            self.round_damping = (
                self.round_damping / 8 if self.round_damping > 1e-6 else 0.0
            )
        return a

    def _candidates(
        self, a: np.ndarray, free: np.ndarray, slopes: np.ndarray
    ) -> Iterator[np.ndarray]:
        """Yield weights that may lower the model, the boldest first."""
        # Dropping all that turn negative at once nearly always gains. On a face with
        # more atoms than H has rank, it takes a shorter step to tell which those are.
        yield self._drop_all(a, free.copy(), slopes)
        while self.H.matrix is not None and self.round_damping < 1e-2:
            self.round_damping = max(1e-4, 16 * self.round_damping)
            yield self._drop_all(a, free.copy(), slopes)
        self.round_damping = 0.0
        yield self._drop_first(a, free.copy(), slopes)

    def _drop_all(
        self, a: np.ndarray, free: np.ndarray, slopes: np.ndarray
    ) -> np.ndarray:
        """Minimize on the face, drop all atoms that turn negative, and repeat."""
        while True:
            a = self._best_on_face(a, free, slopes)
            if not a.min() < 0:
                return a / a.sum()
            free &= a > 0
            if not free.any():  # the sum was lost in the rounding of a huge step
                raise np.linalg.LinAlgError
            a = np.where(free, a, 0.0)
            a /= a.sum()
            slopes = self.slopes(a)

    def _drop_first(
        self, a: np.ndarray, free: np.ndarray, slopes: np.ndarray
    ) -> np.ndarray:
        """Go toward the best point of the face, as far as the simplex allows."""
        while True:
            change = self._best_on_face(a, free, slopes) - a
            blocked = (a == 0) & (change < 0)
            if not blocked.any():
                break
            free &= ~blocked
        room = np.divide(a, -change, where=change < 0, out=np.full(a.size, np.inf))
        step = min(1.0, room.min())
        a = np.where(room > step, np.maximum(a + step * change, 0), 0.0)
        return a / a.sum()

    def _best_on_face(
        self, a: np.ndarray, free: np.ndarray, slopes: np.ndarray
    ) -> np.ndarray:
        """Return the minimizer that sums to 1 and is 0 outside `free`, of any sign."""
        face, best = np.flatnonzero(free), a.copy()
        solve = self._by_cholesky if self.H.matrix is not None else self._by_iteration
        best[face] += solve(face, slopes[face] - slopes[face].mean())
        return best

    def _by_cholesky(self, face: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """Return the Newton step on a face, which leaves the sum as it is."""
        # A constant added to each entry changes nothing while the sum is fixed, and
        # makes the matrix definite if it is so on the face.
        assert self.H.matrix is not None
        matrix = self.H.matrix.take(face, axis=0).take(face, axis=1) + self.scale
        matrix.flat[:: face.size + 1] += (
            self.shift + self.round_damping * self.H.diagonal
        )[face]
        u, v = HOST.solve_definite(
            matrix, np.column_stack([slopes, np.ones(face.size)])
        ).T
        return v * (u.sum() / v.sum()) - u

    def _by_iteration(self, face: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """Approximate that step by conjugate gradients, scaled by the diagonal."""
        diagonal = abs(self.H.diagonal[face]) + self.shift[face] + 1e-3 * self.scale
        inverse, whole = 1 / diagonal, np.zeros(self.start.size)
        share = inverse / inverse.sum()

        def centered(v: np.ndarray) -> np.ndarray:
            return v - share @ v

        def times(v: np.ndarray, _: np.ndarray) -> np.ndarray:
            whole[face] = v
            return centered(self.times(whole)[face])

        def precondition(r: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
            z = inverse * centered(r)
            size = r @ z
            self.round_residual = self.round_residual or size
            return (z, z) if size > _CG_ACCURACY**2 * self.round_residual else None

        change, is_definite = conjugate_gradients(
            times, precondition, centered(-slopes), _MOST_CG_STEPS
        )
        if not is_definite:
            raise np.linalg.LinAlgError
        return change
