"""The Hessian of f from the objective, or by differences of its gradient."""

from collections.abc import Callable
from math import sqrt
from typing import NamedTuple

import numpy as np

from fwref.backend import Array, Backend
from fwref.domains import Oracle
from fwref.objectives import Evaluation, Function
from fwref.vectors import Dense, Vector
from fwref.vectors.basis import EntryBasis

# Up to this many variables the Hessian is formed, and beyond it is only applied.
LARGEST_DENSE = 3000


class Curvature(NamedTuple):
    """A product with the Hessian, and the matrix or its diagonal where known."""

    times: Callable[[Array], Array]
    matrix: Array = None
    diagonal: Array = None


def curvature_at(f: Function, oracle: Oracle, point: Evaluation) -> Curvature:
    """On the run's device."""
    space, backend = oracle.space, oracle.space.backend
    units = EntryBasis(space, np.arange(space.size), np.ones(space.size))
    model = f.model.restrict(units)
    if model is None:
        return _Differences(f, oracle, point).curvature()
    model.value(backend.to_host(point.x.flat()).astype(np.float64))
    H = model.hessian(LARGEST_DENSE)
    if H.matrix is not None:
        return of_matrix(backend.from_host(H.matrix), backend)
    return Curvature(
        lambda v: backend.from_host(H.times(backend.to_host(v))),
        diagonal=backend.from_host(H.diagonal),
    )


def of_matrix(matrix: Array, backend: Backend) -> Curvature:
    """From the Hessian itself."""
    return Curvature(lambda v: matrix @ v, matrix, backend.xp.linalg.diagonal(matrix))


class _Differences:
    """Probes around a point just inside x, so that f sees feasible points only."""

    def __init__(self, f: Function, oracle: Oracle, point: Evaluation) -> None:
        self._f, self._oracle, self._x = f, oracle, point.x.flat()
        backend, xp, x = oracle.space.backend, oracle.space.backend.xp, self._x
        atom = oracle.lmo(point.gradient()).flat()
        size, reach = backend.read(xp.max(abs(x)), xp.max(abs(atom)))
        far = xp.ones_like(x) * (1000 * max(size, reach))
        self._centre = sum(oracle.project(side * far).point for side in (-1, 0, 1)) / 3
        self._extent = (
            float(xp.max(abs(atom - self._centre) + abs(x - self._centre))) / 2
        )
        self._share = backend.eps**0.2 * min(1.0, size / (self._extent or 1.0) or 1.0)
        self._base = oracle.project(self._centre).point  # with the probes' rounding
        self._gradient = self._toward(self._base)

    def _toward(self, z: Array) -> Array:
        flat = (1 - self._share) * self._x + self._share * z
        point = self._f.model.evaluate(
            Vector(self._oracle.space, Dense(flat)), self._f.tally
        )
        return point.gradient().flat() if np.isfinite(point.value) else 0 * flat

    def _probe(self, v: Array, length: float) -> tuple[Array, Array]:
        """The part of the unit vector v within the set's plane, and H times that."""
        backend, z = (
            self._oracle.space.backend,
            self._oracle.project(self._centre + length * v).point,
        )
        s, dot = z - self._base, backend.dot
        ss, sv, size = backend.read(dot(s, s), dot(s, v), dot(abs(z), abs(v)))
        if not (ss > 0 and sv > 16 * backend.eps * size):
            return 0 * v, 0 * v
        change = (self._toward(z) - self._gradient) / self._share
        return s * (sv / ss), backend.xp.where(
            backend.xp.isfinite(change), change, 0.0
        ) * (sv / ss)

    def _times(self, v: Array) -> Array:
        norm = float(self._oracle.space.backend.xp.linalg.vector_norm(v))
        if not norm > 0:
            return v
        return norm * self._probe(v / norm, self._extent / (2 * v.shape[0]))[1]

    def curvature(self) -> Curvature:
        backend, size = self._oracle.space.backend, self._oracle.space.size
        if size > LARGEST_DENSE:
            return Curvature(self._times)
        units = (backend.set_at(backend.zeros(size), i, 1.0) for i in range(size))
        pairs = [self._probe(unit, self._extent / (4 * sqrt(size))) for unit in units]
        S, Y = (backend.xp.stack(rows) for rows in zip(*pairs, strict=True))
        H = S @ Y.T
        return of_matrix((H + H.T) / 2, backend)
