"""A few atoms on the host, whose weights the corrective method optimizes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from fwref.backend.matrix import Columns, DenseMatrix
from fwref.backend.scipy_sparse import one_entry_a_row
from fwref.vectors.coordinates import Dense
from fwref.vectors.vector import Space, Vector


@dataclass(frozen=True)
class Basis:
    """Atoms as the rows of a host matrix, and their inner products.

    Multiples of unit vectors also have their `indices` and `values`.
    """

    space: Space
    rows: Any
    gram: Any
    indices: np.ndarray | None = None
    values: np.ndarray | None = None
    # Dense atoms, which keep their images from pass to pass.
    vectors: tuple[Vector, ...] = ()

    @staticmethod
    def empty(space: Space) -> Basis:
        """No dense atoms yet."""
        return Basis(space, np.zeros((0, space.size)), np.zeros((0, 0)))

    @staticmethod
    def of_entries(space: Space, indices: np.ndarray, values: np.ndarray) -> Basis:
        """Multiples of unit vectors."""
        rows = one_entry_a_row(indices, values, space.size)
        # Without its empty columns, the product does not take time of order p.
        narrow = one_entry_a_row(
            np.unique(indices, return_inverse=True)[1], values, values.size
        )
        return Basis(space, rows, narrow @ narrow.T, indices, values)

    def extended(self, atoms: list[Vector]) -> Basis:
        """With more dense atoms."""
        to_host, k = self.space.backend.to_host, len(self.vectors)
        rows = np.vstack([self.rows, *(to_host(atom.flat()) for atom in atoms)])
        gram = np.pad(self.gram, (0, len(atoms)))
        gram[k:] = rows[k:] @ rows.T
        gram[:, k:] = gram[k:].T
        return Basis(self.space, rows, gram, vectors=(*self.vectors, *atoms))

    def subset(self, kept: list[int]) -> Basis:
        """With some of the dense atoms."""
        if len(kept) == len(self.vectors):
            return self
        vectors = tuple(self.vectors[i] for i in kept)
        return Basis(
            self.space, self.rows[kept], self.gram[kept][:, kept], vectors=vectors
        )

    def point(self, weights: np.ndarray) -> Vector:
        """Σ wₖ atomₖ."""
        flat = self.space.backend.from_host(weights @ self.rows)
        return Vector(self.space, Dense(flat))

    def images(self) -> Columns:
        """The matrix whose columns are the atoms' images."""
        if self.indices is not None:
            return self.space.operator.scaled_columns(self.indices, self.values)
        backend = self.space.backend
        return DenseMatrix(
            backend, backend.xp.stack([v.image() for v in self.vectors]).T
        )
