"""The matrices of one rank in the nuclear-norm ball, as a sphere of factors.

X = U Vᵀ has a nuclear norm of at most r if ‖U‖² + ‖V‖² + slack² = 2r, and every such X
has factors like that.
"""

from math import sqrt
from typing import NamedTuple

from fwref.engine.accelerated.factored.lbfgs import SpherePoint
from fwref.engine.backend import Array
from fwref.engine.objectives import Function
from fwref.engine.vectors import Space, Vector
from fwref.engine.vectors.factors import Factors, Terms
from fwref.engine.vectors.lanczos import without


class Svd(NamedTuple):
    """U diag(s) Vᵀ, where U and V have unit columns. Spare terms are 0."""

    U: Array
    s: Array
    V: Array


class FactorSphere:
    """f as a function of z: the entries of U, those of V, and the slack."""

    def __init__(self, f: Function, space: Space, rank: int, radius: float) -> None:
        self._length = sqrt(2 * radius)
        self._f, self._space, self._rank = f, space, rank
        self._backend, self._xp = space.backend, space.backend.xp
        self._weights, self._zero = (
            self._backend.zeros(rank) + 1,
            self._backend.zeros(1),
        )

    def join(self, U: Array, V: Array, slack: float = 0.0) -> Array:
        """Pack the factors and the slack into one flat array z."""
        flat = [self._xp.reshape(part, (-1,)) for part in (U, V)]
        return self._xp.concat([*flat, self._zero + slack if slack else self._zero])

    def evaluate(self, z: Array) -> SpherePoint:
        """Scale z onto the sphere, and evaluate f at the matrix U Vᵀ that it holds."""
        backend, (m, n), k = self._backend, self._space.shape, self._rank
        normal = z[None, :] / self._xp.sqrt(backend.dot(z, z))
        z = self._length * normal[0, :]
        U = self._xp.reshape(z[: m * k], (m, k))
        V = self._xp.reshape(z[m * k : -1], (n, k))
        x = Vector(self._space, Factors(Terms(backend, U.T, V.T), self._weights))
        point = self._f.model.evaluate(x, self._f.tally)

        def gradient() -> Array:
            times, transposed = self._space.operator.products(point.gradient().flat())
            return without(self.join(times(V), transposed(U)), normal, backend)

        return SpherePoint(z, point, gradient)
