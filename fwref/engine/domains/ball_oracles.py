"""The oracles of the ℓp, k-sparse and group balls."""

import math
from typing import Any

import numpy as np

from fwref.certificates import formulas
from fwref.certificates.verify import ConvexSet
from fwref.engine.backend import Array, Backend
from fwref.engine.domains import decomposition, projections
from fwref.engine.domains.capabilities import Decomposable, RadiusOracle, StandardForm
from fwref.engine.domains.oracle import RowwiseOracle
from fwref.engine.domains.projections import ProjectedPoint
from fwref.engine.vectors import Space, Vector


class BallOracle(RadiusOracle, RowwiseOracle):
    """The oracle of the ball of a norm."""

    is_symmetric = True
    # If the ball is a polytope: how many entries of ± radius each vertex has.
    vertex_entries = 1

    def decompose(self, x: np.ndarray) -> decomposition.ConvexDecomposition:
        return decomposition.of_sparse(x, self.radius, self.vertex_entries)

    def offers(self, protocol: type[Any]) -> Any:
        is_missing = protocol is Decomposable and not self.is_polytope
        return None if is_missing else super().offers(protocol)


class LpOracle(BallOracle):
    """The best atom follows from the case of equality in Hölder's inequality."""

    def __init__(self, domain: Any, space: Space) -> None:
        super().__init__(domain, space)
        self.p: float = domain.p
        self.is_polytope = self.p in (1, math.inf)
        self.vertex_entries = 1 if self.p == 1 else space.size

    def minimizers(self, directions: Array) -> Array:
        """Minimize each ⟨g, s⟩ over the ball: sᵢ ∝ −sign(gᵢ) |gᵢ|^(1 / (p − 1))."""
        backend, directions = self.backend, unit_scaled(directions, self.backend)
        if self.p == 1:  # in this limit, only the largest |gᵢ| counts
            best = backend.xp.argmax(abs(directions), axis=-1, keepdims=True)
            sizes = backend.cast(backend.arange(self.space.size) == best)
        else:
            sizes = abs(directions) ** (1 / (self.p - 1))
        signed = sizes * _descent_signs(directions, backend)
        return signed * (self.radius / self._norm(sizes))

    def project(self, z: Array) -> ProjectedPoint:
        backend, radius = self.backend, self.radius
        if self.p == math.inf:
            bound = backend.zeros(1) + radius
            return projections.onto_box(z, -bound, bound, backend)
        if self.p == 1:
            return projections.onto_l1_ball(z, radius, backend)
        if self.p == 2:
            return projections.onto_l2_ball(z, radius, backend)
        return projections.onto_lp_ball(z, self.p, radius, backend)

    def plain_set(self, wide: Backend) -> ConvexSet:
        return formulas.LpBall(self.p, self.radius)

    def bounds(self) -> tuple[Array, Array]:
        return self.backend.zeros(1) - self.radius, self.backend.zeros(1) + self.radius

    def offers(self, protocol: type[Any]) -> Any:
        is_missing = protocol is StandardForm and self.p != math.inf
        return None if is_missing else super().offers(protocol)

    def diagonal_scaling(self, weights: Array) -> Array:
        return weights if self.p == math.inf else super().diagonal_scaling(weights)

    def gauge(self, x: Vector) -> float:
        return float(self._norm(x.flat() / self.radius)[0])

    def _norm(self, x: Array) -> Array:
        return self.backend.xp.linalg.vector_norm(x, ord=self.p, axis=-1, keepdims=True)


class KSparseOracle(BallOracle):
    """The best atom takes the k largest entries of the direction."""

    def __init__(self, domain: Any, space: Space) -> None:
        super().__init__(domain, space)
        self.k = self.vertex_entries = domain.k

    def minimizers(self, directions: Array) -> Array:
        """Put −radius · sign(gᵢ) on the k largest |gᵢ| of each direction g."""
        backend, xp = self.backend, self.backend.xp
        ranks = xp.argsort(xp.argsort(-abs(directions), stable=True))
        sizes = self.radius * backend.cast(ranks < self.k)
        return sizes * _descent_signs(directions, backend)

    def plain_set(self, wide: Backend) -> ConvexSet:
        return formulas.KSparse(self.k, self.radius)

    def project(self, z: Array) -> ProjectedPoint:
        sizes = projections.onto_capped_simplex(
            abs(z), self.radius, self.k * self.radius, self.backend, at_most=True
        )
        return projections.with_signs(sizes, z, self.backend)

    def gauge(self, x: Vector) -> float:
        """Return max(‖x‖∞, ‖x‖₁ / k), divided by the radius."""
        backend, sizes = self.backend, abs(x.flat())
        largest, total = backend.read(backend.xp.max(sizes), backend.total(sizes))
        return max(largest, total / self.k) / self.radius


class GroupOracle(BallOracle):
    """The best atom lies in the group where the direction has the largest norm."""

    is_verified_on_host = True

    def __init__(self, domain: Any, space: Space, labels: np.ndarray) -> None:
        super().__init__(domain, space)
        self._labels = space.backend.indices_from_host(labels)
        self._count = int(labels.max()) + 1
        self.is_polytope = self._count == labels.size

    def minimizers(self, directions: Array) -> Array:
        """Keep each direction's group of largest norm, negated and scaled to radius."""
        backend, directions = self.backend, unit_scaled(directions, self.backend)
        norms = self._group_norms(directions)
        best = backend.xp.argmax(norms, axis=-1, keepdims=True)
        is_best = backend.cast(self._labels == best)
        return is_best * directions * (-self.radius / backend.row_max(norms))

    def project(self, z: Array) -> ProjectedPoint:
        """Project the groups' norms onto a simplex, and rescale each group."""
        norms = self.radius * self._group_norms(z / self.radius)
        shrunk = projections.onto_simplex(
            norms, self.radius, self.backend, at_most=True
        )
        norms = self.backend.xp.where(norms > 0, norms, 1.0)
        factors = self._for_each_entry(shrunk.point / norms)

        def derivative(v: Array) -> Array:
            unit = z / self._for_each_entry(norms)
            radial = self._group_sums(unit * v)
            tangential = factors * (v - unit * self._for_each_entry(radial))
            return tangential + unit * self._for_each_entry(shrunk.derivative(radial))

        return ProjectedPoint(factors * z, derivative)

    def gauge(self, x: Vector) -> float:
        return float(self.backend.total(self._group_norms(x.flat() / self.radius)))

    def plain_set(self, wide: Backend) -> ConvexSet:
        return formulas.GroupL1Ball(self.domain._labels, self.radius)

    def _for_each_entry(self, values: Array) -> Array:
        """Give each coordinate the value of its group, along the last axis."""
        return self.backend.xp.take(values, self._labels, axis=values.ndim - 1)

    def _group_sums(self, x: Array) -> Array:
        """Sum the entries of each group, along the last axis."""
        backend, xp, count = self.backend, self.backend.xp, self._count
        if x.ndim == 1:
            return backend.scatter_add(count, self._labels, x)
        rows = math.prod(x.shape[:-1])
        places = xp.reshape(backend.arange(rows)[:, None] * count + self._labels, (-1,))
        sums = backend.scatter_add(rows * count, places, xp.reshape(x, (-1,)))
        return xp.reshape(sums, (*x.shape[:-1], count))

    def _group_norms(self, x: Array) -> Array:
        return self.backend.xp.sqrt(self._group_sums(x * x))


def unit_scaled(directions: Array, backend: Backend) -> Array:
    """Divide each row by its largest absolute entry, so that no power overflows.

    A row of zeros becomes (−1, 0, ..., 0).
    """
    largest = backend.row_max(abs(directions))
    first = -backend.cast(backend.arange(directions.shape[-1]) == 0)
    return backend.xp.where(largest > 0, directions / largest, first)


def _descent_signs(directions: Array, backend: Backend) -> Array:
    """Return −1 where a direction is positive, and +1 elsewhere."""
    return 1 - 2 * backend.cast(directions > 0)
