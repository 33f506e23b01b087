"""Atoms that are mostly zeros, such as permutations, and the choice of a store."""

import numpy as np

from fwref.engine.backend import Array
from fwref.engine.backend.scipy_sparse import GrowingRows
from fwref.engine.vectors.atoms import Atoms, DenseAtoms, Mixture
from fwref.engine.vectors.coordinates import Dense, Entries
from fwref.engine.vectors.mixed_atoms import MostlyCoordinateAtoms
from fwref.engine.vectors.vector import Space, Vector

# A sparse product costs about five times as much for each entry, and on short vectors
# its call costs more than a whole dense one.
_MAX_DENSITY, _MIN_SIZE = 1 / 8, 256


class SparseAtoms(DenseAtoms):
    """NumPy atoms as the rows of a sparse matrix. They are found as dense ones are."""

    def __init__(self, space: Space, entries: int) -> None:
        super().__init__(space, entries)
        self._matrix = GrowingRows(space.size, space.backend.dtype)
        self._row_of = np.zeros(0, int)  # for each slot; row 0 is empty

    def _grow(self) -> None:
        self._row_of = self.padded(self._row_of)

    def _store(self, slot: int, row: Array) -> None:
        """Append an atom's nonzeros. If the matrix is full, drop freed rows first."""
        indices = np.flatnonzero(row != 0)
        if not self._matrix.has_room(indices.size):
            self._row_of = self._matrix.keep(self._row_of, indices.size)
        self._row_of[slot] = self._matrix.append(indices, row[indices])

    def release(self, slot: int) -> None:
        self._row_of[slot] = 0
        super().release(slot)

    def _empty_like(self, space: Space) -> DenseAtoms:
        return SparseAtoms(space, self._entries)

    def atom(self, slot: int) -> Vector:
        return Vector(self.space, Dense(self._matrix.row(self._row_of[slot])))

    def scores(self, gradient: Vector) -> Array:
        return (self._matrix.rows @ gradient.flat())[self._row_of]

    def combine(self, weights: Array) -> Dense:
        return Dense(self._matrix.transpose @ self._by_row(weights))

    def sizes(self, weights: Array) -> Dense:
        return Dense(abs(self._matrix.transpose.copy()) @ self._by_row(weights))

    def _by_row(self, weights: Array) -> Array:
        """Put the weights of the slots in the order of the matrix's rows."""
        by_row = np.bincount(self._row_of, weights, self._matrix.rows.shape[0])
        return self.backend.cast(by_row)


def store_for(example: Vector) -> Atoms:
    """Return an empty store for any atoms, of a kind that suits `example`."""
    space, coordinates = example.space, example.coordinates()
    if isinstance(coordinates, Entries) and len(coordinates.entries) == 1:
        return MostlyCoordinateAtoms(space)
    if space.backend.on_host and space.size >= _MIN_SIZE:
        entries = int(np.count_nonzero(example.flat()))
        if entries <= _MAX_DENSITY * space.size:
            return SparseAtoms(space, max(entries, 1))
    return DenseAtoms(space)


def as_only_atom(x: Vector, example: Vector) -> Mixture:
    """Return x as an atom of weight 1, in a store that suits atoms like `example`."""
    store = store_for(example)
    if isinstance(store, MostlyCoordinateAtoms):
        point = x.space.backend.to_host(x.flat())
        if np.count_nonzero(point) <= 1:
            j = int(abs(point).argmax())
            x = Vector(x.space, Entries({j: float(point[j])}))
    return store.holding(x)
