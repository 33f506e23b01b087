"""The oracle of the ℓ1 ball and the simplex, where x shows its own atoms."""

from collections.abc import Callable

import numpy as np

from fwref.backend.columnwise import columnwise
from fwref.domains.base import Answer, slack
from fwref.domains.coordinate import CoordinateSet
from fwref.domains.oracle import Holder, Oracle
from fwref.domains.screen import Screen
from fwref.vectors import Vector
from fwref.vectors.atoms import Atoms, CoordinateAtoms, Mixture
from fwref.vectors.basis import Basis, EntryBasis
from fwref.vectors.pullback import Pullback

FEWEST_NEW_ATOMS = 16


class CoordinateOracle(Oracle):
    """Its working set is the support of x, the best other atoms, and 0 if feasible."""

    _domain: CoordinateSet
    lists_atoms = True
    screen: Screen | None = None
    _view: tuple[Vector, Vector] | None = None

    def expect_short_steps(self) -> None:
        if (A := columnwise(self.space.operator)) is not None:
            merit = abs if self.span else self._domain._merit
            self.screen = Screen(A, merit, self.space.backend)

    def _solve(self, gradient: Vector) -> Answer:
        found = None if self.screen is None else self._screened(gradient)
        if found is None:
            return Answer(self._domain._best_atom(gradient))
        return Answer(self._domain._atom(gradient, *found))

    def _both(self, gradient: Vector) -> Answer:
        """Over ± the atoms, the entries that were screened out may as well be 0."""
        if self._view is None or self._view[0] is not gradient:
            view = gradient
            if self._screened(gradient) is not None:
                view = Vector(self.space, gradient.coordinates().known_part())
            self._view = gradient, view
        return super()._both(self._view[1])

    def _screened(self, gradient: Vector) -> tuple[int, float] | None:
        if self.screen is None:
            return None
        coordinates = gradient.coordinates()
        is_lazy = isinstance(coordinates, Pullback) and coordinates.product is None
        return self.screen.best(coordinates) if is_lazy else None

    def decompose(self, x: Vector, gradient: Callable[[], Vector]) -> Mixture:
        return self._read_off(x)

    def _read_off(self, x: Vector) -> Mixture:
        backend = x.space.backend
        point = backend.to_host(x.flat()).astype(np.float64)
        weights = self._domain._weights(point, slack(backend))
        atoms = CoordinateAtoms(x.space, list(weights))
        return Mixture(atoms, atoms.padded(backend.from_host(list(weights.values()))))

    def sure_weights(self, x: np.ndarray) -> dict[tuple[int, float], float]:
        return self._domain._sure_weights(x)

    def takes_over(self, atoms: Atoms, gradient: Vector) -> bool:
        ours = {self._domain._atom_value(slope) for slope in (-1, 1)}
        if atoms.holds_any or not isinstance(atoms, CoordinateAtoms):
            return False
        return set(map(atoms.value, atoms.slots())) <= ours

    def working_set(
        self, S: Holder, gradient: Vector, y: Vector, v: Vector
    ) -> tuple[Basis, np.ndarray]:
        return self.own_atoms(gradient, y)

    def own_atoms(self, gradient: Vector, y: Vector) -> tuple[Basis, np.ndarray]:
        domain, space = self._domain, y.space
        point, slopes = (space.backend.to_host(each.flat()) for each in (y, gradient))
        support = np.flatnonzero(point != 0)
        values = np.sign(point[support], dtype=np.float64) * domain.radius
        if not self.is_symmetric:
            support, values = support[values > 0], values[values > 0]
        weights = point[support] / values

        # Near the end few atoms lead downhill, and the others only swell the Hessian.
        level = -(slopes[support] @ point[support]) / domain.radius
        merits = domain._merit(slopes)
        downhill = np.flatnonzero(merits > level)
        count = max(FEWEST_NEW_ATOMS, min(support.size, downhill.size))
        wanted = support.size + count
        # The best are sought among as few as hold them all.
        near = (
            downhill
            if downhill.size >= wanted
            else np.flatnonzero(merits > level - abs(level) / 2)
        )
        near = near if near.size >= wanted else np.arange(space.size)
        best, signed = domain._best_entries(slopes, near, wanted)
        is_new = np.flatnonzero(~(point[best] * signed > 0))[:count]
        indices = np.append(support, best[is_new])
        values = np.append(values, signed[is_new])
        weights = np.append(weights, np.zeros(is_new.size))
        if domain._holds_origin:
            # Over a few atoms the optimum may lie inside, wherever the true one is.
            indices, values = np.append(indices, 0), np.append(values, 0.0)
            weights = np.append(weights, max(0.0, 1 - weights.sum()))
        return EntryBasis(space, indices, values), weights / weights.sum()

    def keep(self, S: Holder, weights: np.ndarray, x: Vector) -> None:
        S.replace(self._read_off(x))
