"""Sets of square matrices. A vector of n² entries counts as one, row by row."""

import math
from dataclasses import dataclass

import numpy as np

from fwref.backend import Array
from fwref.domains import mirror
from fwref.domains.base import FeasibleSet
from fwref.domains.capabilities import RadiusOracle
from fwref.domains.oracle import Answer, Oracle
from fwref.domains.projections import ProjectedPoint
from fwref.domains.spectral import on_flat, onto_spectrahedron
from fwref.errors import check_number
from fwref.vectors import Dense, Space, Vector


class SquareSet(FeasibleSet):
    """A set of n × n matrices."""

    def _check_shape(self, shape: tuple[int, ...], owner: str) -> None:
        super()._check_shape(shape, owner)
        n = math.isqrt(math.prod(shape))
        if shape not in ((n, n), (n * n,)):
            raise ValueError(
                f"{self!r} holds square matrices, but {owner} has shape {shape}"
            )


def _square(x: Vector) -> Array:
    n = math.isqrt(x.space.size)
    return x.space.backend.xp.reshape(x.flat(), (n, n))


@dataclass
class Spectrahedron(SquareSet):
    """The symmetric positive semidefinite matrices of trace radius.

    Its atoms are radius u uᵀ, for unit vectors u. The LMO is a dense
    eigendecomposition.

    Parameters
    ----------
    radius : float, optional

    Examples
    --------
    >>> import fwref
    >>> fwref.Spectrahedron().lmo([[2.0, 0.0], [0.0, 1.0]]) + 0
    array([[0., 0.],
           [0., 1.]])
    """

    radius: float = 1.0

    def __post_init__(self) -> None:
        self.radius = check_number("radius", self.radius, "(0, inf)")

    def _oracle(self, space: Space, delta: float) -> Oracle:
        return SpectrahedronOracle(self, space)

    def _diameter(self, shape: tuple[int, ...]) -> float:
        return math.sqrt(2) * self.radius * (math.prod(shape) > 1)


class SpectrahedronOracle(RadiusOracle):
    """The best atom comes from the eigenvector of the least eigenvalue."""

    is_polytope = False

    def __init__(self, domain: Spectrahedron, space: Space) -> None:
        super().__init__(domain, space)
        self._n = math.isqrt(space.size)
        # An eigenvalue below this is lost in the rounding of the others.
        self._least = 4 * self._n * self.backend.eps

    def solve(self, direction: Vector) -> Answer:
        G = _square(direction)
        u = self.backend.eigh(G + G.T)[1][:, 0]
        atom = self.radius * self.backend.xp.reshape(u[:, None] * u[None, :], (-1,))
        return Answer(Vector(self.space, Dense(atom)))

    def contains(self, x: Vector, rtol: float) -> bool:
        xp, X = self.backend.xp, _square(x)
        values = self.backend.eigvalsh(X + X.T) / 2
        errors = (
            -xp.min(values),
            abs(xp.sum(values) - self.radius),
            xp.max(abs(X - X.T)),
        )
        return max(self.backend.read(*errors)) <= rtol * self.radius

    def gauge(self, x: Vector) -> float:
        return float(self.backend.xp.linalg.trace(_square(x))) / self.radius

    def project(self, z: Array) -> ProjectedPoint:
        shape = self._n, self._n
        return on_flat(onto_spectrahedron, z, shape, self.radius, self.backend)

    def to_dual(self, x: Array) -> Array:
        def logs(values: Array) -> Array:
            return self.backend.xp.log(self.backend.clip(values, self._least, 1.0))

        return mirror.on_eigenvalues(logs, x / self.radius, self._n, self.backend)

    def from_dual(self, u: Array) -> Array:
        def weights(values: Array) -> Array:
            lifted = mirror.softmax(values, self.backend) + self._least
            return lifted * (self.radius / (1 + self._n * self._least))

        return mirror.on_eigenvalues(weights, u, self._n, self.backend)

    def spans(self, x: Vector, rtol: float) -> bool:
        xp, X = self.backend.xp, _square(x)
        return bool(xp.max(abs(X - X.T)) <= rtol * xp.max(abs(X)))


@dataclass
class Birkhoff(SquareSet):
    """The doubly stochastic matrices. Its atoms are the permutation matrices.

    The LMO is SciPy's assignment solver, on the host.

    Examples
    --------
    >>> import fwref
    >>> fwref.Birkhoff().lmo([[2.0, 1.0], [1.0, 3.0]])
    array([[0., 1.],
           [1., 0.]])
    """

    def _oracle(self, space: Space, delta: float) -> Oracle:
        return BirkhoffOracle(self, space)

    def _diameter(self, shape: tuple[int, ...]) -> float:
        n = math.isqrt(math.prod(shape))
        return math.sqrt(2 * n) * (n > 1)


class BirkhoffOracle(Oracle):
    """The best atom solves an assignment problem."""

    def solve(self, direction: Vector) -> Answer:
        from scipy.optimize import linear_sum_assignment  # slow to import

        costs = self.backend.to_host(_square(direction))
        permutation = np.zeros(costs.shape)
        permutation[linear_sum_assignment(costs)] = 1
        atom = self.backend.from_host(permutation.ravel())
        return Answer(Vector(self.space, Dense(atom)))

    def contains(self, x: Vector, rtol: float) -> bool:
        xp, X = self.backend.xp, _square(x)
        sums = xp.concat([xp.sum(X, axis=0), xp.sum(X, axis=1)])
        return max(self.backend.read(-xp.min(X), xp.max(abs(sums - 1)))) <= rtol

    def spans(self, x: Vector, rtol: float) -> bool:
        xp, X = self.backend.xp, _square(x)
        sums = xp.concat([xp.sum(X, axis=0), xp.sum(X, axis=1)])
        return bool(xp.max(sums) - xp.min(sums) <= rtol * xp.sum(abs(X)))
