"""A sparse matrix on a device, for the libraries that have CSR matrices."""

from __future__ import annotations

from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from fwref.engine.backend.base import Array, Backend
from fwref.engine.backend.matrix import Columns, Matrix, Products
from fwref.engine.backend.scipy_sparse import HostColumns, from_columns


class DeviceSparseMatrix(Matrix):
    """A and Aᵀ, both in CSR form, so that each product reads whole rows.

    Only the offsets of the columns are kept on the host, so that slicing out a column
    does not wait for the device.
    """

    def __init__(self, backend: Backend, A: Array) -> None:
        self.backend, self.shape = backend, (A.shape[0], A.shape[1])
        self.by_rows = self._canonical(A)
        self.transpose = self._canonical(self._transposed(self.by_rows))
        offsets, self._rows, self._values = self._parts(self.transpose)
        self._offsets = backend.to_host(offsets)

    @abstractmethod
    def _canonical(self, A: Array) -> Any:
        """Return A as CSR in our dtype, without repeated entries. Do not change A."""

    @abstractmethod
    def _transposed(self, A: Array) -> Any:
        """Return Aᵀ, in any sparse format."""

    @abstractmethod
    def _parts(self, A: Array) -> tuple[Array, Array, Array]:
        """Return the row offsets, column indices and values of a CSR matrix."""

    def values(self) -> Array:
        return self._values

    def matvec(self, x: Array) -> Array:
        return self.by_rows @ x

    def rmatvec(self, r: Array) -> Array:
        return self.transpose @ r

    def combine_columns(self, entries: dict[int, float]) -> Array:
        image = self.backend.zeros(self.shape[0])
        for j, c in entries.items():
            span = slice(int(self._offsets[j]), int(self._offsets[j + 1]))
            image[self._rows[span]] += c * self._values[span]
        return image

    def diagonal(self) -> Array:
        is_on_diagonal = self.backend.cast(self._rows == self._columns)
        return self.backend.scatter_add(
            self.shape[1], self._columns, is_on_diagonal * self._values
        )

    def gram_diagonal(self, weights: Array) -> Array:
        terms = self._values**2 * self.backend.take(weights, self._rows)
        return self.backend.scatter_add(self.shape[1], self._columns, terms)

    @cached_property
    def _columns(self) -> Array:
        """The column of each stored entry."""
        columns = np.repeat(np.arange(self.shape[1]), np.diff(self._offsets))
        return self.backend.indices_from_host(columns)

    def scaled_columns(self, indices: np.ndarray, factors: np.ndarray) -> Columns:
        values, rows, offsets = self._gather(self.transpose, self._offsets, indices)
        values = values * np.repeat(factors, np.diff(offsets))
        B = from_columns(values, rows, offsets, self.shape[0])
        return HostColumns(self.backend, B)

    def some_rows(self, indices: np.ndarray) -> Products:
        parts = self._gather(self.by_rows, self._row_offsets, indices)
        return HostColumns(self.backend, from_columns(*parts, self.shape[1]).T)

    @cached_property
    def _row_offsets(self) -> np.ndarray:
        return self.backend.to_host(self._parts(self.by_rows)[0])

    def _gather(
        self, A: Array, offsets: np.ndarray, rows: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Copy rows of a CSR matrix to the host: their values, indices and offsets.

        `offsets` are the row offsets of A, already on the host.
        """
        backend, lengths = self.backend, offsets[rows + 1] - offsets[rows]
        new_offsets = np.append(0, lengths.cumsum())
        shifts = np.repeat(offsets[rows] - new_offsets[:-1], lengths)
        positions = backend.indices_from_host(shifts + np.arange(new_offsets[-1]))
        _, indices, values = self._parts(A)
        values = backend.to_host(backend.take(values, positions))
        indices = backend.to_host(backend.take(indices, positions))
        return values, indices, new_offsets
