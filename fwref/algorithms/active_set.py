"""The active set of Algorithms 4 and 5, with the updates of the paper's Appendix A."""

from fwref.vectors import Vector
from fwref.vectors.atoms import Mixture


class ActiveSet:
    """S_t and α_t: the atoms whose convex combination is x_t, and their weights."""

    def __init__(self, start: Mixture) -> None:
        self._atoms, self._alpha = start
        self._backend = self._atoms.backend
        # The slot and weight of each atom that was handed out since the last update.
        self._found: dict[Vector, tuple[int, float]] = {}

    def __len__(self) -> int:
        return len(self._atoms)

    def away_atom(self, grad: Vector, x: Vector) -> tuple[Vector, float]:
        """Return the v in S that minimizes ⟨∇f(x), x − v⟩, and its weight α_v."""
        v, slot, alpha_v = self._atoms.extreme(self._alpha, grad, x, 1)
        self._found[v] = slot, alpha_v
        return v, alpha_v

    def best_atom(self, grad: Vector, x: Vector) -> tuple[Vector, float]:
        """Return the u in S that maximizes ⟨∇f(x), x − u⟩, and its weight α_u."""
        u, slot, alpha_u = self._atoms.extreme(self._alpha, grad, x, -1)
        self._found[u] = slot, alpha_u
        return u, alpha_u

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
        if v in self._found:
            return self._found[v]
        slot = self._add(v, 0.0)
        return slot, float(self._backend.entry(self._alpha, slot))

    def _add(self, s: Vector, weight: float) -> int:
        """Add `weight` to α_s, and return the slot of s. A new s joins S."""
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
