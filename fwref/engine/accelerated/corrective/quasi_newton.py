"""A user's f on the weights, with curvature learnt from its gradients (L-BFGS)."""

from collections import deque
from typing import Self

import numpy as np

from fwref.engine.objectives import Evaluation, Function
from fwref.engine.objectives.restricted import Hessian, Restricted
from fwref.engine.vectors import Vector
from fwref.engine.vectors.basis import Basis

_MEMORY = 12


class QuasiNewton(Restricted):
    """f on the atoms' weights, with an L-BFGS approximation of its Hessian.

    The pairs (s, y) are kept in the space of x, so they outlast any change of atoms.
    """

    is_uncounted = False

    def __init__(self, f: Function) -> None:
        self._f = f
        self._pairs: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=_MEMORY)
        self._previous: tuple[np.ndarray, np.ndarray] | None = None

    def restrict(self, basis: Basis, L: float) -> Self:
        """Become the model of f on the atoms of `basis`, keeping the L-BFGS pairs.

        L is the curvature to assume until one is measured.
        """
        super().__init__(basis)
        self._L = L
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
        self._learn(
            self._host(self._evaluation.x), self._host(self._evaluation.gradient())
        )
        if not self._pairs:
            theta = self._L if self._L > 0 else 0.0
            return Hessian.of(self.basis.gram, max_dense_size, theta)
        # The compact form of Byrd, Nocedal and Schnabel (1994).
        S, Y = map(np.array, zip(*self._pairs, strict=True))
        products = S @ Y.T
        theta, lower = Y[-1] @ Y[-1] / products[-1, -1], np.tril(products, -1)
        middle = np.block(
            [[theta * S @ S.T, lower], [lower.T, -np.diag(products.diagonal())]]
        )
        in_weights = self.basis.rows @ np.vstack([theta * S, Y]).T
        update = -in_weights @ np.linalg.pinv(middle, hermitian=True)
        return Hessian.of(self.basis.gram, max_dense_size, theta, update, in_weights)

    def _learn(self, x: np.ndarray, gradient: np.ndarray) -> None:
        """Store the step s since the last call, and the gradient's change y over it."""
        if self._previous is not None:
            previous_x, previous_gradient = self._previous
            s, y = x - previous_x, gradient - previous_gradient
            length = np.linalg.norm(s)
            is_clear = length > 100 * self.eps * np.linalg.norm(x)
            if is_clear and s @ y > 1e-8 * length * np.linalg.norm(y):
                self._pairs.append((s / length, y / length))
            elif is_clear:  # f is linear or concave here, so assume less curvature
                self._pairs.clear()
                self._L /= 4
        self._previous = x, gradient

    def _host(self, vector: Vector) -> np.ndarray:
        return vector.space.backend.to_host(vector.flat()).astype(np.float64)
