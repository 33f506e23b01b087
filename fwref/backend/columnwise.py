"""Products with some columns of a host matrix, equal to the whole one's to the bit."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from fwref.backend.home import Array
from fwref.backend.matrix import DenseMatrix
from fwref.backend.scipy_sparse import (
    ScipyMatrix,
    ThreadedMatrix,
    in_threads,
    some_rows,
    threads_for,
)

# BLAS takes columns four at a time, and those left over by a sum in another order.
_GROUP = 4
FEWEST_COLUMNS = 32
_DENSE_ENTRIES_A_THREAD = 2**20


class Columnwise(ABC):
    """A matrix whose Aᵀ r does not depend on which columns are computed together."""

    # The entries of each column.
    lengths: np.ndarray
    # The time of a step's bookkeeping, in entries.
    overhead: int
    # Below so many times that, a short run would lose more than a long one gains.
    least_gain: int
    # Whether the matrix's own product sums in the same order.
    is_plain = False

    @property
    @abstractmethod
    def norms(self) -> np.ndarray:
        """Of the columns."""

    @abstractmethod
    def rmatvec(self, r: np.ndarray) -> np.ndarray:
        """Aᵀ r."""

    @abstractmethod
    def selection(self) -> "Selection":
        """No columns yet."""


class Selection(ABC):
    """Some of its columns, in the order of `indices`."""

    def __init__(self) -> None:
        self.indices = np.zeros(0, np.intp)

    @abstractmethod
    def add(self, indices: np.ndarray, r: np.ndarray | None = None) -> Array:
        """Append columns. Given r, return their products with it."""

    @abstractmethod
    def keep(self, is_kept: np.ndarray) -> None:
        """Drop the others. The order may change."""

    @abstractmethod
    def rmatvec(self, r: np.ndarray) -> np.ndarray:
        """Their products with r."""


def columnwise(A: object) -> Columnwise | None:
    """Such a view of a matrix, if it is on the host and large enough to gain by it."""
    found: Columnwise | None = None
    if isinstance(A, ScipyMatrix):
        found = SparseColumnwise(A.by_columns)
    elif (
        isinstance(A, DenseMatrix) and A.backend.on_host and A.array.flags.f_contiguous
    ):
        found = DenseColumnwise(A.array)
    if found is None or found.lengths.size < FEWEST_COLUMNS:
        return None
    return found if found.lengths.sum() >= found.least_gain * found.overhead else None


class DenseColumnwise(Columnwise):
    """An array that is stored by columns."""

    overhead, least_gain = 100_000, 8

    def __init__(self, array: np.ndarray) -> None:
        self.rows = array.T
        self.lengths = np.full(array.shape[1], array.shape[0])

    @cached_property
    def norms(self) -> np.ndarray:
        return np.sqrt(np.vecdot(self.rows, self.rows), dtype=np.float64)

    def rmatvec(self, r: np.ndarray) -> np.ndarray:
        p = len(self.rows)
        whole = _in_groups(self.rows[: p - p % _GROUP], r)
        if not p % _GROUP:
            return whole
        return np.append(whole, (self.rows[-_GROUP:] @ r)[-(p % _GROUP) :])

    def selection(self) -> Selection:
        return _DenseSelection(self.rows)


def _in_groups(rows: np.ndarray, r: np.ndarray) -> np.ndarray:
    groups = rows.reshape(-1, _GROUP, r.size)
    if (count := threads_for(rows.size, _DENSE_ENTRIES_A_THREAD)) == 1:
        return (groups @ r).ravel()
    return in_threads(np.array_split(groups, count), r).ravel()


class _DenseSelection(Selection):
    """A copy of the columns, side by side. Pages that it never fills cost no memory."""

    def __init__(self, source: np.ndarray) -> None:
        super().__init__()
        self._source, self._rows = source, np.zeros((0, source.shape[1]), source.dtype)

    def add(self, indices: np.ndarray, r: np.ndarray | None = None) -> Array:
        start, stop = self.indices.size, self.indices.size + indices.size
        if stop + _GROUP > len(self._rows):
            rows = np.zeros(
                (stop + stop // 2 + 16 * _GROUP, self._rows.shape[1]), self._rows.dtype
            )
            rows[:start] = self._rows[:start]
            self._rows = rows
        self._source.take(indices, axis=0, out=self._rows[start:stop], mode="clip")
        self.indices = np.concatenate([self.indices, indices])
        return None if r is None else self._products(start, stop, r)

    def keep(self, is_kept: np.ndarray) -> None:
        count, indices = np.count_nonzero(is_kept), self.indices.copy()
        holes, movers = (
            np.flatnonzero(~is_kept[:count]),
            count + np.flatnonzero(is_kept[count:]),
        )
        self._rows[holes], indices[holes] = self._rows[movers], indices[movers]
        self.indices = indices[:count]

    def rmatvec(self, r: np.ndarray) -> np.ndarray:
        return self._products(0, self.indices.size, r)

    def _products(self, start: int, stop: int, r: np.ndarray) -> np.ndarray:
        count = stop - start
        return _in_groups(self._rows[start : stop + -count % _GROUP], r)[:count]


class SparseColumnwise(Columnwise):
    """A CSC matrix. Each column is summed from its first entry to its last."""

    overhead, least_gain, is_plain = 30_000, 16, True

    def __init__(self, by_columns: Array) -> None:
        self.rows, self.lengths = by_columns.T, np.diff(by_columns.indptr)
        self._threaded = ThreadedMatrix(self.rows)

    @cached_property
    def norms(self) -> np.ndarray:
        data, offsets = self.rows.data, self.rows.indptr
        squares, filled = np.zeros(self.lengths.size), np.flatnonzero(self.lengths)
        # In parts, so that no copy of all entries is made.
        cuts = np.flatnonzero(np.diff(offsets[filled] // 2**18)) + 1
        for part in np.split(filled, cuts):
            start, stop = offsets[part[0]], offsets[part[-1] + 1]
            values = np.square(data[start:stop], dtype=np.float64)
            squares[part] = np.add.reduceat(values, offsets[part] - start)
        return np.sqrt(squares)

    def rmatvec(self, r: np.ndarray) -> np.ndarray:
        return self._threaded @ r

    def selection(self) -> Selection:
        return _SparseSelection(self.rows)


class _SparseSelection(Selection):
    """A view of the columns, which copies no entry."""

    def __init__(self, source: Array) -> None:
        super().__init__()
        self._source, self._product = source, some_rows(source, self.indices)

    def add(self, indices: np.ndarray, r: np.ndarray | None = None) -> Array:
        self.indices = np.concatenate([self.indices, indices])
        self._product = some_rows(self._source, self.indices)
        return None if r is None else some_rows(self._source, indices)(r)

    def keep(self, is_kept: np.ndarray) -> None:
        self.indices = self.indices[is_kept]
        self._product = some_rows(self._source, self.indices)

    def rmatvec(self, r: np.ndarray) -> np.ndarray:
        return self._product(r)
