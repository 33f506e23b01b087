"""A sparse matrix whose positions are fixed while its values change."""

from collections.abc import Callable
from functools import singledispatch

import numpy as np

from fwref.backend.base import Backend
from fwref.backend.home import Array

Product = Callable[[Array], Array]


class Pattern:
    """Distinct positions in an m × n matrix, sorted by row and then by column."""

    def __init__(
        self,
        backend: Backend,
        rows: np.ndarray,
        cols: np.ndarray,
        shape: tuple[int, int],
    ) -> None:
        self.backend, self.shape = backend, shape
        self.rows = backend.indices_from_host(rows)
        self.cols = backend.indices_from_host(cols)

    def products(self, values: Array) -> tuple[Product, Product]:
        """v ↦ G v and u ↦ Gᵀ u, for the matrix G with these values."""
        (m, n), take, add = self.shape, self.backend.take, self.backend.scatter_add
        return (
            lambda v: add(m, self.rows, values * take(v, self.cols)),
            lambda u: add(n, self.cols, values * take(u, self.rows)),
        )


@singledispatch
def make_pattern(
    backend: Backend, rows: np.ndarray, cols: np.ndarray, shape: tuple[int, int]
) -> Pattern:
    """Hold sorted positions from the host. A library may register its own way."""
    return Pattern(backend, rows, cols, shape)
