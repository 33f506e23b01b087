"""The paper's active set, with the upkeep that floating point and memory call for."""

from collections.abc import Iterator

import numpy as np

from fwref.engine.domains.atom_record import AtomRecord
from fwref.engine.vectors import Vector
from fwref.engine.vectors.atoms import Atoms, Mixture


class ManagedSet:
    """A fast `ActiveSet`, which can also rebuild x, merge atoms and be reweighted."""

    def __init__(self, start: Mixture) -> None:
        self._atoms, self._alpha = start
        self._backend = self._atoms.backend
        # The slot and weight of each atom that was handed out since the last update.
        self._found: dict[Vector, tuple[int, float]] = {}

    def __len__(self) -> int:
        return len(self._atoms)

    def __iter__(self) -> Iterator[tuple[Vector, float]]:
        alpha = self._backend.to_host(self._alpha).tolist()
        slots = [slot for slot in self._atoms.slots() if alpha[slot] > 0]
        return iter([(self._atoms.atom(slot), alpha[slot]) for slot in slots])

    def recorded_part(self, record: AtomRecord) -> list[tuple[Vector, float]]:
        """Return a witness that x is feasible, from the atoms that are on record."""
        return record.mean(self._atoms, self._backend.to_float64(self._alpha))

    def away_atom(self, grad: Vector, x: Vector) -> tuple[Vector, float]:
        """Return the v in S that minimizes ⟨∇f(x), x − v⟩, and its weight α_v."""
        return self._extreme(grad, x, 1)

    def best_atom(self, grad: Vector, x: Vector) -> tuple[Vector, float]:
        """Return the u in S that maximizes ⟨∇f(x), x − u⟩, and its weight α_u."""
        return self._extreme(grad, x, -1)

    def _extreme(self, grad: Vector, x: Vector, sign: int) -> tuple[Vector, float]:
        space = self._atoms.space
        if not (type(grad) is type(x) is Vector and grad.space is x.space is space):
            grad, x = space.as_vector(grad, "the gradient"), space.as_vector(x, "x")
        atom, slot, weight = self._atoms.extreme(self._alpha, grad, x, sign)
        self._found[atom] = slot, weight
        return atom, weight

    def move_toward(self, s: Vector, gamma: float) -> None:
        """A Frank-Wolfe step: α ← (1 − γ) α, then α_s ← α_s + γ."""
        self._alpha = (1 - gamma) * self._alpha
        if gamma == 1:
            for slot in self._atoms.slots():
                self._atoms.release(slot)
        self._add(s, gamma)

    def move_away(self, v: Vector, gamma: float, gamma_max: float) -> None:
        """An away step: α ← (1 + γ) α, then α_v ← α_v − γ."""
        slot, alpha_v = self._find(v)
        self._alpha = (1 + gamma) * self._alpha
        is_drop = gamma == gamma_max
        self._set_weight(slot, 0.0 if is_drop else (1 + gamma) * alpha_v - gamma)

    def transfer(self, v: Vector, s: Vector, gamma: float) -> None:
        """A pairwise step: α_v ← α_v − γ and α_s ← α_s + γ."""
        slot, alpha_v = self._find(v)
        self._set_weight(slot, alpha_v - gamma)
        self._add(s, gamma)

    def _find(self, v: Vector) -> tuple[int, float]:
        """Return the slot and the weight of an atom."""
        if isinstance(v, Vector) and v in self._found:
            return self._found[v]
        slot = self._add(v, 0.0)
        return slot, float(self._backend.entry(self._alpha, slot))

    def _add(self, s: Vector, weight: float) -> int:
        """Add `weight` to α_s, and return the slot of s. A new s joins S."""
        s = self._atoms.space.as_vector(s, "an atom")
        slot, self._found = self._atoms.slot_of(s), {}
        if slot >= self._alpha.shape[0]:
            self._alpha = self._atoms.padded(self._alpha)
        self._alpha = self._backend.add_at(self._alpha, slot, weight)
        return slot

    def _set_weight(self, slot: int, weight: float) -> None:
        """Give the atom in a slot this weight. At 0 it leaves S."""
        self._found = {}
        self._alpha = self._backend.set_at(self._alpha, slot, max(weight, 0.0))
        if weight <= 0:
            self._atoms.release(slot)

    def point(self, x: Vector) -> Vector:
        """Return Σ α_v v, which is x without its drift. It keeps the image of x."""
        return x.rounded_to(self._atoms.rebuild(self._alpha, x))

    def sizes(self) -> Vector | None:
        """Return Σ α_v |v|, which sets the rounding of x where atoms cancel."""
        sizes = self._atoms.sizes(self._alpha)
        return None if sizes is None else Vector(self._atoms.space, sizes)

    def normalize(self) -> None:
        """Undo the drift in Σ α_v = 1."""
        self._alpha = self._alpha / self._backend.total(self._alpha)

    def gives(self, x: Vector, rtol: float) -> bool:
        """Return whether x is Σ α_v v and the weights sum to 1, to within `rtol`."""
        backend, flat, slots = self._backend, x.flat(), self._atoms.slots()
        try:
            error = backend.xp.max(abs(self.point(x).flat() - flat))
            size = backend.xp.max(abs(flat) + abs(self._atoms.atom(slots[0]).flat()))
            excess = abs(backend.total(self._alpha) - 1)
        except (ValueError, RuntimeError, TypeError, LookupError):
            return False  # an interrupt has left the set half updated
        return bool(error <= rtol * size) and float(excess) <= rtol

    def make_room(self, record: AtomRecord | None = None) -> None:
        """Where atoms are too many, replace the lighter half by their mean."""
        if not self._atoms.is_full():
            return
        weights = self._backend.to_host(self._alpha).copy()
        slots = sorted(self._atoms.slots(), key=weights.__getitem__)
        weights[slots[len(slots) // 2 :]] = 0
        weights /= (total := float(weights.sum())) or 1
        # The mean comes first, since a store may forget an atom when its slot is freed.
        mean = self._atoms.combine(self._backend.from_host(weights))
        if record is not None:
            record.mean(self._atoms, weights)
        for slot in slots[: len(slots) // 2]:
            self._set_weight(slot, 0.0)
        if total:
            self._add(Vector(self._atoms.space, mean), total)

    @property
    def atoms(self) -> Atoms:
        """The store, in which each atom has a slot."""
        return self._atoms

    def include(self, atom: Vector) -> int:
        """Return an atom's slot. A new atom has weight 0, so `reweigh` must follow."""
        return self._add(atom, 0.0)

    def weights_at(self, slots: np.ndarray) -> np.ndarray:
        """Return the weights of all atoms on the host, in the order of `slots`."""
        weights = self._backend.to_float64(self._alpha)[slots]
        return weights / weights.sum()

    def scores(self, v: Vector) -> np.ndarray:
        """Return ⟨v, atom⟩ for each slot, on the host."""
        return self._backend.to_float64(self._atoms.scores(v))

    def combine(self, slots: np.ndarray, weights: np.ndarray) -> Vector:
        """Return the point that the atoms in these slots give with these weights."""
        alpha = np.bincount(slots, weights, self._atoms.capacity)
        return Vector(
            self._atoms.space, self._atoms.combine(self._backend.from_host(alpha))
        )

    def reweigh(self, slots: np.ndarray, weights: np.ndarray) -> None:
        """Give all atoms, which are in these slots, new weights. At 0 they leave."""
        alpha = np.bincount(slots, weights, self._atoms.capacity)
        self._alpha, self._found = self._backend.from_host(alpha), {}
        for slot in slots[weights == 0].tolist():
            self._atoms.release(slot)

    def replace(self, mixture: Mixture) -> None:
        """Discard the atoms and weights, and hold these instead."""
        (self._atoms, self._alpha), self._found = mixture, {}

    def hand_over(self) -> Mixture:
        """Return the atoms and weights for a result, free of the run's data."""
        return Mixture(self._atoms.detached(), self._alpha)
