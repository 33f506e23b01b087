"""The oracle of a set that a user wrote, in whole or in part. It may be wrong."""

from collections.abc import Callable, Iterator

import numpy as np

from fwref.backend.columnwise import Columnwise, columnwise
from fwref.domains.base import Answer, FeasibleSet
from fwref.domains.coordinate_oracle import FEWEST_NEW_ATOMS
from fwref.domains.hull import nearest_mixture
from fwref.domains.nearest import Nearest
from fwref.domains.oracle import Holder, Oracle
from fwref.vectors import Entries, Space, Vector
from fwref.vectors.atoms import Atoms, Mixture
from fwref.vectors.basis import Basis
from fwref.vectors.mixed_atoms import MostlyCoordinateAtoms
from fwref.vectors.pullback import Pullback

_MOST_CUTS, _MOST_NUMBERS, _MOST_PROOFS = 200, 2**23, 3


class UserOracle(Oracle):
    """Its LMO may find only δ of the gap, and may be all that is known of the set."""

    is_trusted = False
    _columnwise: Columnwise | None = None

    def __init__(
        self, domain: FeasibleSet, space: Space, span: bool = False, delta: float = 1.0
    ) -> None:
        super().__init__(domain, space, span, delta)
        self._delta = delta

    def expect_short_steps(self) -> None:
        self._columnwise = columnwise(self.space.operator)

    def _solve(self, gradient: Vector) -> Answer:
        # Summed as under our own sets, so that the same LMO gives the same iterates.
        lazy = gradient.coordinates()
        if self._columnwise and isinstance(lazy, Pullback):
            lazy.complete(self._columnwise)
        return super()._solve(gradient)

    def bound(self, found: float) -> float:
        return found / self._delta

    def _directions(self, gradient: Vector) -> Iterator[Vector]:
        for direction in super()._directions(gradient):
            yield self._safe(direction, gradient)

    def _safe(self, direction: Vector, gradient: Vector) -> Vector:
        """An oracle for costs, like a shortest path, may fail on a negative one."""
        xp, flat = self.space.backend.xp, direction.flat()
        if float(xp.min(gradient.flat())) < 0:
            return direction
        return self.space.vector(flat - xp.min(flat) + xp.max(abs(flat)) / 1000)

    def project_on_host(self, z: np.ndarray) -> Nearest:
        backend = self.space.backend
        point, derivative = self.project(backend.from_host(z))
        return Nearest(
            backend.to_float64(point),
            lambda v: backend.to_float64(derivative(backend.from_host(v))),
        )

    def admitted(self, x: Vector, gradient: Vector) -> Vector | None:
        """Without `contains`, only a mixture of the LMO's atoms is sure to be feasible.

        Wolfe's method approaches x by such mixtures.
        """
        if self._domain._can_tell:
            return super().admitted(x, gradient)
        backend, space = self.space.backend, self.space
        point = backend.to_host(x.flat()).astype(np.float64)
        offsets, normal, atom = np.zeros((0, space.size)), 0 * point, self.lmo(gradient)
        for _ in range(min(_MOST_CUTS, 2 + _MOST_NUMBERS // space.size)):
            offset = backend.to_host(atom.flat()) - point
            if offsets.size and not normal @ (normal - offset) > 0:
                break
            offsets = np.vstack([offsets, offset])
            weights = nearest_mixture(offsets)
            normal, offsets = weights @ offsets, offsets[weights > 0]
            if abs(normal).max() <= 16 * backend.eps * abs(offsets + point).max():
                return x
            direction = space.vector(backend.from_host(normal))
            atom = self.probe(self._safe(direction, gradient))
        return space.vector(backend.from_host(point + normal))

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
        if self._domain._can_tell or not atoms.holds_any:
            return super().takes_over(atoms, gradient)
        rounding = (16 * self.space.backend.eps) ** 2
        # The LMO gives most of its atoms again when asked for their own direction.
        unproved = [
            atom
            for atom in map(atoms.atom, atoms.slots())
            if (self.probe(self._safe(-atom, gradient)) - atom).norm2()
            > rounding * atom.norm2()
        ]
        return len(unproved) <= _MOST_PROOFS and all(
            self.admitted(atom, gradient) is atom for atom in unproved
        )

    def working_set(
        self, S: Holder, gradient: Vector, y: Vector, v: Vector
    ) -> tuple[Basis, np.ndarray]:
        count = len(S) + max(FEWEST_NEW_ATOMS, len(S))
        return S.basis([v, *self._domain._best_atoms(gradient, count)])
