"""An active set for each problem: atoms in slots, and a weight for each slot."""

from typing import NamedTuple

from fwref.backend import Array, Backend
from fwref.domains.oracle import feasibility_rtol


class Mixtures(NamedTuple):
    """`atoms` is (problems, slots, p), or None where the slots tell them."""

    weights: Array
    atoms: Array = None


class ListedSlots:
    """Any atoms. A slot without weight is free, and slots are added as needed."""

    def __init__(self, backend: Backend, limit: int) -> None:
        self._backend, self._xp, self.limit = backend, backend.xp, limit

    def split(self, x: Array) -> Mixtures:
        """Any feasible point can serve as an atom."""
        return Mixtures(self._xp.ones_like(x[:, :1]), x[:, None, :])

    def scores(self, S: Mixtures, gradient: Array) -> Array:
        """⟨gradient, v⟩ for the atom in each slot."""
        return self._backend.row_dot(S.atoms, gradient[:, None, :])[..., 0]

    def combine(self, S: Mixtures, weights: Array) -> Array:
        """The sum of the atoms with these weights."""
        return (weights[:, None, :] @ S.atoms)[:, 0, :]

    def admit(self, S: Mixtures, s: Array) -> tuple[Mixtures, Array]:
        """Give each s a slot, its own if it has one, and flag that slot."""
        backend, xp = self._backend, self._xp
        if xp.any(xp.all(S.weights > 0, axis=1)):
            S = self._grown(S) if S.weights.shape[1] < self.limit else self._merged(S)
        is_used, new = S.weights > 0, s[:, None, :]
        is_same = xp.all(abs(S.atoms - new) <= 8 * backend.eps * abs(new), axis=2)
        slot = self.flag(2 * backend.cast(is_same & is_used) + backend.cast(~is_used))
        return S._replace(atoms=xp.where(slot[:, :, None], new, S.atoms)), slot

    def flag(self, scores: Array) -> Array:
        """The first slot with the largest score."""
        best = self._xp.argmax(scores, axis=1, keepdims=True)
        return self._backend.arange(scores.shape[1]) == best

    def _grown(self, S: Mixtures) -> Mixtures:
        xp, slots = self._xp, S.weights.shape[1]
        more = min(self._backend.rounded_size(2 * slots), self.limit) - slots
        places = 0 * self._backend.arange(more)
        weights, atoms = (xp.take(array, places, axis=1) for array in S)
        return Mixtures(
            xp.concat([S.weights, 0 * weights], axis=1),
            xp.concat([S.atoms, atoms], axis=1),
        )

    def _merged(self, S: Mixtures) -> Mixtures:
        """Where all slots are in use, the two lightest atoms give way to their mean."""
        xp, is_full = self._xp, self._xp.all(S.weights > 0, axis=1, keepdims=True)
        first = self.flag(-S.weights) & is_full
        second = self.flag(xp.where(first, -2.0, -S.weights)) & is_full
        shares = xp.where(first | second, S.weights, 0.0)
        total = self._backend.row_sum(shares)
        mean = self.combine(S, shares / total)[:, None, :]
        weights = xp.where(first, 0.0, xp.where(second, total, S.weights))
        return Mixtures(weights, xp.where(second[:, :, None], mean, S.atoms))


class CoordinateSlots(ListedSlots):
    """A slot for each value on each coordinate, and a last one if 0 is an atom."""

    def __init__(
        self, backend: Backend, size: int, values: list[float], has_origin: bool
    ) -> None:
        super().__init__(backend, size * len(values) + has_origin)
        self._values, self._has_origin = backend.from_host(values), has_origin
        self._radius, self._size = abs(values[0]), size

    def _spread(self, entries: Array, last: Array) -> Array:
        slots = self._xp.reshape(entries, (entries.shape[0], -1))
        return self._xp.concat([slots, last], axis=1) if self._has_origin else slots

    def split(self, x: Array) -> Mixtures:
        backend, xp = self._backend, self._xp
        weights = backend.positive_part(x[:, :, None] / self._values)
        spare = 1 - backend.row_sum(abs(x)) / self._radius
        spare = xp.where(spare > feasibility_rtol(backend), spare, 0.0)
        if self._values.shape[0] == 2:  # it goes to two atoms that cancel
            weights = (
                weights + (backend.cast(self.flag(abs(x))) * spare / 2)[:, :, None]
            )
        return Mixtures(self._spread(weights, spare))

    def scores(self, S: Mixtures, gradient: Array) -> Array:
        return self._spread(gradient[:, :, None] * self._values, 0 * gradient[:, :1])

    def combine(self, S: Mixtures, weights: Array) -> Array:
        own = weights[:, : self.limit - self._has_origin]
        return self._xp.reshape(own, (own.shape[0], self._size, -1)) @ self._values

    def admit(self, S: Mixtures, s: Array) -> tuple[Mixtures, Array]:
        return S, self.split(s).weights > 0.5
