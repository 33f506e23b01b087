"""A sparse matrix whose positions are fixed while its values change."""

from collections.abc import Callable
from functools import partial, singledispatch

from fwref.backend.arrays import Array
from fwref.backend.base import Backend

Product = Callable[[Array], Array]
Shape = tuple[int, int]


class Pattern:
    """Distinct positions in an m × n matrix, sorted by row and then by column."""

    def __init__(
        self, backend: Backend, rows: Array, cols: Array, shape: Shape
    ) -> None:
        self.backend, self.shape = backend, shape
        self.rows = backend.indices_from_host(rows)
        self.cols = backend.indices_from_host(cols)

    def products(self, values: Array) -> tuple[Product, Product]:
        """Return v ↦ G v and u ↦ Gᵀ u, where G has `values` at these positions.

        Both functions take a vector or a matrix.
        """
        return (
            partial(self._times, values, self.shape[0], self.rows, self.cols),
            partial(self._times, values, self.shape[1], self.cols, self.rows),
        )

    def _times(self, values: Array, m: int, row: Array, col: Array, v: Array) -> Array:
        """Multiply v by the matrix of m rows that has `values` at (`row`, `col`)."""
        backend = self.backend
        if v.ndim == 1:
            return backend.scatter_add(m, row, values * backend.take(v, col))
        if not v.shape[1]:
            return backend.zeros((m, 0))
        columns = (backend.column(v, j) for j in range(v.shape[1]))
        images = [self._times(values, m, row, col, column) for column in columns]
        return backend.xp.stack(images, axis=1)


@singledispatch
def make_pattern(backend: Backend, rows: Array, cols: Array, shape: Shape) -> Pattern:
    """Build the backend's `Pattern` from sorted row and column indices in NumPy."""
    return Pattern(backend, rows, cols, shape)
