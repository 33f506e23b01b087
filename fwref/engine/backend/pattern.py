"""A sparse matrix whose positions are fixed while its values change."""

from collections.abc import Callable
from functools import cached_property, singledispatch
from typing import Protocol

import numpy as np

from fwref.engine.backend.base import Array, Backend

Product = Callable[[Array], Array]
Shape = tuple[int, int]

# So many numbers are gathered at a time. On the host, 1 MiB of them stay in the cache.
# A device pays for each kernel, so it takes 32 MiB, which is little of its memory.
HOST_CHUNK, DEVICE_CHUNK = 2**17, 2**22


class Pattern:
    """Distinct positions in an m × n matrix, sorted by row and then by column."""

    def __init__(
        self, backend: Backend, rows: Array, cols: Array, shape: Shape
    ) -> None:
        self.backend, self.shape = backend, shape
        self.rows = backend.indices_from_host(rows)
        self.cols = backend.indices_from_host(cols)
        # The layouts are built on the host, and must not read the positions back.
        self._on_host = (self.rows, self.cols) if backend.on_host else (rows, cols)

    def on_host(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows and columns of the positions, in NumPy."""
        return self._on_host

    def products(self, values: Array) -> tuple[Product, Product]:
        """Return v ↦ G v and u ↦ Gᵀ u, where G has `values` at these positions.

        Both functions take a vector or a matrix.
        """
        by_rows, by_cols = self._layouts
        return by_rows.product(values), by_cols.product(values)

    def sample(self, left: Array, right: Array) -> Array:
        """Return the entries of ``left.T @ right`` at these positions."""
        return sample(self.backend, left, right, self.rows, self.cols)

    def weighted_rows(self, weights: Array, matrix: Array, cols: Array) -> Array:
        """Return, for each i, the sum over j of weights[i, j] matrix[cols[i, j]]."""
        backend, xp, (count, length) = self.backend, self.backend.xp, cols.shape
        width, sums = matrix.shape[1], []
        for span in _spans(backend, count, length * width):
            taken = backend.take(matrix, xp.reshape(cols[span, :], (-1,)))
            sums.append(weights[span, None, :] @ xp.reshape(taken, (-1, length, width)))
        return xp.concat(sums)[:, 0, :]

    def _lay_out(self, rows: np.ndarray, cols: np.ndarray, shape: Shape) -> "Layout":
        """Arrange entries at these positions, in any order, for products."""
        return _PaddedRows(self, rows, cols, shape[0])

    @cached_property
    def _layouts(self) -> tuple["Layout", "Layout"]:
        """The layouts of G and of Gᵀ."""
        (rows, cols), (m, n) = self._on_host, self.shape
        return self._lay_out(rows, cols, (m, n)), self._lay_out(cols, rows, (n, m))


class Layout(Protocol):
    """An arrangement of a matrix's positions that suits a library's products."""

    def product(self, values: Array) -> Product:
        """Return v ↦ G v, where G has these values."""


class _PaddedRows:
    """The rows of a sparse matrix, in groups that are padded to one length each.

    The array API cannot add into scattered places, but it can sum along an axis. The
    lengths are powers of two, so the groups are few and at most half is padding.
    """

    def __init__(
        self, pattern: Pattern, rows: np.ndarray, cols: np.ndarray, height: int
    ) -> None:
        """Group the entries at (rows, cols) of a matrix that has `height` rows.

        A group is stored as the indices of its entries among the values, and as a table
        of their columns, with a line for each of its rows.
        """
        self._backend, self._sum = pattern.backend, pattern.weighted_rows
        upload = self._backend.indices_from_host
        counts = np.bincount(rows, minlength=height)
        starts = np.cumsum(counts) - counts
        lengths = 2 ** np.ceil(np.log2(np.maximum(counts, 1))).astype(np.int64)
        # The padding points at one entry past the last, whose value will be 0.
        order = np.append(np.argsort(rows, kind="stable"), rows.size)
        cols = np.append(cols, 0)
        self._groups = []
        for length in np.unique(lengths):
            members = np.flatnonzero(lengths == length)[:, None]
            slots = np.arange(length)
            is_filled = slots < counts[members]
            entries = order[np.where(is_filled, starts[members] + slots, -1)]
            self._groups.append((upload(entries.ravel()), upload(cols[entries])))
        # The position of each row of the matrix among the rows of all groups.
        self._ungroup = upload(np.argsort(np.argsort(lengths, kind="stable")))

    def product(self, values: Array) -> Product:
        backend, xp = self._backend, self._backend.xp
        values = backend.padded(values, values.shape[0] + 1)
        groups = [
            (xp.reshape(backend.take(values, entries), cols.shape), cols)
            for entries, cols in self._groups
        ]

        def times(v: Array) -> Array:
            if v.ndim == 1:
                return times(v[:, None])[:, 0]
            if not v.shape[1]:
                return backend.zeros((self._ungroup.shape[0], 0))
            sums = [self._sum(weights, v, cols) for weights, cols in groups]
            return backend.take(xp.concat(sums), self._ungroup)

        return times


def sample(
    backend: Backend, left: Array, right: Array, rows: Array, cols: Array
) -> Array:
    """Return some entries of ``left.T @ right``, without forming that matrix."""
    xp, rank, count = backend.xp, left.shape[0], rows.shape[0]
    if not rank or not count:
        return backend.zeros(count)
    # Flattening copies each transpose, so that the rows to gather are contiguous.
    left, right = (
        xp.reshape(xp.reshape(part.T, (-1,)), part.T.shape) for part in (left, right)
    )
    return xp.concat([
        xp.vecdot(backend.take(left, rows[span]), backend.take(right, cols[span]))
        for span in _spans(backend, count, rank)
    ])  # fmt: skip


def _spans(backend: Backend, count: int, width: int) -> list[slice]:
    """Split `count` items of `width` numbers each into chunks of one item or more."""
    size = max(1, (HOST_CHUNK if backend.on_host else DEVICE_CHUNK) // width)
    return [slice(i, min(i + size, count)) for i in range(0, count, size)]


@singledispatch
def make_pattern(backend: Backend, rows: Array, cols: Array, shape: Shape) -> Pattern:
    """Build the backend's `Pattern` from sorted row and column indices in NumPy."""
    return Pattern(backend, rows, cols, shape)
