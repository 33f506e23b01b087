"""The matrices of one rank in the nuclear-norm ball, as a sphere of factors.

X = U Vᵀ has a nuclear norm of at most r if ‖U‖² + ‖V‖² + slack² = 2r, and every such X
has factors like that.
"""

from typing import NamedTuple

from fwref.accelerated.factored.lbfgs import SpherePoint
from fwref.backend import Array
from fwref.objectives import Function
from fwref.vectors import Space, Vector
from fwref.vectors.factors import Factors, Terms


class Svd(NamedTuple):
    """U diag(s) Vᵀ, where U and V have unit columns. Spare terms are 0."""

    U: Array
    s: Array
    V: Array


class FactorSphere:
    """f as a function of z: the entries of U, those of V, and the slack."""

    def __init__(self, f: Function, space: Space, rank: int) -> None:
        self._f, self._space, self._rank = f, space, rank
        self._backend, self._xp = space.backend, space.backend.xp

    def join(self, U: Array, V: Array, slack: float) -> Array:
        """Pack the factors and the slack into one flat array z."""
        flat = [self._xp.reshape(part, (-1,)) for part in (U, V)]
        return self._xp.concat([*flat, self._backend.zeros(1) + slack])

    def evaluate(self, z: Array) -> SpherePoint:
        """Evaluate f at the matrix U Vᵀ that z holds."""
        backend, (m, n), k = self._backend, self._space.shape, self._rank
        U = self._xp.reshape(z[: m * k], (m, k))
        V = self._xp.reshape(z[m * k : -1], (n, k))
        x = Vector(self._space, Factors(Terms(backend, U.T, V.T), backend.zeros(k) + 1))
        point = self._f.model.evaluate(x, self._f.tally)

        def gradient() -> Array:
            times, transposed = self._space.operator.products(point.gradient().flat())
            whole = self.join(times(V), transposed(U), 0.0)
            return whole - z * (backend.dot(whole, z) / backend.dot(z, z))

        return SpherePoint(z, point, gradient)
