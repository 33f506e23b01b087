"""Minimize a quadratic over the simplex, by an active-set method."""

from collections.abc import Iterator

import numpy as np

from fwref.engine.accelerated.conjugate_gradients import conjugate_gradients
from fwref.engine.backend.arrays import HOST
from fwref.engine.deadline import check_time
from fwref.engine.objectives.restricted import Hessian

# A round changes the face. The Newton method outside corrects an inexact solve, so
# conjugate gradients, whose rounds are dear, get few of them and a loose accuracy.
_MOST_ROUNDS, _MOST_CG_ROUNDS = 100, 3
_CG_ACCURACY, _MOST_CG_STEPS = 1e-2, 100
# A round's own damping, as a share of the diagonal: its least, and its most.
_LEAST_DAMPING, _MOST_DAMPING = 1e-4, 1e-2


def minimize_quadratic(
    H: Hessian,
    gradient: np.ndarray,
    start: np.ndarray,
    damping: float,
    eps: float,
    tol: float,
) -> np.ndarray:
    """Return weights start + Δ on the simplex that lower a quadratic model.

    The model is ⟨gradient, Δ⟩ + Δᵀ(H + damping)Δ / 2, and `tol` is the target for its
    gap. A singular H gets a little more damping, in units of the machine epsilon `eps`,
    and an indefinite one as much as it needs.
    """
    positive = H.diagonal[H.diagonal > 0]
    scale = float(np.median(positive)) if positive.size else -gradient.min()
    # The extra damping starts at rounding level, and grows fast until it could matter.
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

    def slopes(self, weights: np.ndarray) -> np.ndarray:
        """Return the gradient of the model at these weights."""
        return self.gradient + self.times(weights - self.start)

    def solve(self, tol: float) -> np.ndarray:
        """Move from face to face, until the model's own gap is within `tol`."""
        weights, slopes = self.start, self.gradient
        for _ in range(_MOST_CG_ROUNDS if self.H.matrix is None else _MOST_ROUNDS):
            slopes = slopes - slopes @ weights
            if slopes.min() >= -tol:
                break
            free, self.round_residual = (weights > 0) | (slopes < -tol), 0.0
            for candidate in self._candidates(weights, free, slopes):
                new_slopes = self.slopes(candidate)
                # The mean of the two gradients gives the exact change of a quadratic.
                sum_of_slopes = slopes + new_slopes - new_slopes @ candidate
                if sum_of_slopes @ (candidate - weights) < 0:
                    break
            else:
                break
            weights, slopes = candidate, new_slopes
            # After a good round it falls, and is dropped once it is negligible.
            self.round_damping = (
                self.round_damping / 8 if self.round_damping > 1e-6 else 0.0
            )
        return weights

    def _candidates(
        self, weights: np.ndarray, free: np.ndarray, slopes: np.ndarray
    ) -> Iterator[np.ndarray]:
        """Yield weights that may lower the model, the safest last.

        `free` marks the atoms that may have weight. `slopes` is the model's gradient.
        """
        # Dropping all that turn negative at once nearly always gains. On a face with
        # more atoms than H has rank, it takes a shorter step to tell which those are.
        yield self._drop_all(weights, free.copy(), slopes)
        while self.H.matrix is not None and self.round_damping < _MOST_DAMPING:
            self.round_damping = max(_LEAST_DAMPING, 16 * self.round_damping)
            yield self._drop_all(weights, free.copy(), slopes)
        self.round_damping = 0.0
        yield self._drop_first(weights, free.copy(), slopes)

    def _drop_all(
        self, weights: np.ndarray, free: np.ndarray, slopes: np.ndarray
    ) -> np.ndarray:
        """Minimize on the face, drop all atoms that turn negative, and repeat."""
        while True:
            weights = self._best_on_face(weights, free, slopes)
            if not weights.min() < 0:
                return weights / weights.sum()
            free &= weights > 0
            if not free.any():  # the sum was lost in the rounding of a huge step
                raise np.linalg.LinAlgError
            weights = np.where(free, weights, 0.0)
            weights /= weights.sum()
            slopes = self.slopes(weights)

    def _drop_first(
        self, weights: np.ndarray, free: np.ndarray, slopes: np.ndarray
    ) -> np.ndarray:
        """Go toward the best point of the face, as far as the simplex allows."""
        while True:
            change = self._best_on_face(weights, free, slopes) - weights
            blocked = (weights == 0) & (change < 0)
            if not blocked.any():
                break
            free &= ~blocked
        limits = np.divide(
            weights, -change, where=change < 0, out=np.full(weights.size, np.inf)
        )
        step = min(1.0, limits.min())  # each weight reaches 0 at its limit
        weights = np.where(limits > step, np.maximum(weights + step * change, 0), 0.0)
        return weights / weights.sum()

    def _best_on_face(
        self, weights: np.ndarray, free: np.ndarray, slopes: np.ndarray
    ) -> np.ndarray:
        """Return the minimizer that sums to 1 and is 0 outside `free`, of any sign."""
        check_time()
        face, best = np.flatnonzero(free), weights.copy()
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
        """Approximate the Newton step on a face by conjugate gradients."""
        # A floor on the diagonal keeps the preconditioner bounded where f is linear.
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
