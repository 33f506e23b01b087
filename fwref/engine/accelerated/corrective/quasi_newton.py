"""A user's f on the weights, with curvature learnt from its gradients (L-BFGS)."""

from collections import deque
from functools import cached_property
from typing import Self

import numpy as np

from fwref.engine.accelerated.corrective.lbfgs import CompactLBFGS
from fwref.engine.objectives import Evaluation, Function
from fwref.engine.objectives.restricted import Hessian, Restricted
from fwref.engine.vectors import Vector
from fwref.engine.vectors.basis import Basis

# Where f is linear or concave, the next model assumes this many times less curvature.
_FLATTER = 4
# With 8 pairs, a sharp log-sum-exp took a fifth more evaluations.
_MEMORY = 12


class QuasiNewton(Restricted):
    """f on the atoms' weights, with an L-BFGS approximation of its Hessian.

    The pairs (s, y) are kept in the space of x, so they outlast any change of atoms.
    """

    is_uncounted = False

    def __init__(self, f: Function) -> None:
        self._f = f
        self._previous: tuple[np.ndarray, np.ndarray] | None = None

    @cached_property
    def _lbfgs(self) -> CompactLBFGS:
        return CompactLBFGS(self.basis.space.size, 0.0, _MEMORY)

    def restrict(self, basis: Basis, L: float) -> Self:
        """Become the model of f on the atoms of `basis`, keeping the L-BFGS pairs.

        L is the curvature to assume until one is measured.
        """
        super().__init__(basis)
        if not self._lbfgs.count:
            self._lbfgs.theta = L if L > 0 else 0.0
        # The last few weights with their evaluations, so that `point` can reuse one.
        self._recent: deque[tuple[np.ndarray, Evaluation]] = deque(maxlen=4)
        return self

    def point(self, weights: np.ndarray) -> Vector:
        """Return Σ wₖ atomₖ, and put its evaluation in f's cache if there is one."""
        for known, point in self._recent:
            if known is weights:
                return self._f.remember(point).x
        return super().point(weights)

    def value(self, weights: np.ndarray) -> float:
        self._evaluation, self._weights = self._f.at(super().point(weights)), weights
        return self._evaluation.value

    def gradient(self) -> np.ndarray:
        self._recent.append((self._weights, self._evaluation))
        return self._slopes(self._evaluation)

    def _slopes(self, point: Evaluation) -> np.ndarray:
        """Return ⟨∇f, atom⟩ for each atom, which is the gradient in the weights."""
        return self.basis.rows @ self._host(point.gradient())

    def hessian(self, max_dense_size: int) -> Hessian:
        """Return the L-BFGS matrix, θI plus updates, as a Hessian in the weights."""
        x, gradient = map(self._host, (self._evaluation.x, self._evaluation.gradient()))
        B, gram = self._lbfgs, self.basis.gram
        if self._previous is not None:
            B.learn(x - self._previous[0], gradient - self._previous[1], x, self.eps)
            B.theta /= _FLATTER if B.is_concave else 1
        self._previous = x, gradient
        if not B.count:
            return Hessian.of(gram, max_dense_size, B.theta)
        V = self.basis.rows @ B.rows.T
        update = -B.theta * V @ np.linalg.pinv(B.middle(), hermitian=True)
        return Hessian.of(gram, max_dense_size, B.theta, update, V)

    def _host(self, vector: Vector) -> np.ndarray:
        return vector.space.backend.to_host(vector.flat()).astype(np.float64)
