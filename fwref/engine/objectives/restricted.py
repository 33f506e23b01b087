"""f as a function of the weights of a few atoms, for the corrective method."""

from __future__ import annotations

import sys
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fwref.engine.backend import Array, Backend
from fwref.engine.backend.arrays import HOST
from fwref.engine.backend.scipy_sparse import dense
from fwref.engine.objectives.losses import Fit, MeanLoss
from fwref.engine.vectors import Vector
from fwref.engine.vectors.basis import Basis

# Below this density a product with the columns is so cheap that forming their Hessian
# pays only for a few of them.
_SPARSE, _CHEAP_SPARSE_COLUMNS = 0.2, 80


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


class RestrictedRegression(Restricted):
    """A mean loss of B w, plus the ridge term. B holds the images of the atoms."""

    def __init__(self, basis: Basis, l2: float) -> None:
        super().__init__(basis)
        self._l2 = l2

    def _ridge(self, weights: np.ndarray) -> float:
        """Return the ridge term at these weights, and store its gradient."""
        self._ridge_gradient = self._l2 * (self.basis.gram @ weights)
        return float(weights @ self._ridge_gradient) / 2

    def _with_ridge(
        self,
        loss: Hessian,
        max_dense_size: int,
        coupling: np.ndarray | None = None,
        curvature: float = 0.0,
    ) -> Hessian:
        """Return the Hessian in the weights: that of the loss, plus the ridge term's.

        An intercept is eliminated by a Schur complement. `coupling` holds its mixed
        second derivatives with the weights, and `curvature` its own.
        """
        if coupling is None or not curvature > 0:
            return loss + Hessian.of(self.basis.gram, max_dense_size, self._l2)
        column = coupling[:, None]
        return loss + Hessian.of(
            self.basis.gram, max_dense_size, self._l2, -column / curvature, column
        )


class RestrictedInMemory(RestrictedRegression):
    """The model as a function of atoms' weights. Column j of B is A times atom j."""

    def __init__(
        self, basis: Basis, loss: MeanLoss, l2: float, intercept: float | None
    ) -> None:
        super().__init__(basis, l2)
        # B may have spare columns of zeros after those of the k atoms.
        self._atom_images, self._n_atoms = basis.images(), basis.gram.shape[0]
        self._loss, self._intercept = loss, intercept
        if self._atom_images.density() < _SPARSE:
            self.cheap_size = _CHEAP_SPARSE_COLUMNS

    def value(self, weights: np.ndarray) -> float:
        self._weights, self._image = weights, self._predictions(weights)
        self._fit = Fit(self._loss, self._image, self._intercept)
        self._intercept = self._fit.intercept
        return float(self._fit.total) / self._loss.n + self._ridge(weights)

    def point(self, weights: np.ndarray) -> Vector:
        """Return Σ wₖ atomₖ, with its predictions if `value` has just computed them."""
        x = super().point(weights)
        return x.remember_image(self._image) if weights is self._weights else x

    def gradient(self) -> np.ndarray:
        return self._transposed_times(self._fit.derivative) + self._ridge_gradient

    def hessian(self, max_dense_size: int) -> Hessian:
        """Return Bᵀ diag(curvatures) B, plus the ridge and intercept terms.

        B holds A times each atom. The curvatures are the loss's, at the last `value`.
        """
        B, k, curvatures = self._atom_images, self._n_atoms, self._fit.curvatures()
        if k <= max_dense_size:
            loss = Hessian.explicit(B.weighted_gram(curvatures)[:k, :k])
        else:
            loss = Hessian(
                lambda v: self._transposed_times(curvatures * self._predictions(v)),
                B.weighted_squares(curvatures)[:k],
            )
        if self._intercept is None:
            return self._with_ridge(loss, max_dense_size)
        coupling = self._transposed_times(curvatures)
        total = B.backend.total(curvatures)
        return self._with_ridge(loss, max_dense_size, coupling, float(total))

    def _predictions(self, weights: np.ndarray) -> Array:
        B = self._atom_images
        return B.matvec(B.backend.padded_from_host(weights, B.shape[1]))

    def _transposed_times(self, r: Array) -> np.ndarray:
        """Return Bᵀr on the host, with an entry for each atom."""
        B = self._atom_images
        return B.backend.to_host(B.rmatvec(r))[: self._n_atoms].astype(np.float64)
