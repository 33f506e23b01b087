"""The oracle of a set that a user wrote, in whole or in part. It may be wrong."""

from collections.abc import Callable, Iterator

import numpy as np

from fwref.domains.base import FeasibleSet
from fwref.domains.coordinate_oracle import FEWEST_NEW_ATOMS
from fwref.domains.oracle import Holder, Oracle
from fwref.vectors import Entries, Space, Vector, inner
from fwref.vectors.atoms import Atoms, Mixture
from fwref.vectors.basis import Basis
from fwref.vectors.mixed_atoms import MostlyCoordinateAtoms

_MOST_CUTS = 100


class UserOracle(Oracle):
    """Its LMO may find only δ of the gap, and may be all that is known of the set."""

    is_trusted = False

    def __init__(
        self, domain: FeasibleSet, space: Space, span: bool = False, delta: float = 1.0
    ) -> None:
        super().__init__(domain, space, span, delta)
        self._delta = delta

    def bound(self, found: float) -> float:
        return found / self._delta

    def _directions(
        self, gradient: Vector, wanted: Vector, count: int
    ) -> Iterator[Vector]:
        backend = self.space.backend
        if self._takes_any_direction(gradient):
            yield from super()._directions(gradient, wanted, count)
            return
        for seed in range(count):
            yield self.space.vector(
                backend.xp.exp(2 * backend.random(self.space.size, seed))
            )
        flat = wanted.flat()
        yield self.space.vector(flat - backend.xp.min(flat))

    def _takes_any_direction(self, gradient: Vector) -> bool:
        """An oracle for costs, like a shortest path, may fail on a negative one."""
        return float(self.space.backend.xp.min(gradient.flat())) < 0

    def admits(self, x: Vector, gradient: Vector) -> bool:
        return self.span or (self.contains(x) and not self._separates(x, gradient))

    def _separates(self, x: Vector, gradient: Vector, cuts: int = _MOST_CUTS) -> bool:
        """Whether the LMO shows a plane between x and the set (Gilbert's method)."""
        if self._delta < 1:
            return False  # an inexact LMO shows none
        near, space = self.lmo(gradient), self.space
        if self._is_beyond(x, gradient, near):
            return True
        if not self._takes_any_direction(gradient):
            directions = self._directions(gradient, -x, 3)
            return any(self._is_beyond(x, w, self.probe(w)) for w in directions)
        if self._is_beyond(x, away := space.afresh(-x), near := self.probe(away)):
            return True
        for _ in range(cuts):
            w = space.afresh(near - x)
            if w.norm2() <= space.backend.eps * x.norm2():
                break
            s = self.probe(w)
            if self._is_beyond(x, w, s):
                return True
            d = space.afresh(s - near)
            if not (gain := -inner(w, d)) > 0:
                break
            near = space.afresh(near + min(1.0, gain / d.norm2()) * d)
        return False

    def _is_beyond(self, x: Vector, w: Vector, s: Vector) -> bool:
        """Whether x beats s, the best atom for w, by more than rounding."""
        backend = self.space.backend
        size = float(backend.dot(abs(w.flat()), abs(s.flat()) + abs(x.flat())))
        return inner(w, s) - inner(w, x) > 1000 * backend.eps * size

    def decompose(self, x: Vector, gradient: Callable[[], Vector]) -> Mixture:
        kind = self.lmo(
            gradient()
        ).coordinates()  # the first atom shows what they are like
        if not (isinstance(kind, Entries) and len(kind.entries) == 1):
            return super().decompose(x, gradient)
        point = x.space.backend.to_host(x.flat())
        if np.count_nonzero(point) <= 1:
            j = int(abs(point).argmax())
            x = Vector(x.space, Entries({j: float(point[j])}))
        return MostlyCoordinateAtoms(x.space).holding(x)

    def takes_over(self, atoms: Atoms, gradient: Vector) -> bool:
        return atoms.holds_any and all(
            self.contains(atom) and not self._separates(atom, gradient, cuts=2)
            for atom in map(atoms.atom, atoms.slots())
        )

    def working_set(
        self, S: Holder, gradient: Vector, y: Vector, v: Vector
    ) -> tuple[Basis, np.ndarray]:
        count = len(S) + max(FEWEST_NEW_ATOMS, len(S))
        return S.basis([v, *self._domain._best_atoms(gradient, count)])
