"""Sets of square matrices. A vector of n² entries counts as one, row by row."""

import math
from dataclasses import dataclass
from functools import partial
from itertools import count

import numpy as np

from fwref.certificates import spectral
from fwref.certificates.verify import ConvexSet
from fwref.engine.backend import Array, Backend
from fwref.engine.domains import mirror
from fwref.engine.domains.base import FeasibleSet
from fwref.engine.domains.capabilities import ProjectingOracle
from fwref.engine.domains.decomposition import ConvexDecomposition, of_doubly_stochastic
from fwref.engine.domains.oracle import Answer, Oracle
from fwref.engine.domains.plan_oracle import PlanOracle
from fwref.engine.domains.plan_solvers import by_assignment
from fwref.engine.domains.projections import ProjectedPoint
from fwref.engine.domains.spectral import on_flat, onto_spectrahedron
from fwref.engine.errors import check_count, check_number
from fwref.engine.vectors import Dense, Space, Vector
from fwref.engine.vectors.lanczos import FIRST_SEED, least_eigenvectors

# Up to this side, or this many rows for each vector, a decomposition beats Lanczos.
_LARGEST_DENSE, _ROWS_FOR_EACH_VECTOR = 256, 100
# If the least eigenvalues are too close for Lanczos, the next gradients' will be too.
_DENSE_AFTER_FAILURE = 8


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

    Its atoms are radius u uᵀ, for unit vectors u. The LMO is Lanczos' method, or for
    a small matrix an eigendecomposition.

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


class EigenOracle(ProjectingOracle):
    """For symmetric matrices with eigenvalues in [0, cap] that add up to k · cap.

    The best atom comes from the eigenvectors of the k least eigenvalues.
    """

    is_polytope = False

    def __init__(self, domain: SquareSet, space: Space, k: int, cap: float) -> None:
        super().__init__(domain, space)
        self._n, self._k, self._cap = math.isqrt(space.size), k, cap
        self._seeds = count(FIRST_SEED)
        is_large = self._n > max(_LARGEST_DENSE, _ROWS_FOR_EACH_VECTOR * k)
        self._dense_solves_due = 0 if is_large else math.inf

    def minimize_linear(self, direction: Vector) -> Answer:
        backend, G = self.backend, _square(direction)
        M, U = G + G.T, None
        if self._dense_solves_due == 0:
            starts = [
                backend.random(self._n, next(self._seeds)) for _ in range(self._k)
            ]
            U = least_eigenvectors(M, starts, backend)
            self._dense_solves_due = _DENSE_AFTER_FAILURE * (U is None)
        if U is None:
            U = backend.eigh(M)[1][:, : self._k].T
            self._dense_solves_due -= 1
        atom = U.T * U if self._k == 1 else U.T @ U
        atom *= self._cap
        return Answer(Vector(self.space, Dense(backend.xp.reshape(atom, (-1,)))))

    def plain_set(self, wide: Backend) -> ConvexSet:
        return spectral.Fantope(self._k, self._cap)

    @property
    def projection_work(self) -> float:
        return self._n**3 / 2

    def project(self, z: Array) -> ProjectedPoint:
        # For k = 1 the trace implies the cap.
        onto = partial(onto_spectrahedron, cap=self._cap if self._k > 1 else math.inf)
        return on_flat(onto, z, (self._n, self._n), self._k * self._cap, self.backend)

    def spans(self, x: Vector, rtol: float) -> bool:
        """Return whether x is symmetric, up to `rtol`."""
        xp, X = self.backend.xp, _square(x)
        return bool(xp.max(abs(X - X.T)) <= rtol * xp.max(abs(X)))


class SpectrahedronOracle(EigenOracle):
    """With k = 1, the eigenvalues lie in a simplex, and share its mirror map."""

    def __init__(self, domain: Spectrahedron, space: Space) -> None:
        super().__init__(domain, space, 1, domain.radius)
        self.radius = domain.radius
        # An eigenvalue below this is lost in the rounding of the others.
        self._floor = 4 * self._n * self.backend.eps

    def retract(self, x: Vector) -> Vector:
        """Scale x to the right trace. Unlike projecting, that keeps its rank."""
        trace = float(self.backend.xp.linalg.trace(_square(x)))
        return (
            x.space.afresh(self.radius / trace * x) if trace > 0 else super().retract(x)
        )

    def to_dual(self, x: Array) -> Array:
        def logs(values: Array) -> Array:
            return self.backend.xp.log(self.backend.clip(values, self._floor, 1.0))

        return mirror.on_eigenvalues(logs, x / self.radius, self._n, self.backend)

    def from_dual(self, u: Array) -> Array:
        def weights(values: Array) -> Array:
            lifted = mirror.softmax(values, self.backend) + self._floor
            return lifted * (self.radius / (1 + self._n * self._floor))

        return mirror.on_eigenvalues(weights, u, self._n, self.backend)


@dataclass
class Fantope(SquareSet):
    """The symmetric matrices with eigenvalues in [0, 1] and trace k, as in sparse PCA.

    Its atoms are the orthogonal projections onto subspaces of dimension k. The LMO is
    Lanczos' method if k is far less than the side, or else an eigendecomposition.

    Parameters
    ----------
    k : int

    Examples
    --------
    >>> import numpy as np, fwref
    >>> fwref.Fantope(2).lmo(np.diag([3.0, 1.0, 2.0])).diagonal()
    array([0., 1., 1.])
    """

    k: int

    def __post_init__(self) -> None:
        self.k = check_count("k", self.k, 1)

    def _check_shape(self, shape: tuple[int, ...], owner: str) -> None:
        super()._check_shape(shape, owner)
        if math.prod(shape) < self.k**2:
            raise ValueError(
                f"{self!r} needs k rows or more, but {owner} has shape {shape}"
            )

    def _oracle(self, space: Space, delta: float) -> Oracle:
        return EigenOracle(self, space, self.k, 1.0)

    def _diameter(self, shape: tuple[int, ...]) -> float:
        return math.sqrt(2 * min(self.k, math.isqrt(math.prod(shape)) - self.k))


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
        ones = np.ones(math.isqrt(space.size))
        return BirkhoffOracle(self, space, ones, ones, by_assignment)

    def _diameter(self, shape: tuple[int, ...]) -> float:
        n = math.isqrt(math.prod(shape))
        return math.sqrt(2 * n) * (n > 1)


class BirkhoffOracle(PlanOracle):
    """Its vertices are matchings, which are quicker to find than the cheapest one."""

    def decompose(self, x: np.ndarray) -> ConvexDecomposition:
        return of_doubly_stochastic(x, self.backend.eps)
