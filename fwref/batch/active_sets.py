"""An active set for each problem: atoms in slots, and a weight for each slot."""

from typing import NamedTuple

from fwref.backend import Array, Backend
from fwref.domains.oracle import feasibility_rtol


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
        """Return S with a slot for each atom s, and a mask that marks that slot."""
        backend, xp = self._backend, self._xp
        if xp.any(xp.all(S.weights > 0, axis=1)):
            S = self._grown(S) if S.weights.shape[1] < self.limit else self._merged(S)
        is_used, new = S.weights > 0, s[:, None, :]
        is_same = xp.all(abs(S.atoms - new) <= 8 * backend.eps * abs(new), axis=2)
        slot = self.flag(2 * backend.cast(is_same & is_used) + backend.cast(~is_used))
        return S._replace(atoms=xp.where(slot[:, :, None], new, S.atoms)), slot

    def flag(self, scores: Array) -> Array:
        """Return a mask that marks the first largest score in each row."""
        best = self._xp.argmax(scores, axis=1, keepdims=True)
        return self._backend.arange(scores.shape[1]) == best

    def _grown(self, S: ActiveSets) -> ActiveSets:
        """Return S with twice as many slots, up to the limit. The new ones are free."""
        xp, slots = self._xp, S.weights.shape[1]
        more = min(self._backend.rounded_size(2 * slots), self.limit) - slots
        places = 0 * self._backend.arange(more)
        weights, atoms = (xp.take(array, places, axis=1) for array in S)
        return ActiveSets(
            xp.concat([S.weights, 0 * weights], axis=1),
            xp.concat([S.atoms, atoms], axis=1),
        )

    def _merged(self, S: ActiveSets) -> ActiveSets:
        """Free a slot in each full active set, by merging its two lightest atoms."""
        xp, is_full = self._xp, self._xp.all(S.weights > 0, axis=1, keepdims=True)
        first = self.flag(-S.weights) & is_full
        second = self.flag(xp.where(first, -2.0, -S.weights)) & is_full
        shares = xp.where(first | second, S.weights, 0.0)
        total = self._backend.row_sum(shares)
        mean = self.combine(S, shares / total)[:, None, :]
        weights = xp.where(first, 0.0, xp.where(second, total, S.weights))
        return ActiveSets(weights, xp.where(second[:, :, None], mean, S.atoms))


class CoordinateSlots(ListedSlots):
    """Operations on active sets of a simplex or ℓ1 ball. Each vertex has a slot."""

    def __init__(
        self, backend: Backend, size: int, values: list[float], has_origin: bool
    ) -> None:
        super().__init__(backend, size * len(values) + has_origin)
        self._values, self._has_origin = backend.from_host(values), has_origin
        self._radius, self._size = abs(values[0]), size

    def _spread(self, entries: Array, last: Array) -> Array:
        """Flatten numbers for the vertices into slots, with `last` for the atom 0."""
        slots = self._xp.reshape(entries, (entries.shape[0], -1))
        return self._xp.concat([slots, last], axis=1) if self._has_origin else slots

    def split(self, x: Array) -> ActiveSets:
        backend, xp = self._backend, self._xp
        weights = backend.positive_part(x[:, :, None] / self._values)
        spare = 1 - backend.row_sum(abs(x)) / self._radius
        spare = xp.where(spare > feasibility_rtol(backend), spare, 0.0)
        if self._values.shape[0] == 2:  # it goes to two atoms that cancel
            largest = backend.cast(self.flag(abs(x)))
            weights = weights + (largest * spare / 2)[:, :, None]
        return ActiveSets(self._spread(weights, spare))

    def scores(self, S: ActiveSets, gradient: Array) -> Array:
        return self._spread(gradient[:, :, None] * self._values, 0 * gradient[:, :1])

    def combine(self, S: ActiveSets, weights: Array) -> Array:
        own = weights[:, : self.limit - self._has_origin]
        return self._xp.reshape(own, (own.shape[0], self._size, -1)) @ self._values

    def admit(self, S: ActiveSets, s: Array) -> tuple[ActiveSets, Array]:
        return S, self.split(s).weights > 0.5
