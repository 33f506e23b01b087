"""A set during one run: all that the rest of fwref may ask of it."""

import copy
from collections.abc import Callable, Iterator
from functools import partial, singledispatch
from typing import Protocol

import numpy as np

from fwref.backend import Array
from fwref.backend.select import HOST
from fwref.domains import lottery
from fwref.domains.base import Answer, FeasibleSet, slack
from fwref.domains.mirror import Mirror
from fwref.domains.nearest import Nearest
from fwref.vectors import Dense, Space, Vector, inner
from fwref.vectors.atoms import Atoms, DenseAtoms, Mixture
from fwref.vectors.basis import Basis


class Holder(Protocol):
    """What a working set needs of the active set."""

    def __len__(self) -> int:
        """The number of atoms."""

    def basis(self, candidates: list[Vector]) -> tuple[Basis, np.ndarray]:
        """Its atoms and these, with their weights."""

    def reweigh(self, weights: np.ndarray) -> None:
        """Give the atoms of that basis new weights."""

    def replace(self, mixture: Mixture) -> None:
        """Hold other atoms."""


class Oracle:
    """The paper's LMO, over the atoms' hull or `span`. It solves no problem twice.

    A set that can do better, or needs watching, registers a subclass with `oracle_for`.
    """

    # Whether `lmo` is the best atom, so that the gap costs nothing more.
    is_exact = True
    # Whether its word on a start that looks optimal needs no second look.
    is_trusted = True
    # Whether `decompose` finds true atoms, and `working_set` many at once.
    lists_atoms = False

    def __init__(
        self, domain: FeasibleSet, space: Space, span: bool = False, delta: float = 1.0
    ) -> None:
        self._domain, self.space, self.span = domain, space, span
        self.is_polytope, self.is_symmetric = domain._is_polytope, domain._is_symmetric
        self.projects = domain._projects and space.is_dense
        self._lmo = domain._new_lmo()
        self._solved: tuple[Vector, Answer] | None = None
        self._solved_symmetric: tuple[Vector, Answer] | None = None

    def __str__(self) -> str:
        return f"{self._domain!r:.80}"

    # Atoms and gaps

    def lmo(self, gradient: Vector) -> Vector:
        """An atom s of 𝒜 that minimizes ⟨gradient, s⟩, up to δ."""
        return self._answer(gradient).atom

    def symmetric_lmo(self, gradient: Vector) -> Vector:
        """The same over ℬ = 𝒜 ∪ −𝒜, for matching pursuit. Ties go to 𝒜."""
        return self.lmo(gradient) if self.is_symmetric else self._both(gradient).atom

    def best(self, gradient: Vector) -> Answer:
        """The best atom, for a gap. Asking for it does not change the run's course."""
        if self.span and not self.is_symmetric:
            return self._both(gradient)
        return self._answer(gradient)

    def probe(self, direction: Vector) -> Vector:
        """The best atom of 𝒜 for a direction that is not the run's gradient."""
        return self._lmo(direction).atom

    def gap(self, gradient: Vector, x: Vector, slope: float | None = None) -> float:
        """The Frank-Wolfe or matching pursuit gap. `slope` is toward the best atom."""
        best = self.best(gradient)
        if slope is None:
            slope = inner(gradient, best.atom) - (
                0.0 if self.span else inner(gradient, x)
            )
        return max(0.0, -slope) + best.shortfall

    def bound(self, found: float) -> float:
        """The most that a gap can be, of which the LMO has found this much."""
        return found

    def expect_short_steps(self) -> None:
        """Note that the gradient will move little from one LMO call to the next."""

    def try_harder(self) -> None:
        """Note that the algorithm stopped where the gap is still too large."""

    def other_atoms(self, gradient: Vector) -> Iterator[Vector]:
        """A few atoms for other directions, with which to test an optimal start."""
        return map(self.probe, self._directions(gradient))

    def _directions(self, gradient: Vector) -> Iterator[Vector]:
        yield -gradient
        for seed in range(3):
            size = gradient.flat().shape[0]
            yield Vector(self.space, Dense(self.space.backend.random(size, seed)))

    def _answer(self, gradient: Vector) -> Answer:
        solved = self._solved
        if solved is None or solved[0] is not gradient:
            solved = self._solved = gradient, self._solve(gradient)
        return solved[1]

    def _solve(self, gradient: Vector) -> Answer:
        return self._lmo(gradient)

    def _both(self, gradient: Vector) -> Answer:
        if self._solved_symmetric is None or self._solved_symmetric[0] is not gradient:
            ours, other = self._answer(gradient), self._lmo(-gradient)
            best = min(ours.atom, -other.atom, key=lambda s: inner(gradient, s))
            answer = Answer(best, max(ours.shortfall, other.shortfall))
            self._solved_symmetric = gradient, answer
        return self._solved_symmetric[1]

    # Points

    def contains(self, x: Vector, rtol: float | None = None) -> bool:
        """Whether x is feasible, as far as the set can tell."""
        test = self._domain._spans if self.span else self._domain._contains
        return test(x, slack(self.space.backend) if rtol is None else rtol)

    def admitted(self, x: Vector, gradient: Vector) -> Vector | None:
        """An earlier run's x if it is surely feasible, or a point near it that is."""
        return x if self.contains(x) else None

    def shrunk(self, x: Vector) -> Vector:
        """A point like x, which is in the set if there is a simple way there."""
        return self._domain._shrunk(x)

    def project(self, z: Array) -> Nearest:
        """The feasible point nearest to a flat z, if the set `projects`."""
        return self._domain._project(z, self.space)

    @property
    def nuclear_radius(self) -> float:
        """That of the one set whose points may be held as factors."""
        return self._domain._diameter(self.space.shape) / 2

    def project_on_host(self, z: np.ndarray) -> Nearest:
        """The same in NumPy and float64."""
        return self._domain._project(z, Space(HOST, self.space.shape))

    def evened(self, weights: np.ndarray) -> np.ndarray:
        """Host weights like these, for a norm in which the projection is the same."""
        return self._domain._evened(weights, Space(HOST, self.space.shape))

    def mirror(self) -> Mirror | None:
        """The set's dual coordinates, if it has any."""
        return self._domain._mirror(self.space)

    def pulled_in(self, x: Vector) -> Vector:
        """x, scaled back if rounding has brought it near the limit of `contains`."""
        if not self.space.is_dense or self._domain._size(x) is None:
            return x
        return x if self.contains(x, slack(self.space.backend) / 8) else self.shrunk(x)

    def outward(self, z: Vector) -> Array | None:
        """A direction in which the atom near z is the farthest, if one is known."""
        return None if self.span and not self.is_symmetric else self._domain._outward(z)

    def listed_atoms(self) -> np.ndarray | None:
        """All atoms as the rows of a host matrix, if the set was given so."""
        rows = self._domain._listed
        return np.vstack([rows, -rows]) if self.span and rows is not None else rows

    # Active sets

    def decompose(self, x: Vector, gradient: Callable[[], Vector]) -> Mixture:
        """Write x as atoms and their weights. `gradient` gives that at x, if needed."""
        return DenseAtoms(x.space).holding(x)  # any feasible point can serve as an atom

    def atoms_later(
        self, x: Vector, gradient: Callable[[], Vector]
    ) -> Mixture | Callable[[], Mixture]:
        """x as vertices, for a result: now, or by a way that holds none of the run."""
        x = Vector(Space(x.space.backend, x.space.shape), Dense(x.flat()))
        if self.lists_atoms or not self.is_trusted:
            return self.decompose(x, gradient)
        return partial(_vertices, copy.copy(self._domain), x)

    def sure_weights(self, x: np.ndarray) -> dict[tuple[int, float], float]:
        """The weights that coordinate atoms have however a host x is split."""
        return {}

    def takes_over(self, atoms: Atoms, gradient: Vector) -> bool:
        """Whether the atoms of an earlier run can serve in this one."""
        return atoms.holds_any and all(
            self.contains(atoms.atom(slot)) for slot in atoms.slots()
        )

    def own_atoms(self, gradient: Vector, y: Vector) -> tuple[Basis, np.ndarray]:
        """If it `lists_atoms`: those of y and the best others, with y's weights."""
        raise NotImplementedError

    def working_set(
        self, S: Holder, gradient: Vector, y: Vector, v: Vector
    ) -> tuple[Basis, np.ndarray]:
        """The atoms to optimize over after a step from v, and the weights of y."""
        return S.basis([v])

    def keep(self, S: Holder, weights: np.ndarray, x: Vector) -> None:
        """Make the active set that of x, the point of these weights."""
        S.reweigh(weights)


def _vertices(domain: FeasibleSet, x: Vector) -> Mixture:
    point = x.space.backend.to_host(x.flat()).astype(np.float64)
    return lottery.as_mixture(domain._lottery(point), x.space)


@singledispatch
def oracle_for(
    domain: FeasibleSet, space: Space, span: bool = False, delta: float = 1.0
) -> Oracle:
    """The oracle that a set makes for one run."""
    return Oracle(domain, space, span, delta)
