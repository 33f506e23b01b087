"""A data matrix, as the products that the objectives need."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import singledispatch
from typing import Any, Protocol

import numpy as np

from fwref.engine.backend.base import Array, Backend

# A Gram matrix is summed over bands of rows, which avoids a scaled copy of all of A. A
# band of 2¹⁶ entries fits a CPU's cache. Other libraries than NumPy pay for each call,
# so they get 2²⁶, at most 512 MiB.
_HOST_BAND, _DEVICE_BAND = 2**16, 2**26
# A band has at least this many rows for each column, so that adding up the bands' Gram
# matrices costs little beside forming them.
_ROWS_PER_COLUMN = 2


class Matrix(ABC):
    """An n × p matrix A. It never changes the array that it wraps."""

    backend: Backend
    shape: tuple[int, int]

    @abstractmethod
    def values(self) -> Array:
        """Return the stored entries, in any shape, to test that they are finite."""

    @abstractmethod
    def matvec(self, x: Array) -> Array:
        """Return A x."""

    @abstractmethod
    def rmatvec(self, r: Array) -> Array:
        """Return Aᵀ r."""

    @abstractmethod
    def combine_columns(self, entries: dict[int, float]) -> Array:
        """Return A x, for a sparse x that is given as {index: value}."""

    @abstractmethod
    def symmetric_part(self) -> Matrix:
        """Return (A + Aᵀ) / 2."""

    @abstractmethod
    def scaled_columns(self, indices: np.ndarray, factors: np.ndarray) -> Columns:
        """Return a copy of the columns at `indices`, each times its factor."""

    @abstractmethod
    def some_rows(self, indices: np.ndarray) -> Products:
        """Return these rows, in time that does not grow with the number of all rows."""

    @abstractmethod
    def diagonal(self) -> Array:
        """Return the diagonal of a square A."""

    @abstractmethod
    def gram_diagonal(self, weights: Array) -> Array:
        """Return the diagonal of Aᵀ diag(weights) A."""

    def gram(self, weights: Array) -> Array:
        """Return Aᵀ diag(weights) A, as a dense array on the device."""
        return by_columns(
            lambda v: self.rmatvec(weights * self.matvec(v)),
            self.shape[1],
            self.backend,
        )

    def to_dense(self) -> Array:
        """Return A as a dense array on the device, which must not be changed."""
        return by_columns(self.matvec, self.shape[1], self.backend)

    def column_range(self, span: slice) -> Products:
        """Return the columns in a range."""
        indices = np.arange(span.start, span.stop)
        return self.scaled_columns(
            indices, np.ones(indices.size, self.backend.dtype_name)
        )

    def update_rmatvec(self, r: Array, r_before: Array, product_before: Array) -> Array:
        """Return Aᵀ r, by updating Aᵀ r_before if few entries of r have changed."""
        return self.rmatvec(r)


def by_columns(apply: Callable[[Array], Array], size: int, backend: Backend) -> Array:
    """Form the matrix of a linear function from its value at each unit vector."""
    units = (backend.set_at(backend.zeros(size), i, 1.0) for i in range(size))
    return backend.xp.stack([apply(unit) for unit in units], axis=1)


class Products(Protocol):
    """A part B of a matrix, which can be multiplied by vectors."""

    def matvec(self, x: Array) -> Array:
        """Return B x."""

    def rmatvec(self, r: Array) -> Array:
        """Return Bᵀ r."""


class Columns(Products, Protocol):
    """A few columns B of a matrix, with what Newton's method needs from them."""

    backend: Backend
    shape: tuple[int, int]

    def weighted_gram(self, weights: Array) -> np.ndarray:
        """Return Bᵀ diag(weights) B, as a NumPy array."""

    def weighted_squares(self, weights: Array) -> np.ndarray:
        """Return the diagonal of Bᵀ diag(weights) B, as a NumPy array."""

    def density(self) -> float:
        """Return the fraction of B's entries that are stored."""

    def to_host(self) -> Any:
        """Return B as a NumPy array or a SciPy sparse matrix."""


class DenseMatrix(Matrix):
    """A 2-D array of any library."""

    def __init__(self, backend: Backend, array: Array) -> None:
        self.backend, self.array = backend, array
        self.shape = (array.shape[0], array.shape[1])

    def values(self) -> Array:
        return self.array

    def matvec(self, x: Array) -> Array:
        return self.array @ x

    def rmatvec(self, r: Array) -> Array:
        return r @ self.array

    def combine_columns(self, entries: dict[int, float]) -> Array:
        backend, image = self.backend, None
        for j, c in entries.items():
            column = backend.column(self.array, j)
            image = c * column if image is None else backend.plus(image, c, column)
        return image

    def symmetric_part(self) -> Matrix:
        # Transposing a symmetric matrix is a free way to put it in column order.
        return DenseMatrix(self.backend, ((self.array + self.array.T) / 2).T)

    def scaled_columns(self, indices: np.ndarray, factors: np.ndarray) -> Columns:
        backend = self.backend
        rows = backend.take(self.array.T, backend.indices_from_host(indices))
        rows *= backend.from_host(factors)[:, None]
        return DenseMatrix(backend, rows.T)

    def some_rows(self, indices: np.ndarray) -> Products:
        rows = self.backend.take(self.array, self.backend.indices_from_host(indices))
        return DenseMatrix(self.backend, rows)

    def column_range(self, span: slice) -> Products:
        return DenseMatrix(self.backend, self.array[:, span])  # a view, and no copy

    def to_dense(self) -> Array:
        return self.array

    def diagonal(self) -> Array:
        return self.backend.xp.linalg.diagonal(self.array)

    def gram_diagonal(self, weights: Array) -> Array:
        return weights @ (self.array * self.array)

    def gram(self, weights: Array) -> Array:
        """Return Aᵀ diag(weights) A for weights ≥ 0, as a sum over bands of rows."""
        backend, (n, k) = self.backend, self.shape
        roots, gram = backend.xp.sqrt(weights)[:, None], 0.0
        entries = _HOST_BAND if backend.on_host else _DEVICE_BAND
        band = max(_ROWS_PER_COLUMN * k, entries // k)
        for start in range(0, n, band):
            rows = slice(start, min(start + band, n))
            gram = self._plus_gram(gram, self.array[rows, :], roots[rows, :])
        return gram

    def weighted_gram(self, weights: Array) -> np.ndarray:
        return self.backend.to_float64(self.gram(weights))

    @staticmethod
    def _plus_gram(gram: Array, rows: Array, factors: Array) -> Array:
        """Add the Gram matrix of some rows, each times its factor."""
        scaled = rows * factors
        return gram + scaled.T @ scaled

    def weighted_squares(self, weights: Array) -> np.ndarray:
        return self.backend.to_float64(self.gram_diagonal(weights))

    def density(self) -> float:
        return 1.0

    def to_host(self) -> Any:
        return self.backend.to_host(self.array)


@singledispatch
def wrap_matrix(backend: Backend, A: Array) -> Matrix:
    """Wrap a dense or sparse 2-D array in the `Matrix` class of its library."""
    return DenseMatrix(backend, backend.cast(A))
