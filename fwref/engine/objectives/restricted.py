"""f as a function of the weights of a few atoms, for the corrective method."""

from __future__ import annotations

import sys
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fwref.engine.backend import Array, Backend
from fwref.engine.backend.scipy_sparse import dense
from fwref.engine.backend.select import HOST
from fwref.engine.vectors import Vector
from fwref.engine.vectors.basis import Basis


@dataclass
class Hessian:
    """A symmetric matrix, or if it is large, its product and its diagonal."""

    times: Callable[[Array], Array]
    diagonal: Array
    matrix: Array | None = None

    @staticmethod
    def of(
        matrix: Any,
        max_dense_size: int,
        factor: float = 1.0,
        left: Any = None,
        right: Any = None,
    ) -> Hessian:
        """Return factor · matrix + left rightᵀ, for a dense or sparse host matrix.

        Beyond `max_dense_size` rows it is not formed.
        """
        size = matrix.shape[0]
        left, right = (np.zeros((size, 0)),) * 2 if left is None else (left, right)
        if size <= max_dense_size:
            whole = dense(factor * matrix)
            return Hessian.explicit(whole + left @ right.T if left.size else whole)
        if not left.size:
            scaled = factor * matrix
            return Hessian(scaled.__matmul__, scaled.diagonal())
        diagonal = factor * matrix.diagonal() + np.vecdot(left, right)
        return Hessian(lambda v: factor * (matrix @ v) + left @ (v @ right), diagonal)

    @staticmethod
    def explicit(matrix: Array, backend: Backend = HOST) -> Hessian:
        """Wrap a dense matrix of this backend as a `Hessian`."""
        return Hessian(matrix.__matmul__, backend.xp.linalg.diagonal(matrix), matrix)

    def converted(self, source: Backend, target: Backend) -> Hessian:
        """Return this Hessian of the `source` backend for the arrays of `target`."""
        if self.matrix is not None:
            return Hessian.explicit(target.converted(self.matrix, source), target)
        return Hessian(
            lambda v: target.converted(self.times(source.converted(v, target)), source),
            target.converted(self.diagonal, source),
        )

    def __add__(self, other: Hessian) -> Hessian:
        if self.matrix is not None and other.matrix is not None:
            return Hessian.explicit(self.matrix + other.matrix)
        return Hessian(
            lambda v: self.times(v) + other.times(v), self.diagonal + other.diagonal
        )


class Restricted(ABC):
    """f(Σ wₖ atomₖ). The gradient and Hessian are those at the last `value`."""

    # Whether `value` bypasses the run's count of evaluations, so the caller must count.
    is_uncounted = True
    # Up to this many atoms, forming a well-conditioned Hessian beats iterating with it.
    cheap_size = sys.maxsize

    def __init__(self, basis: Basis) -> None:
        self.basis, self.eps = basis, basis.space.backend.eps

    def point(self, weights: np.ndarray) -> Vector:
        """Return the point Σ wₖ atomₖ for these weights."""
        return Vector(self.basis.space, self.basis.point(weights))

    @abstractmethod
    def value(self, weights: np.ndarray) -> float:
        """Return f at the combination of the atoms with these weights."""

    @abstractmethod
    def gradient(self) -> np.ndarray:
        """Return the gradient in the weights, where `value` was last called."""

    @abstractmethod
    def hessian(self, max_dense_size: int) -> Hessian:
        """Return the Hessian in the weights, unformed beyond `max_dense_size` atoms."""
