"""An active set for each problem: atoms in slots, and a weight for each slot."""

from typing import NamedTuple

from fwref.engine.backend import Array, Backend
from fwref.engine.domains.oracle import feasibility_rtol


class ActiveSets(NamedTuple):
    """Each problem's weights, and its atoms (problems, slots, p) unless implied."""

    weights: Array
    atoms: Array = None


class ListedSlots:
    """Operations on active sets that store their atoms. A slot of weight 0 is free."""

    def __init__(self, backend: Backend, limit: int) -> None:
        self._backend, self._xp, self.limit = backend, backend.xp, limit

    def split(self, x: Array) -> ActiveSets:
        """Return active sets that represent x. Here each x is its own only atom."""
        return ActiveSets(self._xp.ones_like(x[:, :1]), x[:, None, :])

    def scores(self, S: ActiveSets, gradient: Array) -> Array:
        """Return ⟨gradient, v⟩ for the atom v in each slot."""
        return self._backend.row_dot(S.atoms, gradient[:, None, :])[..., 0]

    def combine(self, S: ActiveSets, weights: Array) -> Array:
        """Return each problem's combination of its atoms with these weights."""
        return (weights[:, None, :] @ S.atoms)[:, 0, :]

    def admit(self, S: ActiveSets, s: Array) -> tuple[ActiveSets, Array]:
        """Return S with a slot for each problem's atom s, and a mask of that slot.

        It is the slot of an active atom that equals s up to rounding, or else a free
        one. Slots are added, or atoms merged, if a problem has none free.
        """
        backend, xp = self._backend, self._xp
        if xp.any(xp.all(S.weights > 0, axis=1)):
            S = self._grown(S) if S.weights.shape[1] < self.limit else self._merged(S)
        is_used, new = S.weights > 0, s[:, None, :]
        # Atoms that differ by a few ulps, as an LP solver's do, are one.
        is_same = xp.all(abs(S.atoms - new) <= 8 * backend.eps * abs(new), axis=2)
        preference = 2 * backend.cast(is_same & is_used) + backend.cast(~is_used)
        slot = self.argmax_mask(preference)
        return S._replace(atoms=xp.where(slot[:, :, None], new, S.atoms)), slot

    def argmax_mask(self, scores: Array) -> Array:
        """Return a mask that marks the first largest score in each row."""
        best = self._xp.argmax(scores, axis=1, keepdims=True)
        return self._backend.arange(scores.shape[1]) == best

    def _grown(self, S: ActiveSets) -> ActiveSets:
        """Return S with twice as many slots, up to the limit. The new ones are free."""
        xp, slots = self._xp, S.weights.shape[1]
        added = min(self._backend.rounded_size(2 * slots), self.limit) - slots
        first_slot_repeated = 0 * self._backend.arange(added)
        weights, atoms = (xp.take(array, first_slot_repeated, axis=1) for array in S)
        return ActiveSets(
            xp.concat([S.weights, 0 * weights], axis=1),
            xp.concat([S.atoms, atoms], axis=1),
        )

    def _merged(self, S: ActiveSets) -> ActiveSets:
        """Free a slot in each full active set, by merging its two lightest atoms."""
        xp, is_full = self._xp, self._xp.all(S.weights > 0, axis=1, keepdims=True)
        lightest = self.argmax_mask(-S.weights) & is_full
        # −2 is below every negated weight, so the lightest atom is not chosen again.
        next_lightest = self.argmax_mask(xp.where(lightest, -2.0, -S.weights)) & is_full
        pair_weights = xp.where(lightest | next_lightest, S.weights, 0.0)
        total = self._backend.row_sum(pair_weights)
        mean = self.combine(S, pair_weights / total)[:, None, :]
        weights = xp.where(lightest, 0.0, xp.where(next_lightest, total, S.weights))
        return ActiveSets(weights, xp.where(next_lightest[:, :, None], mean, S.atoms))


class CoordinateSlots(ListedSlots):
    """Operations on active sets of a simplex or ℓ1 ball. Each vertex has a slot."""

    def __init__(
        self, backend: Backend, size: int, values: list[float], has_origin: bool
    ) -> None:
        """The vertices are c eᵢ for each c in `values`, and 0 if `has_origin`."""
        super().__init__(backend, size * len(values) + has_origin)
        self._values, self._has_origin = backend.from_host(values), has_origin
        self._radius, self._size = abs(values[0]), size

    def _as_slots(self, entries: Array, origin: Array) -> Array:
        """Flatten (problems, size, values) into slots, with the atom 0 last."""
        slots = self._xp.reshape(entries, (entries.shape[0], -1))
        return self._xp.concat([slots, origin], axis=1) if self._has_origin else slots

    def split(self, x: Array) -> ActiveSets:
        """Return active sets that write each x as a mixture of the set's vertices.

        Unspent weight goes to the atom 0. An ℓ1 ball has no such atom, so there it goes
        in halves to the two opposite vertices of x's largest entry.
        """
        backend, xp = self._backend, self._xp
        weights = backend.positive_part(x[:, :, None] / self._values)
        unspent = 1 - backend.row_sum(abs(x)) / self._radius
        unspent = xp.where(unspent > feasibility_rtol(backend), unspent, 0.0)
        if self._values.shape[0] == 2:  # an ℓ1 ball
            at_largest_entry = backend.cast(self.argmax_mask(abs(x)))
            weights = weights + (at_largest_entry * unspent / 2)[:, :, None]
        return ActiveSets(self._as_slots(weights, unspent))

    def scores(self, S: ActiveSets, gradient: Array) -> Array:
        return self._as_slots(gradient[:, :, None] * self._values, 0 * gradient[:, :1])

    def combine(self, S: ActiveSets, weights: Array) -> Array:
        shape = weights.shape[0], self._size, -1
        without_origin = weights[:, : self.limit - self._has_origin]
        return self._xp.reshape(without_origin, shape) @ self._values

    def admit(self, S: ActiveSets, s: Array) -> tuple[ActiveSets, Array]:
        """Return S, which has a slot for every vertex, and a mask of the slot of s."""
        return S, self.split(s).weights > 0.5
