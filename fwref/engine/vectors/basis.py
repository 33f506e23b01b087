"""A few atoms on the host, whose weights the corrective method optimizes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Protocol

import numpy as np

from fwref.engine.backend import Array
from fwref.engine.backend.base import zero_padded
from fwref.engine.backend.matrix import Columns, DenseMatrix
from fwref.engine.backend.scipy_sparse import one_entry_a_row, scaled_columns
from fwref.engine.vectors.coordinates import Dense
from fwref.engine.vectors.vector import Space, Vector

_LARGEST_DENSE_GRAM = 256


class Basis(Protocol):
    """Atoms as the `rows` of a host matrix, and their inner products."""

    space: Space
    gram: Array

    @property
    def rows(self) -> Array:
        """A row for each atom."""

    def point(self, weights: np.ndarray) -> Dense:
        """Σ wₖ atomₖ."""

    def images(self) -> Columns:
        """Return the matrix whose first columns are A s, for each atom s.

        Columns of zeros may follow, so that JAX meets only a few different shapes.
        """

    def host_images(self) -> Callable[[Array], Array]:
        """Return a picklable function that maps rows of A to those rows of `images`."""


class EntryBasis:
    """Multiples of unit vectors."""

    def __init__(self, space: Space, indices: np.ndarray, values: np.ndarray) -> None:
        self.space, self._indices, self._values = space, indices, values
        if indices.size <= _LARGEST_DENSE_GRAM:
            self.gram = (indices[:, None] == indices) * np.outer(values, values)
        else:  # without its empty columns, the product does not take time of order p
            places = np.unique(indices, return_inverse=True)[1]
            narrow = one_entry_a_row(places, values, values.size)
            self.gram = narrow @ narrow.T

    @cached_property
    def rows(self) -> Array:
        return one_entry_a_row(self._indices, self._values, self.space.size)

    def point(self, weights: np.ndarray) -> Dense:
        flat = np.bincount(self._indices, weights * self._values, self.space.size)
        return Dense(self.space.backend.from_host(flat))

    def images(self) -> Columns:
        width = self.space.backend.doubled_size(self._indices.size)
        return self.space.operator.scaled_columns(
            zero_padded(self._indices, width), zero_padded(self._values, width)
        )

    def host_images(self) -> Callable[[Array], Array]:
        factors = self._values.astype(self.space.backend.dtype_name)
        return partial(scaled_columns, indices=self._indices, factors=factors)


@dataclass
class DenseBasis:
    """Any atoms. They keep their images from pass to pass."""

    space: Space
    rows: np.ndarray
    gram: Array
    vectors: tuple[Vector, ...] = ()

    @staticmethod
    def empty(space: Space) -> DenseBasis:
        return DenseBasis(space, np.zeros((0, space.size)), np.zeros((0, 0)))

    def extended(self, atoms: list[Vector]) -> DenseBasis:
        """Return a basis with these atoms appended, and its Gram matrix extended."""
        to_host, k = self.space.backend.to_host, len(self.vectors)
        rows = np.vstack([self.rows, *(to_host(atom.flat()) for atom in atoms)])
        gram = np.pad(self.gram, (0, len(atoms)))
        gram[k:] = rows[k:] @ rows.T
        gram[:, k:] = gram[k:].T
        return DenseBasis(self.space, rows, gram, vectors=(*self.vectors, *atoms))

    def subset(self, kept: list[int]) -> DenseBasis:
        """Return a basis of the atoms at the positions `kept`."""
        if len(kept) == len(self.vectors):
            return self
        vectors = tuple(self.vectors[i] for i in kept)
        return DenseBasis(
            self.space, self.rows[kept], self.gram[kept][:, kept], vectors=vectors
        )

    def point(self, weights: np.ndarray) -> Dense:
        return Dense(self.space.backend.from_host(weights @ self.rows))

    def images(self) -> Columns:
        backend, images = self.space.backend, [v.image() for v in self.vectors]
        if spare := backend.doubled_size(len(images)) - len(images):
            images += [backend.xp.zeros_like(images[0])] * spare
        return DenseMatrix(backend, backend.xp.stack(images).T)

    def host_images(self) -> Callable[[Array], Array]:
        return partial(_times, self.rows.T.astype(self.space.backend.dtype_name))


def _times(atoms: np.ndarray, rows: Array) -> Array:
    return rows @ atoms
