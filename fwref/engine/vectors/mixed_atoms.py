"""The atoms of a user's oracle that gives single entries, beside a dense start."""

from __future__ import annotations

from fwref.engine.backend import Array
from fwref.engine.vectors.atoms import Atoms, CoordinateAtoms, DenseAtoms
from fwref.engine.vectors.basis import Basis, DenseBasis
from fwref.engine.vectors.coordinates import Dense, Entries
from fwref.engine.vectors.vector import Space, Vector


class MostlyCoordinateAtoms(CoordinateAtoms):
    """Coordinate atoms, and a few others that are kept in a dense store.

    Such an atom also takes a slot here, in which the value is 0.
    """

    holds_any = True

    def __init__(self, space: Space) -> None:
        super().__init__(space, [])
        self._others: Atoms = DenseAtoms(space)
        self._rows: dict[int, int] = {}  # maps a slot here to its slot in `_others`

    def slot_of(self, atom: Vector) -> int:
        coordinates = atom.coordinates()
        if isinstance(coordinates, Entries) and len(coordinates.entries) == 1:
            return super().slot_of(atom)
        row = self._others.slot_of(atom)
        slot = next((s for s, its_row in self._rows.items() if its_row == row), None)
        if slot is None:
            slot = self._claim_slot()
            self.values = self.backend.set_at(self.values, slot, 0.0)
            self._rows[slot] = row
        return slot

    def release(self, slot: int) -> None:
        if slot in self._rows:
            self._others.release(self._rows.pop(slot))
            Atoms.release(self, slot)
        else:
            super().release(slot)

    def copy_to(self, space: Space, slots: list[int]) -> Atoms:
        atoms = MostlyCoordinateAtoms(space)
        for slot in slots:
            atoms.slot_of(Vector(space, self.atom(slot).coordinates()))
        return atoms

    def detached(self) -> Atoms:
        self._others = self._others.detached()
        return super().detached()

    def is_full(self) -> bool:
        return self._others.is_full()

    def atom(self, slot: int) -> Vector:
        if slot in self._rows:
            return self._others.atom(self._rows[slot])
        return super().atom(slot)

    def scores(self, gradient: Vector) -> Array:
        scores = super().scores(gradient)
        if not self._rows:
            return scores
        slots, rows = self._slots_and_rows()
        others = self.backend.take(self._others.scores(gradient), rows)
        return scores + self.backend.scatter_add(self.capacity, slots, others)

    def combine(self, weights: Array) -> Dense:
        total = super().combine(weights)
        if not self._rows:
            return total
        backend, (slots, rows) = self.backend, self._slots_and_rows()
        shares = backend.scatter_add(
            self._others.capacity, rows, backend.take(weights, slots)
        )
        return Dense(total.array + self._others.combine(shares).array)

    def basis(self) -> tuple[Basis, list[int]]:
        if not self._rows:
            return super().basis()
        slots = self.slots()
        return DenseBasis.empty(self.space).extended([*map(self.atom, slots)]), slots

    def _slots_and_rows(self) -> tuple[Array, Array]:
        """Return the slots of the dense atoms, here and in the dense store."""
        place = self.backend.indices_from_host
        return place(list(self._rows)), place(list(self._rows.values()))
