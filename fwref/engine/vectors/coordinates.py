"""How a vector's numbers are held: as an array, or as a few entries.

Coordinates never change once made. An array of any shape is held flat.
"""

from __future__ import annotations

from typing import Any, Protocol

from fwref.engine.backend import Array, Backend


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
