"""Compact copies of some columns of a matrix on the host, dense or sparse."""

from functools import cached_property

import numpy as np

from fwref.engine.backend.arrays import Array
from fwref.engine.backend.matrix import DenseMatrix
from fwref.engine.backend.scipy_sparse import (
    ScipyMatrix,
    ThreadedMatrix,
    squared_row_norms,
)


class ColumnBlock:
    """Some columns of A, stored as the rows of `transpose`."""

    def __init__(self, transpose: Array, indices: np.ndarray, width: int) -> None:
        self.indices, self.entries = indices, transpose.size
        is_dense = isinstance(transpose, np.ndarray)
        self.transpose = transpose if is_dense else ThreadedMatrix(transpose)
        self.positions = np.full(width, -1)  # of each column of A in here, or −1
        self.positions[indices] = np.arange(indices.size)


class ColumnSource:
    """A matrix A from which screening copies blocks of columns. It holds Aᵀ."""

    def __init__(self, transpose: Array, lengths: np.ndarray, call_cost: int) -> None:
        """`call_cost` is the time that the Python calls of a screened step take.

        Each time here is given as the number of entries that a product handles in it.
        """
        self._transpose, self.entries = transpose, transpose.size
        self.lengths = lengths  # the number of entries in each column
        # The fixed cost of a screened step: its Python calls and passes over vectors.
        self.overhead = call_cost + 2 * sum(transpose.shape)
        # The cost of the first use. The norms, and memory for the first copies, were
        # measured at about 200 times the Python calls of a step.
        self.setup = 200 * call_cost

    @cached_property
    def norms(self) -> np.ndarray:
        """The Euclidean norm of each column."""
        return np.sqrt(squared_row_norms(self._transpose))

    def block(self, indices: np.ndarray) -> ColumnBlock:
        """Copy the columns of A at `indices` into one compact block."""
        return ColumnBlock(self._transpose[indices], indices, self.lengths.size)


def column_source(A: object) -> ColumnSource | None:
    """Return a view of A's columns, if it is stored by columns on the host."""
    # The Python calls of a screened step take 25 µs. In that time, a sparse product
    # handles 30,000 entries, and a dense one five times as many.
    if isinstance(A, ScipyMatrix):
        return ColumnSource(A.by_columns.T, np.diff(A.by_columns.indptr), 30_000)
    if isinstance(A, DenseMatrix) and A.backend.on_host and A.array.flags.f_contiguous:
        return ColumnSource(A.array.T, np.full(A.shape[1], A.shape[0]), 150_000)
    return None
