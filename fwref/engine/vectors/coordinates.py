"""How a vector's numbers are held: as an array, or as a few entries.

Coordinates never change once made. An array of any shape is held flat.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from fwref.engine.backend import Array, Backend
from fwref.engine.backend.for_numpy import ColumnBlock


class SpaceLike(Protocol):
    """What coordinates need to know of their space."""

    backend: Backend
    size: int
    operator: Any
    is_dense: bool
    refresh_every: int


class Coordinates(Protocol):
    """What a `Vector` needs from a way of holding numbers."""

    def plus(self, c: float, other: Any, space: SpaceLike) -> Coordinates:
        """Add c times `other`."""

    def scaled(self, c: float) -> Coordinates:
        """Multiply by c."""

    def dot(self, other: Any, space: SpaceLike) -> Array:
        """Return the inner product, as a float or as a 0-d array on the device."""

    def image(self, space: SpaceLike) -> Array:
        """Return the space's matrix A times these coordinates."""

    def flat(self, space: SpaceLike) -> Array:
        """Return all entries, in an array that must not be changed."""


class Dense:
    """A flat array."""

    __slots__ = ("array",)

    def __init__(self, array: Array) -> None:
        self.array = array

    def plus(self, c: float, other: Any, space: SpaceLike) -> Any:
        if isinstance(other, Dense):
            if c == -1:
                return Dense(self.array - other.array)
            return Dense(space.backend.plus(self.array, c, other.array))
        if not isinstance(other, Entries):
            return other.scaled(c).plus(1.0, self, space)
        return Dense(
            space.backend.add_entries(space.backend.copy(self.array), c, other.entries)
        )

    def scaled(self, c: float) -> Dense:
        return Dense(c * self.array)

    def dot(self, other: Dense | Entries, space: SpaceLike) -> Array:
        if isinstance(other, Dense):
            return space.backend.dot(self.array, other.array)
        return other.dot(self, space)

    def image(self, space: SpaceLike) -> Array:
        # In matrix completion the array holds the observed entries, as images do.
        return space.operator.matvec(self.array) if space.is_dense else self.array

    def flat(self, space: SpaceLike) -> Array:
        return self.array

    def take(self, indices: Array, space: SpaceLike) -> Array:
        """Return the entries at these indices."""
        return space.backend.take(self.array, indices)


class Entries:
    """A few non-zero entries, kept on the host: an atom of the ℓ1 ball, or s - v."""

    __slots__ = ("entries",)

    def __init__(self, entries: dict[int, float]) -> None:
        self.entries = entries

    def plus(
        self, c: float, other: Dense | Entries, space: SpaceLike
    ) -> Dense | Entries:
        if isinstance(other, Dense):
            scaled = -other.array if c == -1 else c * other.array
            return Dense(space.backend.add_entries(scaled, 1.0, self.entries))
        entries = self.entries.copy()
        for j, value in other.entries.items():
            entries[j] = entries.get(j, 0.0) + c * value
        return Entries(entries)

    def scaled(self, c: float) -> Entries:
        return Entries({j: c * value for j, value in self.entries.items()})

    def dot(self, other: Dense | Entries, space: SpaceLike) -> Array:
        if isinstance(other, Dense):
            array, entry = other.array, space.backend.entry
            first, *rest = [
                value * entry(array, j) for j, value in self.entries.items()
            ]
            return sum(rest, first)
        total = 0.0
        for j, value in self.entries.items():
            total += value * other.entries.get(j, 0.0)
        return total

    def image(self, space: SpaceLike) -> Array:
        return space.operator.combine_columns(self.entries)

    def flat(self, space: SpaceLike) -> Array:
        return space.backend.add_entries(
            space.backend.zeros(space.size), 1.0, self.entries
        )


class LazyGradient(Dense):
    """Aᵀ r + l2 x, for the loss's derivative r. `multiply()` computes Aᵀ r.

    The full product waits until an entry is read that `entries_in` has not computed.
    """

    __slots__ = "_known", "_multiply", "_whole", "backend", "l2", "product", "r", "x"

    def __init__(
        self,
        r: Array,
        l2: float,
        x: Array,
        multiply: Callable[[], Array],
        backend: Backend,
    ) -> None:
        self.r, self.l2, self.x, self.backend = r, l2, x, backend
        self._multiply: Callable[[], Array] | None = multiply
        self.product: Array = None  # Aᵀ r, once it is computed
        self._known: tuple[ColumnBlock, np.ndarray] | None = None

    @property
    def array(self) -> Array:
        if self._multiply is not None:
            self._whole = self.product = self._multiply()
            self._multiply = self._known = None
            if self.l2:
                self._whole = self.backend.plus(self.product, self.l2, self.x)
        return self._whole

    def entries_in(self, block: ColumnBlock) -> np.ndarray | None:
        """Compute and cache the gradient's entries at the columns of `block`.

        Return None if x has a nonzero entry outside the block.
        """
        x_in_block = self.x.take(block.indices)
        if np.count_nonzero(x_in_block) != np.count_nonzero(self.x != 0):
            return None
        values = block.transpose @ self.r
        if self.l2:
            values += self.l2 * x_in_block
        self._known = block, values
        return values

    def take(self, indices: Array, space: SpaceLike) -> Array:
        if self._known is not None:
            block, values = self._known
            if (positions := block.positions.take(indices)).min() >= 0:
                return values.take(positions)
        return super().take(indices, space)

    def dot(self, other: Dense | Entries, space: SpaceLike) -> Array:
        """Return the inner product, from the cached entries if they are enough."""
        if self._known is not None:
            block, values = self._known
            if isinstance(other, Entries):
                entries = other.entries
                return self.take([*entries], space) @ [*entries.values()]
            if other.array is self.x:
                return values @ self.x.take(block.indices)
        return super().dot(other, space)
