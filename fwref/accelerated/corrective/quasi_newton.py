"""A user's f on the weights, with curvature learnt from its gradients (L-BFGS)."""

from collections import deque
from typing import Self

import numpy as np

from fwref.objectives import Evaluation, Function
from fwref.objectives.restricted import Hessian, Restricted
from fwref.vectors import Vector
from fwref.vectors.basis import Basis

_MEMORY = 12


class QuasiNewton(Restricted):
    """The pairs are kept in the space of x, so they outlast any change of atoms."""

    is_uncounted = False

    def __init__(self, f: Function) -> None:
        self._f = f
        self._pairs: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=_MEMORY)
        self._before: tuple[np.ndarray, np.ndarray] | None = None

    def restrict(self, basis: Basis, L: float) -> Self:
        """Turn to other atoms. L is the curvature to assume until one is measured."""
        super().__init__(basis)
        self._L = L
        self._recent: deque[tuple[np.ndarray, Evaluation]] = deque(maxlen=4)
        return self

    def point(self, weights: np.ndarray) -> Vector:
        """The point of these weights, with what is known there already."""
        for known, point in self._recent:
            if known is weights:
                return self._f.remember(point).x
        return super().point(weights)

    def value(self, weights: np.ndarray) -> float:
        """See `Restricted`."""
        self._at, self._weights = self._f.at(super().point(weights)), weights
        return self._at.value

    def gradient(self) -> np.ndarray:
        """See `Restricted`."""
        self._recent.append((self._weights, self._at))
        return self._slopes(self._at)

    def _slopes(self, point: Evaluation) -> np.ndarray:
        return self.basis.rows @ self._host(point.gradient())

    def hessian(self, largest: int) -> Hessian:
        """θ I plus the BFGS updates, seen from the atoms."""
        self._learn(self._host(self._at.x), self._host(self._at.gradient()))
        if not self._pairs:
            theta = self._L if self._L > 0 else 0.0
            return Hessian.of(self.basis.gram, largest, theta)
        # The compact form of Byrd, Nocedal and Schnabel (1994).
        S, Y = map(np.array, zip(*self._pairs, strict=True))
        products = S @ Y.T
        theta, lower = Y[-1] @ Y[-1] / products[-1, -1], np.tril(products, -1)
        middle = np.block(
            [[theta * S @ S.T, lower], [lower.T, -np.diag(products.diagonal())]]
        )
        seen = self.basis.rows @ np.vstack([theta * S, Y]).T
        update = -seen @ np.linalg.pinv(middle, hermitian=True)
        return Hessian.of(self.basis.gram, largest, theta, update, seen)

    def _learn(self, x: np.ndarray, gradient: np.ndarray) -> None:
        if self._before is not None:
            s, y = x - self._before[0], gradient - self._before[1]
            length = np.linalg.norm(s)
            is_clear = length > 100 * self.eps * np.linalg.norm(x)
            if is_clear and s @ y > 1e-8 * length * np.linalg.norm(y):
                self._pairs.append((s / length, y / length))
            elif is_clear:  # f is linear or concave here, so be bolder
                self._pairs.clear()
                self._L /= 4
        self._before = x, gradient

    def _host(self, vector: Vector) -> np.ndarray:
        return vector.space.backend.to_host(vector.flat()).astype(np.float64)
