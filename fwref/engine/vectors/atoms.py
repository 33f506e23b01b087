"""Atoms stacked in arrays, so that one operation scores or combines them all.

Each atom has a slot. The arrays grow by doubling and freed slots are used again, so
their shapes seldom change, and JAX seldom compiles.
"""

from __future__ import annotations

import copy
import heapq
import math
from abc import ABC, abstractmethod
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from fwref.engine.backend import Array
from fwref.engine.vectors.basis import Basis, DenseBasis, EntryBasis
from fwref.engine.vectors.coordinates import Dense, Entries
from fwref.engine.vectors.vector import Space, Vector

_FIRST_CAPACITY = 16  # enough for a short run, which then never resizes
# Two atoms are one if they differ by at most this many units of the last place.
_ULPS = 8
# A fingerprint is a normal sample, and never this many deviations from its mean.
_DEVIATIONS = 8
# Two fresh computations of one mixture agree to this many such units.
ULPS_OF_MIXTURE = 100


class Mixture(NamedTuple):
    """Atoms, and a weight for each of their slots."""

    atoms: Atoms
    weights: Array


class Atoms(ABC):
    """A set of atoms. A free slot holds stale numbers, so give it weight 0."""

    # The most atoms that memory and the search for an away atom should bear.
    limit = math.inf
    # Whether any vector can join them.
    holds_any = False

    def __init__(self, space: Space) -> None:
        self.space, self.backend = space, space.backend
        self.capacity = 0
        self._free: list[int] = []
        self.version = 0  # it grows whenever an atom joins or leaves

    def __len__(self) -> int:
        return self.capacity - len(self._free)

    def slots(self) -> list[int]:
        """The slots in use."""
        return sorted(set(range(self.capacity)).difference(self._free))

    def holding(self, atom: Vector) -> Mixture:
        """Add an atom, and return the mixture in which it has all the weight."""
        slot, backend = self.slot_of(atom), self.backend
        return Mixture(self, backend.set_at(backend.zeros(self.capacity), slot, 1.0))

    def is_full(self) -> bool:
        """Whether some atoms should be merged before another joins."""
        return self.capacity - len(self._free) >= self.limit

    def detached(self) -> Atoms:
        """Return the same atoms, without a reference to the run's data."""
        atoms = copy.copy(self)
        atoms.space = Space(self.backend, self.space.shape)
        return atoms

    def extreme(
        self, weights: Array, gradient: Vector, x: Vector, sign: int
    ) -> tuple[Vector, int, float]:
        """Return the active atom v that maximizes sign · ⟨gradient, v⟩.

        With sign = 1 that is the away atom. The result is v, its slot and its weight.
        From a device, ⟨gradient, x⟩ is read in the same transfer, and cached in x.
        """
        backend, scores = self.backend, self.scores(gradient)
        scores = backend.where_weighted(weights, scores if sign > 0 else -scores)
        best = self._argmax(scores)
        if backend.on_host:
            slot = int(best)
            weight, score = weights.item(slot), scores.item(slot)
        else:
            wanted = best, backend.pick(weights, best), backend.pick(scores, best)
            position, weight, score, of_x = backend.read(
                *wanted, self.space.dot(gradient, x)
            )
            slot = int(position)
            x.remember_inner(gradient, of_x)
        return self.atom(slot).remember_inner(gradient, sign * score), slot, weight

    def release(self, slot: int) -> None:
        """Remove an atom, and free its slot."""
        self.version += 1
        heapq.heappush(self._free, slot)

    def padded(self, array: Array) -> Array:
        """Extend an array with a row for each slot by zeros, to the capacity."""
        return self.backend.padded(array, self.capacity)

    def _claim_slot(self) -> int:
        """Return the lowest free slot, growing the arrays if there is none."""
        self.version += 1
        if not self._free:
            capacity = max(_FIRST_CAPACITY, 2 * self.capacity)
            self._free.extend(range(self.capacity, capacity))
            self.capacity = capacity
            self._grow()
        return heapq.heappop(self._free)

    @abstractmethod
    def _grow(self) -> None:
        """Pad the arrays to the capacity."""

    @abstractmethod
    def copy_to(self, space: Space, slots: list[int]) -> Atoms:
        """Copy some atoms into the first slots of a new store, for another run."""

    @abstractmethod
    def slot_of(self, atom: Vector) -> int:
        """Return the slot of an atom, which is added if it is new."""

    @abstractmethod
    def atom(self, slot: int) -> Vector:
        """The atom in a slot."""

    @abstractmethod
    def scores(self, gradient: Vector) -> Array:
        """The inner product of `gradient` with the atom in each slot."""

    @abstractmethod
    def combine(self, weights: Array) -> Dense:
        """The sum of the atoms, with a weight for each slot."""

    @abstractmethod
    def basis(self) -> tuple[Basis, list[int]]:
        """All atoms on the host, and the slot of each."""

    def sizes(self, weights: Array) -> Dense | None:
        """Return the weighted sum of the atoms' absolute values, if they can cancel."""
        return None

    def rebuild(self, weights: Array, x: Vector) -> Dense:
        """Return the weighted sum of the atoms, given an x that is nearly equal."""
        return self.combine(weights)

    def _argmax(self, scores: Array) -> Array:
        """The slot with the largest score."""
        return self.backend.argmax(scores)


class CoordinateAtoms(Atoms):
    """Multiples of unit vectors, each an index and a value."""

    def __init__(self, space: Space, entries: list[tuple[int, float]]) -> None:
        super().__init__(space)
        self._entries = dict(enumerate(entries))
        self._slots = {entry: slot for slot, entry in self._entries.items()}
        backend, count = self.backend, len(entries)
        self.capacity = max(backend.first_length, 1 << (count - 1).bit_length())
        self._free.extend(range(count, self.capacity))
        # The free slots are filled here, so the device sees no length but the capacity.
        entries = entries + [(0, 0.0)] * len(self._free)
        self.indices = backend.indices_from_host([j for j, _ in entries])
        self.values = backend.from_host([value for _, value in entries])

    def _grow(self) -> None:
        self.indices, self.values = self.padded(self.indices), self.padded(self.values)

    def slot_of(self, atom: Vector) -> int:
        (entry,) = atom.coordinates().entries.items()
        slot = self._slots.get(entry)
        if slot is None:
            slot = self._slots[entry] = self._claim_slot()
            self._entries[slot] = entry
            self.indices = self.backend.set_at(self.indices, slot, entry[0])
            self.values = self.backend.set_at(self.values, slot, entry[1])
        return slot

    def release(self, slot: int) -> None:
        del self._slots[self._entries.pop(slot)]
        if self.backend.on_host:  # a screened gradient always has entry 0 at hand
            self.indices[slot] = 0
        super().release(slot)

    def copy_to(self, space: Space, slots: list[int]) -> Atoms:
        return CoordinateAtoms(space, [self._entries[slot] for slot in slots])

    def value(self, slot: int) -> float:
        return self._entries[slot][1]

    def atom(self, slot: int) -> Vector:
        j, value = self._entries[slot]
        return Vector(self.space, Entries({j: value}))

    def scores(self, gradient: Vector) -> Array:
        return gradient.take(self.indices) * self.values

    def basis(self) -> tuple[Basis, list[int]]:
        indices, values = map(np.array, zip(*self._entries.values(), strict=True))
        return EntryBasis(self.space, indices, values), list(self._entries)

    def _argmax(self, scores: Array) -> Array:
        # Ties go to the lowest coordinate, whichever slot it has.
        return self.backend.argmax_by_rank(scores, self.indices)

    def combine(self, weights: Array) -> Dense:
        size, values = self.space.size, weights * self.values
        return Dense(self.backend.scatter_add(size, self.indices, values))

    def rebuild(self, weights: Array, x: Vector) -> Dense:
        """Return the weighted sum, but keep the entries of x where its terms cancel."""
        size, sums = self.space.size, self.combine(weights).array
        terms = weights * abs(self.values)
        abs_sums = self.backend.scatter_add(size, self.indices, terms)
        # If atoms of opposite sign share an entry, their sum loses digits that x still
        # has. The factor 4 accepts a sum that has lost at most two bits.
        return Dense(self.backend.xp.where(abs_sums > 4 * abs(sums), x.flat(), sums))


class DenseAtoms(Atoms):
    """Arbitrary atoms, as the rows of a matrix.

    An atom is found by its fingerprint, the inner product with a fixed random vector,
    so that only one number leaves the device. Atoms that differ by rounding alone, as
    those of an LP solver do, count as one.
    """

    holds_any = True
    # The last basis, so that an atom comes to the host once, and each slot's row in it.
    _on_host: tuple[DenseBasis, dict[int, int]] | None = None

    def __init__(self, space: Space, entries: int | None = None) -> None:
        super().__init__(space)
        self.rows = self.backend.zeros((0, space.size))
        self._entries = entries or space.size  # the numbers stored for each atom
        # Many times the atoms that any point needs, within 2²⁵ numbers of memory.
        max_atoms = min(max(1024, 8 * space.size), 2**25 // self._entries)
        self.limit = 1 << max(64, max_atoms).bit_length() - 1
        self._max_abs = self.backend.zeros(space.size)  # each entry's largest size
        self._fingerprint_vector = self.backend.random(space.size, seed=0)
        self._fingerprints: dict[int, float] = {}
        self._buckets: defaultdict[str, list[int]] = defaultdict(list)

    def _grow(self) -> None:
        self.rows = self.padded(self.rows)

    def slot_of(self, atom: Vector) -> int:
        """Return the slot of an atom equal to this one up to rounding, or add it.

        Only atoms with nearly the same fingerprint are compared entry by entry.
        """
        backend, row = self.backend, atom.flat()
        fingerprint, norm2 = backend.read(
            backend.dot(self._fingerprint_vector, row), backend.dot(row, row)
        )
        rounding = _ULPS * backend.eps * math.sqrt(norm2)
        for slot in self._buckets.get(_bucket(fingerprint), ()):
            if abs(self._fingerprints[slot] - fingerprint) <= _DEVIATIONS * rounding:
                error = self.atom(slot).flat() - row
                # The norm would miss an entry in small units, so each entry is also
                # compared with the largest value that it has had.
                excess = backend.xp.max(abs(error) - 1000 * backend.eps * self._max_abs)
                distance2, excess = backend.read(backend.dot(error, error), excess)
                if distance2 <= rounding * rounding and excess <= 0:
                    return slot
        return self._insert(row, fingerprint)

    def _insert(self, row: Array, fingerprint: float) -> int:
        slot = self._claim_slot()
        self._store(slot, row)
        self._max_abs = self.backend.xp.maximum(self._max_abs, abs(row))
        self._fingerprints[slot] = fingerprint
        self._buckets[_bucket(fingerprint)].append(slot)
        return slot

    def _store(self, slot: int, row: Array) -> None:
        self.rows = self.backend.set_at(self.rows, slot, row)

    def _empty_like(self, space: Space) -> DenseAtoms:
        """Return an empty store of the same kind."""
        return DenseAtoms(space)

    def copy_to(self, space: Space, slots: list[int]) -> Atoms:
        atoms = self._empty_like(space)
        for slot in slots:
            atoms._insert(self.atom(slot).flat(), self._fingerprints[slot])
        return atoms

    def release(self, slot: int) -> None:
        key = _bucket(self._fingerprints.pop(slot))
        self._buckets[key].remove(slot)
        if not self._buckets[key]:
            del self._buckets[key]
        if self._on_host is not None:
            _, row_of_slot = self._on_host
            row_of_slot.pop(slot, None)
        super().release(slot)

    def basis(self) -> tuple[Basis, list[int]]:
        """Return all atoms on the host, and their slots. Only new atoms are copied."""
        basis, row_of_slot = self._on_host or (DenseBasis.empty(self.space), {})
        new = sorted(set(self.slots()).difference(row_of_slot))
        kept = basis.subset(list(row_of_slot.values()))
        basis = kept.extended([*map(self.atom, new)])
        slots = [*row_of_slot, *new]
        self._on_host = basis, {slot: row for row, slot in enumerate(slots)}
        return basis, slots

    def detached(self) -> Atoms:
        self._on_host = None
        return super().detached()

    def atom(self, slot: int) -> Vector:
        row = self.backend.copy(self.backend.entry(self.rows, slot))
        return Vector(self.space, Dense(row))

    def scores(self, gradient: Vector) -> Array:
        return self.rows @ gradient.flat()

    def combine(self, weights: Array) -> Dense:
        return Dense(weights @ self.rows)

    def sizes(self, weights: Array) -> Dense:
        return Dense(weights @ abs(self.rows))


def _bucket(fingerprint: float) -> str:
    """Round a fingerprint to five digits, so that nearly equal ones share a key."""
    return f"{fingerprint:.4e}"
