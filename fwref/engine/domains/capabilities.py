"""What only some sets can do. A method asks for one with ``oracle.offers(protocol)``.

Points are flat arrays unless they are annotated as vectors.
"""

from abc import abstractmethod
from functools import cached_property
from operator import attrgetter
from typing import Protocol, runtime_checkable

import numpy as np

from fwref.engine.backend import Array, Backend
from fwref.engine.domains.block import Block
from fwref.engine.domains.decomposition import ConvexDecomposition
from fwref.engine.domains.oracle import Oracle
from fwref.engine.domains.projections import ProjectedPoint
from fwref.engine.vectors import Dense, Space, Vector
from fwref.engine.vectors.atoms import Atoms, Mixture
from fwref.engine.vectors.basis import Basis


@runtime_checkable
class Projection(Protocol):
    """The set has a cheap Euclidean projection."""

    def project(self, z: Array) -> ProjectedPoint:
        """Return the nearest feasible point to z, or to each row of z."""

    def diagonal_scaling(self, weights: Array) -> Array:
        """Adjust a diagonal metric so that `project` is also the projection in it.

        A box allows any weights. A ball needs them equal, so it takes their mean.
        """

    def for_backend(self, backend: Backend) -> "Projection":
        """Return the same projection for the arrays of another backend."""


@runtime_checkable
class WeightedProjection(Protocol):
    """The set can also project in a norm that gives each entry its own weight."""

    def project_weighted(self, z: Array, weights: Array) -> Array:
        """Return the feasible x that minimizes Σ weights (x − z)²."""


@runtime_checkable
class MirrorMap(Protocol):
    """The set has dual coordinates, such as logarithms, for mirror descent."""

    def to_dual(self, x: Array) -> Array:
        """Return the dual coordinates of a feasible point."""

    def from_dual(self, u: Array) -> Array:
        """Return the feasible point that belongs to any dual coordinates."""


@runtime_checkable
class Retraction(Protocol):
    """The set has a simple way to bring a point back inside."""

    def retract(self, x: Vector) -> Vector:
        """Return a feasible point that resembles x."""


@runtime_checkable
class Decomposable(Protocol):
    """The set is a polytope that can write any of its points in terms of vertices."""

    def decompose(self, x: np.ndarray) -> ConvexDecomposition:
        """Return a feasible point, which is on the host, as a mixture of vertices."""


@runtime_checkable
class CoordinateSupport(Protocol):
    """Each atom has one entry, so the entries of x show its atoms and weights."""

    def atoms_of(self, x: Vector) -> Mixture:
        """Return the atoms and weights of a feasible x."""

    def working_set(
        self, gradient: Vector, x: Vector, growth: int = 1
    ) -> tuple[Basis, np.ndarray]:
        """Return the atoms of x and the most promising others, with x's weights.

        There are up to `growth` others for each atom of x.
        """

    def are_own(self, atoms: Atoms) -> bool:
        """Return whether the atoms of an earlier run are all atoms of this set."""


@runtime_checkable
class AtomRanking(Protocol):
    """The set can list several good atoms at once."""

    def best_atoms(self, gradient: Vector, count: int) -> list[Vector]:
        """Return up to `count` atoms with the least ⟨gradient, s⟩."""


@runtime_checkable
class StandardForm(Protocol):
    """The set is a polytope {lower ≤ x ≤ upper, A x = b}, so bounds show its faces."""

    def bounds(self) -> tuple[Array, Array]:
        """Return lower and upper. They may be infinite, and of length 1."""


@runtime_checkable
class Separable(Protocol):
    """The set is a product of sets."""

    def blocks(self) -> list[Block]:
        """Return its blocks, in the order of their entries."""


@runtime_checkable
class FactoredBall(Protocol):
    """The set is a nuclear-norm ball, and the run holds its points as factors."""

    def nuclear_radius(self) -> float:
        """Return the largest sum of singular values."""


@runtime_checkable
class SpanTest(Protocol):
    """The atoms may span less than the whole space."""

    def spans(self, x: Vector, rtol: float) -> bool:
        """Return whether x lies in the span of the atoms."""


@runtime_checkable
class Verifiable(Protocol):
    """The LMO comes with no guarantee, but can be tested against itself."""

    def verify(self, gradient: Vector, x: Vector) -> None:
        """Raise `Failure` if another atom beats both x and the LMO's atom."""


class ProjectingOracle(Oracle):
    """A base class that supplies `Projection` and `Retraction`, given `project`."""

    @abstractmethod
    def project(self, z: Array) -> ProjectedPoint: ...

    def diagonal_scaling(self, weights: Array) -> Array:
        return 0 * weights + self.backend.row_sum(weights) / self.space.size

    def for_backend(self, backend: Backend) -> Projection:
        return self.domain._oracle(Space(backend, self.space.shape), self.delta)

    def retract(self, x: Vector) -> Vector:
        return Vector(x.space, Dense(self.project(x.flat()).point))


class RadiusOracle(ProjectingOracle):
    """The oracle of a set in which some norm, or the trace, is at most a radius."""

    radius = cached_property(attrgetter("domain.radius"))

    @abstractmethod
    def gauge(self, x: Vector) -> float:
        """Return that norm of x, as a multiple of the radius."""

    def retract(self, x: Vector) -> Vector:
        """Scale x onto the boundary. Unlike projecting, that keeps zeros and rank."""
        size = self.gauge(x)
        return x.space.afresh(1 / size * x) if size > 0 else super().retract(x)
