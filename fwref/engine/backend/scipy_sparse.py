"""Sparse matrices on the host: what fwref does with SciPy's, on all cores."""

import math
import operator
import os
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache, cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse

from fwref.engine.backend.base import Array, Backend
from fwref.engine.backend.matrix import Columns, Matrix, Products
from fwref.engine.backend.pattern import Pattern

# Waking a thread costs some 50 µs, which is worth it from about this many entries.
_ENTRIES_PER_THREAD = 200_000
# Updating Aᵀ r from the changed rows means copying them. That beats a full product
# only for a matrix this large, and while at most this fraction of the rows changed.
_UPDATE_FROM_ENTRIES = 400_000
_UPDATE_UP_TO_SHARE = 0.18
# Copying a column costs as much as about this many products with it.
_COPY_COST = 4
# A dense Gram product is faster from about 3% density. A copy of more than 32 MiB in
# float64 is made only from 10%, where it has at most ten times the sparse entries.
_DENSE_FROM, _LARGE_DENSE_FROM, _SMALL_DENSE_COPY = 0.03, 0.1, 2**22
# Rows that grow get room for a quarter more, so that copying them takes constant time
# for each row on average, and for enough rows that a short run seldom copies at all.
_SPARE_SHARE, _SPARE_ROWS = 0.25, 16
# So many entries are squared at a time, so that no copy of a whole matrix is made.
_SQUARED_AT_ONCE = 2**18


class ScipyMatrix(Matrix):
    """A sparse matrix, as CSC for its columns and Aᵀ r, and as CSR to update Aᵀ r."""

    def __init__(self, backend: Backend, A: Array) -> None:
        self.backend, self.shape = backend, A.shape
        self.by_columns = _canonical(scipy.sparse.csc_array(A, dtype=backend.dtype))
        if A.format == "csr" and A.dtype == backend.dtype:
            self._by_rows = scipy.sparse.csr_array(A)  # shares the caller's memory
        if A.shape[0] < A.shape[1] and A.nnz < 2 * _ENTRIES_PER_THREAD:
            self._transpose = self._by_rows.T  # a wide A has long rows, which is faster
        else:
            self._transpose = ThreadedMatrix(self.by_columns.T)

    @cached_property
    def _by_rows(self) -> Any:
        return self.by_columns.tocsr()

    def values(self) -> Array:
        return self.by_columns.data

    def matvec(self, x: Array) -> Array:
        """Return A x, from only the columns where x is nonzero if those are few."""
        support = np.flatnonzero(x != 0)  # several times faster than on floats
        if _COPY_COST * support.size < x.size:
            return self.by_columns[:, support] @ x[support]
        return self.by_columns @ x

    def rmatvec(self, r: Array) -> Array:
        return self._transpose @ r

    def combine_columns(self, entries: dict[int, float]) -> Array:
        A, image = self.by_columns, self.backend.zeros(self.shape[0])
        for j, c in entries.items():
            span = slice(A.indptr[j], A.indptr[j + 1])
            image[A.indices[span]] += c * A.data[span]
        return image

    def diagonal(self) -> Array:
        return self.by_columns.diagonal()

    def gram_diagonal(self, weights: Array) -> Array:
        return weighted_squares(self.by_columns, weights)

    def gram(self, weights: Array) -> Array:
        return weighted_gram(self.by_columns, weights)

    def to_dense(self) -> Array:
        return self.by_columns.toarray()

    def symmetric_part(self) -> Matrix:
        return ScipyMatrix(self.backend, (self.by_columns + self.by_columns.T) / 2)

    def scaled_columns(self, indices: np.ndarray, factors: np.ndarray) -> Columns:
        columns = scaled_columns(self.by_columns, indices, factors)
        return HostColumns(self.backend, columns)

    def some_rows(self, indices: np.ndarray) -> Products:
        return HostColumns(self.backend, self._by_rows[indices])

    def update_rmatvec(self, r: Array, r_before: Array, product_before: Array) -> Array:
        """Return Aᵀ r, as `product_before` + Aᵀ (r − r_before) if few rows changed."""
        if self.by_columns.nnz >= _UPDATE_FROM_ENTRIES:
            changed = r != r_before
            if np.count_nonzero(changed) <= _UPDATE_UP_TO_SHARE * r.size:
                rows = np.flatnonzero(changed)
                product = self._by_rows[rows].T @ (r[rows] - r_before[rows])
                product += product_before
                return product
        return self.rmatvec(r)


class HostColumns:
    """A few sparse columns in SciPy, which multiply vectors of any backend."""

    def __init__(self, backend: Backend, B: Array) -> None:
        self.backend, self.shape, self._B, self._transpose = backend, B.shape, B, B.T

    def matvec(self, x: Array) -> Array:
        return self.backend.from_host(self._B @ self.backend.to_host(x))

    def rmatvec(self, r: Array) -> Array:
        return self.backend.from_host(self._transpose @ self.backend.to_host(r))

    def weighted_gram(self, weights: Array) -> np.ndarray:
        return weighted_gram(self._B, self.backend.to_host(weights))

    def weighted_squares(self, weights: Array) -> np.ndarray:
        return weighted_squares(self._B, self.backend.to_host(weights))

    def density(self) -> float:
        return density(self._B)

    def to_host(self) -> Any:
        return self._B


class ScipyPattern(Pattern):
    """Fixed positions, held as the index arrays of a CSR matrix."""

    @cached_property
    def _structure(self) -> tuple[Array, Array]:
        """The column indices and the row offsets of the CSR matrix."""
        offsets = np.searchsorted(self.rows, np.arange(self.shape[0] + 1))
        dtype = np.int32 if max(self.rows.size, *self.shape) < 2**31 else np.int64
        return self.cols.astype(dtype), offsets.astype(dtype)

    def products(self, values: Array) -> tuple[Any, Any]:
        G = scipy.sparse.csr_array((values, *self._structure), shape=self.shape)
        return G.__matmul__, G.T.__matmul__


class GrowingRows:
    """A CSR matrix `rows` and its `transpose`, with room to append rows in place.

    Row 0, and the rows beyond those appended, are empty.
    """

    def __init__(self, width: int, dtype: Any) -> None:
        self._reallocate(scipy.sparse.csr_array((1, width), dtype=dtype), 0)

    def _reallocate(self, A: Array, row_entries: int) -> None:
        """Store a copy of A, with room for more rows of `row_entries` each."""
        self._count = A.shape[0]
        spare_rows = _SPARE_ROWS + int(_SPARE_SHARE * self._count)
        self.rows = scipy.sparse.csr_array(
            (self._count + spare_rows, A.shape[1]), dtype=A.dtype
        )
        self.transpose = self.rows.T
        padding = (0, int(_SPARE_SHARE * A.nnz) + _SPARE_ROWS * row_entries)
        data = np.pad(A.data, padding)
        indices = np.pad(A.indices, padding).astype(np.int32)
        indptr = np.pad(A.indptr, (0, spare_rows), "edge").astype(np.int32)
        for matrix in self.rows, self.transpose:  # the constructor would trim the room
            matrix.data, matrix.indices, matrix.indptr = data, indices, indptr

    def has_room(self, entries: int) -> bool:
        """Return whether one more row of this many entries fits."""
        A = self.rows
        return self._count < A.shape[0] and A.indptr[-1] + entries <= A.data.size

    def keep(self, rows: np.ndarray, row_entries: int) -> np.ndarray:
        """Keep only these rows, and return their new numbers.

        Room is left to append rows that have `row_entries` entries each.
        """
        kept, numbers = np.unique(np.append(0, rows), return_inverse=True)
        self._reallocate(self.rows[kept], row_entries)
        return numbers[1:]

    def append(self, indices: np.ndarray, values: np.ndarray) -> int:
        """Add a row, and return its number."""
        A = self.rows
        span = slice(A.indptr[-1], A.indptr[-1] + indices.size)
        A.indices[span], A.data[span] = indices, values
        self._count += 1
        A.indptr[self._count :] = span.stop
        return self._count - 1

    def row(self, i: int) -> np.ndarray:
        """Return a row as a dense vector."""
        A, span = self.rows, slice(*self.rows.indptr[i : i + 2])
        row = np.zeros(A.shape[1], A.dtype)
        row[A.indices[span]] = A.data[span]
        return row


class ThreadedMatrix:
    """A CSR matrix whose product is shared among threads.

    Each entry of the product is summed by one thread, so the result does not depend
    on their number.
    """

    def __init__(self, A: Array) -> None:
        """Give each thread a block of A's rows, with about equally many entries."""
        threads = A.nnz // _ENTRIES_PER_THREAD
        threads = max(min(threads, _usable_cores()), 1) if threads > 1 else 1
        cuts = np.searchsorted(A.indptr, np.arange(1, threads) * (A.nnz // threads))
        spans = pairwise([0, *cuts, A.shape[0]])
        self._blocks = [_row_view(A, start, stop) for start, stop in spans]

    def __matmul__(self, x: Array) -> Array:
        first, *rest = self._blocks
        if not rest:
            return first @ x
        pending = [in_thread(operator.matmul, part, x) for part in rest]
        return np.concatenate([first @ x, *(part.result() for part in pending)])


def squared_row_norms(A: Array) -> np.ndarray:
    """Return the squared norm of each row of a dense or CSR matrix."""
    if not scipy.sparse.issparse(A):
        return np.vecdot(A, A)
    squares = np.zeros(A.shape[0], A.dtype)
    nonempty_rows = np.flatnonzero(np.diff(A.indptr))
    cuts = np.flatnonzero(np.diff(A.indptr[nonempty_rows] // _SQUARED_AT_ONCE)) + 1
    for rows in np.split(nonempty_rows, cuts):
        start, stop = A.indptr[rows[0]], A.indptr[rows[-1] + 1]
        squares[rows] = np.add.reduceat(A.data[start:stop] ** 2, A.indptr[rows] - start)
    return squares


def dense(A: Array) -> np.ndarray:
    """Return a NumPy or SciPy sparse matrix as a NumPy array."""
    return A.toarray() if scipy.sparse.issparse(A) else A


def stored_values(A: Array) -> np.ndarray:
    """Return the stored entries of a sparse matrix, or a dense matrix itself."""
    return A.data if scipy.sparse.issparse(A) else A


def scaled_columns(A: Array, indices: np.ndarray, factors: np.ndarray) -> Any:
    """Copy the columns at `indices` of a NumPy or CSC matrix, each times a factor."""
    B = A[:, indices]
    if scipy.sparse.issparse(B):
        B.data *= np.repeat(factors, np.diff(B.indptr))
    else:
        B *= factors
    return B


def weighted_gram(B: Array, weights: np.ndarray) -> np.ndarray:
    """Return Bᵀ diag(weights) B in float64, for a NumPy or CSC matrix B."""
    is_small = math.prod(B.shape) <= _SMALL_DENSE_COPY
    if density(B) > (_DENSE_FROM if is_small else _LARGE_DENSE_FROM):
        root = dense(B) * np.sqrt(weights)[:, None]
        return (root.T @ root).astype(np.float64, copy=False)
    scaled = from_columns(B.data * weights[B.indices], B.indices, B.indptr, B.shape[0])
    return (B.T @ scaled).toarray().astype(np.float64, copy=False)


def weighted_squares(B: Array, weights: np.ndarray) -> np.ndarray:
    """Return the diagonal of Bᵀ diag(weights) B in float64."""
    if not scipy.sparse.issparse(B):
        return (weights @ (B * B)).astype(np.float64)
    # The arrays of a CSC matrix are those of its transpose as CSR.
    squares = scipy.sparse.csr_array((B.data**2, B.indices, B.indptr), B.shape[::-1])
    return (squares @ weights).astype(np.float64)


def from_columns(values: Any, rows: Any, offsets: Any, n: int) -> Any:
    """Build a CSC matrix of n rows from its values, row indices and column offsets."""
    return scipy.sparse.csc_array((values, rows, offsets), shape=(n, len(offsets) - 1))


def density(A: Array) -> float:
    """Return the fraction of entries that a NumPy or SciPy matrix stores."""
    return A.size / max(1, A.shape[0] * A.shape[1])


def from_entries(rows: Any, cols: Any, values: Any, shape: tuple[int, int]) -> Any:
    """Build a CSR matrix from coordinates and values. Repeated entries add up."""
    return scipy.sparse.csr_array((values, (rows, cols)), shape=shape)


def one_entry_a_row(cols: np.ndarray, values: np.ndarray, width: int) -> Any:
    """Build a CSR matrix whose row i holds only values[i], in column cols[i]."""
    return from_columns(values, cols, np.arange(cols.size + 1), width).T


def stack_rows(blocks: list[Any]) -> Any:
    """Stack matrices as one CSR matrix, as wide as the widest of them."""
    width = max(block.shape[1] for block in blocks)
    blocks = [scipy.sparse.csr_array(block) for block in blocks]
    for block in blocks:
        block.resize((block.shape[0], width))
    return scipy.sparse.vstack(blocks, format="csr")


def _canonical(A: Array) -> Any:
    """Return a sparse matrix with sorted indices and no repeats, leaving A as it is."""
    if not A.has_canonical_format:
        A = A.copy()  # it may share the caller's memory
        A.sum_duplicates()
    return A


def _row_view(A: Array, start: int, stop: int) -> Any:
    """Return rows `start` to `stop` of a CSR matrix, sharing its memory."""
    # Slicing would copy the data, and so would the constructor, given a small view.
    block = scipy.sparse.csr_array((stop - start, A.shape[1]), dtype=A.dtype)
    span = slice(A.indptr[start], A.indptr[stop])
    block.data, block.indices = A.data[span], A.indices[span]
    block.indptr = A.indptr[start : stop + 1] - A.indptr[start]
    return block


def _usable_cores() -> int:
    if os.environ.get("OMP_NUM_THREADS", "").isdigit():
        return int(os.environ["OMP_NUM_THREADS"])
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def in_thread(function: Callable[..., Any], *arguments: Any) -> Future[Any]:
    """Start a call in one of fwref's threads, which wait for work between calls."""
    return _pool(os.getpid()).submit(function, *arguments)


@cache
def _pool(pid: int) -> ThreadPoolExecutor:
    # One for each process, since threads do not survive a fork.
    return ThreadPoolExecutor(thread_name_prefix="fwref")
