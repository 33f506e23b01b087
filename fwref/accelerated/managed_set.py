"""The paper's active set, with the upkeep that floating point and memory call for."""

import numpy as np

from fwref.algorithms.active_set import ActiveSet
from fwref.vectors import Vector
from fwref.vectors.atoms import Atoms, Mixture


class ManagedSet(ActiveSet):
    """An active set that can also rebuild x, merge atoms, and be given new weights."""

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

    def make_room(self) -> None:
        """Where atoms are too many, replace the lighter half by their mean."""
        if not self._atoms.is_full():
            return
        weights = self._backend.to_host(self._alpha).copy()
        slots = sorted(self._atoms.slots(), key=weights.__getitem__)
        weights[slots[len(slots) // 2 :]] = 0
        for slot in slots[: len(slots) // 2]:
            self._set_weight(slot, 0.0)
        if total := float(weights.sum()):
            mean = self._atoms.combine(self._backend.from_host(weights / total))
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
