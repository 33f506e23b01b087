"""NumPy's backend, with the access to a matrix's columns that only the host allows.

NumPy's own methods are called, as they cost less than the array API wrappers.
"""

from __future__ import annotations

import operator
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from fwref.engine.backend.base import (
    COPY_UP_TO_BYTES,
    SOFTPLUS_IS_LINEAR,
    Array,
    Backend,
)
from fwref.engine.backend.matrix import DenseMatrix, Matrix, wrap_matrix
from fwref.engine.backend.pattern import make_pattern
from fwref.engine.backend.scipy_sparse import (
    ScipyMatrix,
    ScipyPattern,
    ThreadedMatrix,
    squared_row_norms,
)

# OpenBLAS computes a dot product on one thread up to this length.
_BLAS_DOT_UP_TO = 10_000
# Σ log(1 + vᵢ) takes one logarithm per product of 16 factors, which seldom overflows.
# On a vector of under 1024 entries, the extra NumPy calls cost more than they save.
_PRODUCTS_FROM, _FACTORS = 1024, 16
# einsum sums many short rows three times as fast. Longer ones need pairwise summation.
_SHORT_ROW = 128
# NumPy has no triangular solve. Up to this size, a second factorization costs far less
# than the tenth of a second that importing SciPy's takes.
_SMALL_SYSTEM = 48
# The sum of logarithms by products may have this relative error, in units of eps.
_PRODUCTS_ULPS = 8
# The Python calls of a screened step take 25 µs. In that time, a sparse product handles
# 30,000 entries, and a dense one five times as many.
_SPARSE_CALL_COST, _DENSE_CALL_COST = 30_000, 150_000
# A screened step also passes about twice over a vector of each side of the matrix.
_PASSES = 2
# The columns' norms, and memory for the first copies, were measured at about this many
# times the Python calls of a step.
_SETUP_CALLS = 200


class NumpyBackend(Backend):
    """NumPy arrays, with SciPy for sparse matrices."""

    on_host = True
    total: Any = staticmethod(np.add.reduce)
    sign: Any = staticmethod(np.sign)
    arange: Any = staticmethod(np.arange)
    to_host: Any = staticmethod(np.asarray)
    pick: Any = staticmethod(operator.getitem)
    entry: Any = staticmethod(operator.getitem)

    def holds(self, value: Any) -> bool:
        return type(value) is np.ndarray and value.dtype == self.dtype

    def cast(self, array: Array) -> Array:
        return np.asarray(array, dtype=self.dtype)

    def copy(self, array: Array) -> Array:
        return array.copy()

    def solve_definite(self, matrix: Array, right: Array) -> Array:
        # NumPy does the factorization, since SciPy's BLAS has threads of its own, which
        # would compete with NumPy's for the cores.
        upper = np.linalg.cholesky(matrix).T
        if len(upper) <= _SMALL_SYSTEM:
            return np.linalg.solve(matrix, right)
        from scipy.linalg.blas import dtrsv

        return np.column_stack(
            [dtrsv(upper, dtrsv(upper, b, trans=1)) for b in right.T]
        )

    def zeros(self, shape: int | tuple[int, ...]) -> Array:
        return np.zeros(shape, self.dtype)

    def from_host(self, values: Any) -> Array:
        return np.array(values, self.dtype)

    def read(self, *scalars: Array) -> Sequence[float]:
        return [*map(float, scalars)]

    def plus(self, a: Array, c: float, b: Array) -> Array:
        if c == -1:
            return a - b
        total = c * b
        total += a
        return total

    def minus_rows(self, vector: Array, weights: Array, matrix: Array) -> Array:
        # For a matrix of one row, the operator @ takes six times as long.
        return vector - weights.dot(matrix)

    def dot(self, a: Array, b: Array) -> Array:
        # On a long vector BLAS wakes its threads, which then spin on the cores that
        # the sparse product needs.
        return a.dot(b) if a.size <= _BLAS_DOT_UP_TO else np.einsum("i,i", a, b)

    def leading_product(self, matrix: Array, count: int, vector: Array) -> Array:
        return self.padded(matrix[:count] @ vector, matrix.shape[0])

    def total_log1p(self, vector: Array) -> Array:
        """Return Σ log(1 + vᵢ), for a vector v ≥ 0.

        A logarithm costs many multiplications, so on a long vector the factors 1 + vᵢ
        are multiplied in groups, and only the logarithms of the products are taken.
        """
        if vector.size >= _PRODUCTS_FROM:
            factors, remainder = vector + 1, vector.size % _FACTORS
            products = np.multiply.reduce(factors[remainder:].reshape(_FACTORS, -1))
            if remainder:
                products[:remainder] *= factors[:remainder]
            total = np.add.reduce(np.log(products))
            # Rounding each 1 + vᵢ adds an error of up to eps to the sum. Accept the sum
            # only if these errors together are small relative to it.
            if vector.size / _PRODUCTS_ULPS < total < np.inf:
                return total
        return super().total_log1p(vector)

    def softplus(self, u: Array) -> Array:
        # logaddexp is several times slower.
        return np.maximum(np.log1p(np.exp(np.minimum(u, SOFTPLUS_IS_LINEAR))), u)

    def sigmoid(self, u: Array) -> Array:
        return 1 / (1 + np.exp(-u))

    def clip(self, array: Array, low: float, high: float) -> Array:
        return np.minimum(np.maximum(array, low), high)

    def positive_part(self, array: Array) -> Array:
        return np.maximum(array, 0.0)

    def row_sum(self, array: Array) -> Array:
        if len(array) > _SHORT_ROW >= array.shape[-1] and array.dtype.kind == "f":
            return np.einsum("...i->...", array)[..., None]
        return np.add.reduce(array, axis=-1, keepdims=True)

    def row_dot(self, a: Array, b: Array) -> Array:
        return np.einsum("...i,...i", a, b)[..., None]  # quick on short rows

    def running_sum(self, array: Array) -> Array:
        return array.cumsum(axis=-1)

    def row_max(self, array: Array) -> Array:
        return np.maximum.reduce(array, axis=-1, keepdims=True)

    def descending(self, array: Array) -> Array:
        return np.sort(array)[..., ::-1]

    def take(self, vector: Array, indices: Array) -> Array:
        if vector.ndim > 1 and not vector.flags.c_contiguous:
            return vector[indices]  # take would first copy it all
        return vector.take(indices, axis=0)

    def argmax(self, vector: Array) -> Array:
        return vector.argmax()

    def best_entry(self, merits: Array, vector: Array) -> tuple[int, float]:
        j = int(merits.argmax())
        return j, vector.item(j)

    def argmax_by_rank(self, vector: Array, ranks: Array) -> Array:
        first = vector.argmax()
        if first + vector[::-1].argmax() == vector.size - 1:  # so there is no tie
            return first
        return super().argmax_by_rank(vector, ranks)

    def add_entries(self, vector: Array, c: float, entries: dict[int, float]) -> Array:
        for i, value in entries.items():
            vector[i] += c * value
        return vector

    def set_at(self, array: Array, i: int, value: Array | float) -> Array:
        array[i] = value
        return array

    def add_at(self, vector: Array, i: int, value: float) -> Array:
        vector[i] += value
        return vector


@wrap_matrix.register
def _wrap(backend: NumpyBackend, A: Array) -> Matrix:
    if scipy.sparse.issparse(A):
        return ScipyMatrix(backend, A)
    A = np.asarray(A)
    # A strided view is copied at any size, since BLAS cannot take it.
    if A.nbytes <= COPY_UP_TO_BYTES or not A.flags.forc:
        A = np.asfortranarray(A, backend.dtype)
    return DenseMatrix(backend, backend.cast(A))


make_pattern.register(NumpyBackend, ScipyPattern)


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
        self.overhead = call_cost + _PASSES * sum(transpose.shape)
        self.setup = _SETUP_CALLS * call_cost  # the cost of the first use

    @cached_property
    def norms(self) -> np.ndarray:
        """The Euclidean norm of each column."""
        return np.sqrt(squared_row_norms(self._transpose))

    def block(self, indices: np.ndarray) -> ColumnBlock:
        """Copy the columns of A at `indices` into one compact block."""
        return ColumnBlock(self._transpose[indices], indices, self.lengths.size)


def column_source(A: object) -> ColumnSource | None:
    """Return a view of A's columns, if it is stored by columns on the host."""
    if isinstance(A, ScipyMatrix):
        lengths = np.diff(A.by_columns.indptr)
        return ColumnSource(A.by_columns.T, lengths, _SPARSE_CALL_COST)
    if isinstance(A, DenseMatrix) and A.backend.on_host and A.array.flags.f_contiguous:
        return ColumnSource(
            A.array.T, np.full(A.shape[1], A.shape[0]), _DENSE_CALL_COST
        )
    return None
