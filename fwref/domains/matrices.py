"""Sets of square matrices. A vector of n² entries counts as one, row by row."""

import math
from dataclasses import dataclass

import numpy as np

from fwref.backend import Array
from fwref.domains.base import ArraySet
from fwref.domains.mirror import Mirror, of_spectrahedron
from fwref.domains.nearest import Nearest
from fwref.domains.spectral import on_flat, onto_spectrahedron
from fwref.errors import check_number
from fwref.vectors import Space, Vector


class SquareSet(ArraySet):
    """A set of n × n matrices."""

    def _check_shape(self, shape: tuple[int, ...], owner: str) -> None:
        super()._check_shape(shape, owner)
        n = math.isqrt(math.prod(shape))
        if shape not in ((n, n), (n * n,)):
            raise ValueError(
                f"{self!r} holds square matrices, but {owner} has shape {shape}"
            )


def _square(flat: Array, space: Space) -> Array:
    n = math.isqrt(space.size)
    return space.backend.xp.reshape(flat, (n, n))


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
    _is_polytope = False
    _projects = True

    def __post_init__(self) -> None:
        self.radius = check_number("radius", self.radius, "(0, inf)")

    def _minimizer(self, gradient: Array, space: Space) -> Array:
        xp, G = space.backend.xp, _square(gradient, space)
        u = space.backend.eigh(G + G.T)[1][:, 0]
        return self.radius * xp.reshape(u[:, None] * u[None, :], (-1,))

    def _contains(self, x: Vector, rtol: float) -> bool:
        backend, xp, X = x.space.backend, x.space.backend.xp, _square(x.flat(), x.space)
        eigenvalues = backend.eigvalsh(X + X.T) / 2
        errors = (
            -xp.min(eigenvalues),
            abs(xp.sum(eigenvalues) - self.radius),
            xp.max(abs(X - X.T)),
        )
        return max(backend.read(*errors)) <= rtol * self.radius

    def _project(self, z: Array, space: Space) -> Nearest:
        n = math.isqrt(space.size)
        return on_flat(onto_spectrahedron, z, (n, n), self.radius, space.backend)

    def _mirror(self, space: Space) -> Mirror:
        return of_spectrahedron(math.isqrt(space.size), self.radius, space.backend)

    def _size(self, x: Vector) -> float:
        return (
            float(x.space.backend.xp.linalg.trace(_square(x.flat(), x.space)))
            / self.radius
        )

    def _spans(self, x: Vector, rtol: float) -> bool:
        xp, X = x.space.backend.xp, _square(x.flat(), x.space)
        return bool(xp.max(abs(X - X.T)) <= rtol * xp.max(abs(X)))

    def _diameter(self, shape: tuple[int, ...]) -> float:
        return math.sqrt(2) * self.radius * (math.prod(shape) > 1)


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

    def _minimizer(self, gradient: Array, space: Space) -> Array:
        from scipy.optimize import linear_sum_assignment  # slow to import

        costs = space.backend.to_host(_square(gradient, space))
        permutation = np.zeros(costs.shape)
        permutation[linear_sum_assignment(costs)] = 1
        return space.backend.from_host(permutation.ravel())

    def _contains(self, x: Vector, rtol: float) -> bool:
        backend, xp, X = x.space.backend, x.space.backend.xp, _square(x.flat(), x.space)
        sums = xp.concat([xp.sum(X, axis=0), xp.sum(X, axis=1)])
        return max(backend.read(-xp.min(X), xp.max(abs(sums - 1)))) <= rtol

    def _spans(self, x: Vector, rtol: float) -> bool:
        xp, X = x.space.backend.xp, _square(x.flat(), x.space)
        sums = xp.concat([xp.sum(X, axis=0), xp.sum(X, axis=1)])
        return bool(xp.max(sums) - xp.min(sums) <= rtol * xp.sum(abs(X)))

    def _diameter(self, shape: tuple[int, ...]) -> float:
        n = math.isqrt(math.prod(shape))
        return math.sqrt(2 * n) * (n > 1)
