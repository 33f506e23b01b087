"""The Hessian of f from the objective, or by differences of its gradient."""

from math import isfinite, sqrt

from fwref.engine.backend import Array
from fwref.engine.domains import Oracle
from fwref.engine.domains.capabilities import Projection
from fwref.engine.objectives import Evaluation, Function
from fwref.engine.objectives.restricted import Hessian
from fwref.engine.vectors import Dense, Vector

# Up to this many variables, which take 72 MB, the Hessian is formed. Beyond, it is only
# multiplied by.
LARGEST_DENSE = 3000


def hessian_at(f: Function, oracle: Oracle, point: Evaluation) -> Hessian:
    """Return the Hessian of f on the device. If its diagonal is unknown, that is 0."""
    known = f.model.hessian(point.x, LARGEST_DENSE)
    return known or _Differences(f, oracle, point).hessian()


class _Differences:
    """The Hessian at x by finite differences of the gradient, at feasible points only.

    A probe moves x a small share of the way to a point z near the centre of the set.
    The gradients for two such z differ by that share of H times their difference.
    """

    def __init__(self, f: Function, oracle: Oracle, point: Evaluation) -> None:
        self._f, self._oracle, self._x = f, oracle, point.x.flat()
        backend, xp, x = oracle.space.backend, oracle.space.backend.xp, self._x
        self._project = oracle.offers(Projection).project
        atom = oracle.lmo(point.gradient()).flat()
        x_size, atom_size = backend.read(xp.max(abs(x)), xp.max(abs(atom)))
        # The centre is the mean of the projections of 0 and of two distant points.
        far = xp.ones_like(x) * (1000 * max(x_size, atom_size))
        centre = sum(self._project(side * far).point for side in (-1, 0, 1)) / 3
        self._centre = centre
        self._extent = float(xp.max(abs(atom - centre) + abs(x - centre))) / 2
        # The probes' own lengths are small too, so this share can be fairly large.
        self._share = backend.eps**0.2 * min(1.0, x_size / (self._extent or 1.0) or 1.0)
        self._base = self._project(self._centre).point  # with the probes' rounding
        self._gradient = self._gradient_toward(self._base)

    def _gradient_toward(self, z: Array) -> Array:
        """Return the gradient a small share of the way from x to z."""
        flat = (1 - self._share) * self._x + self._share * z
        point = self._f.model.evaluate(
            Vector(self._oracle.space, Dense(flat)), self._f.tally
        )
        return point.gradient().flat() if isfinite(point.value) else 0 * flat

    def _probe(self, v: Array, length: float) -> tuple[Array, Array]:
        """Probe from the centre along `length` times the unit vector v.

        Return s, the part of v that stays in the set, and the estimate of H s. Both are
        0 if the projection leaves nothing of v.
        """
        backend = self._oracle.backend
        z = self._project(self._centre + length * v).point
        s, dot = z - self._base, backend.dot
        ss, sv, size = backend.read(dot(s, s), dot(s, v), dot(abs(z), abs(v)))
        # A probe of a few units of the last place shows only the projection's rounding.
        if not (ss > 0 and sv > 16 * backend.eps * size):
            return 0 * v, 0 * v
        change = (self._gradient_toward(z) - self._gradient) / self._share
        change = backend.xp.where(backend.xp.isfinite(change), change, 0.0)
        return s * (sv / ss), change * (sv / ss)

    def _times(self, v: Array) -> Array:
        """Multiply a vector by the Hessian, with one probe."""
        norm = sqrt(float(self._oracle.backend.dot(v, v)))
        if not norm > 0:
            return v
        length = self._extent / (2 * v.shape[0])
        return norm * self._probe(v / norm, length)[1]

    def hessian(self) -> Hessian:
        """Form the Hessian by a probe along each coordinate, unless it is too large."""
        backend, size = self._oracle.space.backend, self._oracle.space.size
        if size > LARGEST_DENSE:
            return Hessian(self._times, backend.zeros(size))
        units = (backend.set_at(backend.zeros(size), i, 1.0) for i in range(size))
        # Probes this short mostly stay inside the set, even a ball of many dimensions.
        pairs = [self._probe(unit, self._extent / (4 * sqrt(size))) for unit in units]
        S, Y = (backend.xp.stack(rows) for rows in zip(*pairs, strict=True))
        H = S @ Y.T
        return Hessian.explicit((H + H.T) / 2, backend)
