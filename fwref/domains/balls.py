"""Balls of other norms than ℓ1."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fwref.backend import Array, Backend
from fwref.domains import lottery
from fwref.domains.base import RowwiseSet
from fwref.domains.nearest import (
    Nearest,
    onto_box,
    onto_capped,
    onto_l1_ball,
    onto_l2_ball,
    onto_lp_ball,
    onto_simplex,
    with_signs,
)
from fwref.domains.outlines import Bounds, Budget, Outline, Sphere
from fwref.domains.placed import Placed
from fwref.errors import check_count, check_number
from fwref.vectors import Space, Vector


def _unit_scale(gradient: Array, backend: Backend) -> Array:
    """Scale the largest entry to 1, so that no power overflows; 0 becomes −e₀."""
    xp = backend.xp
    largest = backend.row_max(abs(gradient))
    first = -backend.cast(backend.arange(gradient.shape[-1]) == 0)
    return xp.where(largest > 0, gradient / largest, first)


def _signs(gradient: Array, backend: Backend) -> Array:
    """−1 where the gradient is positive, and +1 elsewhere."""
    return 1 - 2 * backend.cast(gradient > 0)


class Ball(RowwiseSet):
    """The points whose norm, which `_size` gives, is at most the radius."""

    radius: float
    _is_symmetric = _projects = True

    @abstractmethod
    def _size(self, x: Vector) -> float:
        """See `FeasibleSet`."""

    def _contains(self, x: Vector, rtol: float) -> bool:
        return self._size(x) <= 1 + rtol

    def _lottery(self, x: np.ndarray) -> lottery.Lottery:
        return lottery.of_sparse(x, self.radius, self._entries_of_atom(x.size))

    def _entries_of_atom(self, size: int) -> int:
        """How many entries of ± radius a vertex has, if the ball is a polytope."""
        return 1


@dataclass
class LpBall(Ball):
    """The ball of the ℓp norm.

    Parameters
    ----------
    p : float
        From 1 to infinity. For p = 1, `L1Ball` is faster.
    radius : float, optional

    Examples
    --------
    >>> import fwref
    >>> fwref.LpBall(float("inf"), 2.0).lmo([1.0, -3.0])
    array([-2.,  2.])
    """

    p: float
    radius: float = 1.0

    def __post_init__(self) -> None:
        self.p = check_number("p", self.p, "[1, inf]")
        self.radius = check_number("radius", self.radius, "(0, inf)")
        self._is_polytope = self.p in (1, math.inf)

    def _minimizer(self, gradient: Array, space: Space) -> Array:
        backend, xp = space.backend, space.backend.xp
        gradient = _unit_scale(gradient, backend)
        if self.p == 1:
            best = xp.argmax(abs(gradient), axis=-1, keepdims=True)
            sizes = backend.cast(backend.arange(space.size) == best)
        else:
            sizes = abs(gradient) ** (1 / (self.p - 1))
        return (
            sizes
            * _signs(gradient, backend)
            * (self.radius / self._norm(sizes, backend))
        )

    def _project(self, z: Array, space: Space) -> Nearest:
        backend, radius = space.backend, self.radius
        if self.p == math.inf:
            bound = backend.zeros(1) + radius
            return onto_box(z, -bound, bound, backend)
        if self.p in (1, 2):
            return (onto_l1_ball if self.p == 1 else onto_l2_ball)(z, radius, backend)
        return onto_lp_ball(z, self.p, radius, backend)

    def _outline(self, space: Space) -> Outline | None:
        bound = space.backend.zeros(space.size) + self.radius
        outlines: dict[float, Outline] = {
            1: Budget(self.radius, at_most=True, is_signed=True),
            2: Sphere(self.radius),
            math.inf: Bounds(-bound, bound),
        }
        return outlines.get(self.p)

    def _entries_of_atom(self, size: int) -> int:
        return 1 if self.p == 1 else size

    def _evened(self, weights: Array, space: Space) -> Array:
        return weights if self.p == math.inf else super()._evened(weights, space)

    def _outward(self, z: Vector) -> Array:
        if self._is_polytope:
            return z.flat()
        scaled = _unit_scale(z.flat(), z.space.backend)
        return z.space.backend.xp.sign(scaled) * abs(scaled) ** (self.p - 1)

    def _norm(self, x: Array, backend: Backend) -> Array:
        return backend.xp.linalg.vector_norm(x, ord=self.p, axis=-1, keepdims=True)

    def _size(self, x: Vector) -> float:
        return float(self._norm(x.flat() / self.radius, x.space.backend)[0])

    def _diameter(self, shape: tuple[int, ...]) -> float:
        return 2 * self.radius * math.prod(shape) ** max(0.0, 0.5 - 1 / self.p)


class L2Ball(LpBall):
    """The Euclidean ball.

    Parameters
    ----------
    radius : float, optional

    Examples
    --------
    >>> import fwref
    >>> fwref.L2Ball(5.0).lmo([6.0, -8.0])
    array([-3.,  4.])
    """

    def __init__(self, radius: float = 1.0) -> None:
        super().__init__(2, radius)

    def __repr__(self) -> str:
        return f"L2Ball(radius={self.radius})"


@dataclass
class KSparse(Ball):
    """The convex hull of the vectors with k entries of ± radius, and zeros elsewhere.

    It is where the ℓ∞ ball of that radius meets the ℓ1 ball of k times the radius.

    Parameters
    ----------
    k : int
    radius : float, optional

    Examples
    --------
    >>> import fwref
    >>> fwref.KSparse(2).lmo([1.0, -3.0, 2.0]) + 0
    array([ 0.,  1., -1.])
    """

    k: int
    radius: float = 1.0

    def __post_init__(self) -> None:
        self.k = check_count("k", self.k, 1)
        self.radius = check_number("radius", self.radius, "(0, inf)")

    def _minimizer(self, gradient: Array, space: Space) -> Array:
        backend, xp = space.backend, space.backend.xp
        ranks = xp.argsort(xp.argsort(-abs(gradient), stable=True))
        return self.radius * backend.cast(ranks < self.k) * _signs(gradient, backend)

    def _project(self, z: Array, space: Space) -> Nearest:
        backend = space.backend
        return with_signs(
            z, lambda sizes: onto_capped(sizes, self.radius, self.k, backend), backend
        )

    def _entries_of_atom(self, size: int) -> int:
        return self.k

    def _size(self, x: Vector) -> float:
        backend, sizes = x.space.backend, abs(x.flat())
        largest, total = backend.read(backend.xp.max(sizes), backend.total(sizes))
        return max(largest, total / self.k) / self.radius

    def _diameter(self, shape: tuple[int, ...]) -> float:
        return 2 * self.radius * math.sqrt(min(self.k, math.prod(shape)))


class GroupL1Ball(Ball):
    """The vectors whose groups' Euclidean norms sum to at most radius.

    Parameters
    ----------
    groups : sequence
        Lists of indices that hold each of 0, ..., p − 1 once; or, for each
        coordinate, the number of its group.
    radius : float, optional

    Examples
    --------
    >>> import fwref
    >>> fwref.GroupL1Ball([[0, 2], [1]], 5.0).lmo([3.0, 4.5, -4.0]) + 0
    array([-3.,  0.,  4.])
    """

    def __init__(self, groups: Sequence[Any], radius: float = 1.0) -> None:
        self.radius = check_number("radius", radius, "(0, inf)")
        labels = _group_of_each(groups)
        self._shape, self._count = labels.shape, int(labels.max()) + 1
        self._is_polytope = self._count == labels.size
        self._labels = Placed(labels, "groups", integers=True)

    def __repr__(self) -> str:
        return f"GroupL1Ball({self._count} groups, radius={self.radius})"

    def _definition(self) -> tuple[object, ...]:
        return self.radius, self._labels.host

    def _sums(self, x: Array, backend: Backend) -> Array:
        """Within each group, along the last axis."""
        xp, labels = backend.xp, self._labels.on(backend)
        if x.ndim == 1:
            return backend.scatter_add(self._count, labels, x)
        count = math.prod(x.shape[:-1])
        places = xp.reshape(
            backend.arange(count)[:, None] * self._count + labels, (-1,)
        )
        sums = backend.scatter_add(count * self._count, places, xp.reshape(x, (-1,)))
        return xp.reshape(sums, (*x.shape[:-1], self._count))

    def _norms(self, x: Array, backend: Backend) -> Array:
        return backend.xp.sqrt(self._sums(x * x, backend))

    def _project(self, z: Array, space: Space) -> Nearest:
        backend, xp = space.backend, space.backend.xp

        def spread(values: Array) -> Array:
            return xp.take(values, self._labels.on(backend), axis=values.ndim - 1)

        norms = self.radius * self._norms(z / self.radius, backend)
        new = onto_simplex(norms, self.radius, backend, at_most=True)
        norms = xp.where(norms > 0, norms, 1.0)
        kept = spread(new.point / norms)

        def derivative(v: Array) -> Array:
            unit = z / spread(norms)
            radial = self._sums(unit * v, backend)
            turned = kept * (v - unit * spread(radial))
            return turned + unit * spread(new.derivative(radial))

        return Nearest(kept * z, derivative)

    def _minimizer(self, gradient: Array, space: Space) -> Array:
        backend = space.backend
        gradient = _unit_scale(gradient, backend)
        norms = self._norms(gradient, backend)
        best = backend.xp.argmax(norms, axis=-1, keepdims=True)
        is_best = backend.cast(self._labels.on(backend) == best)
        return is_best * gradient * (-self.radius / backend.row_max(norms))

    def _size(self, x: Vector) -> float:
        backend = x.space.backend
        return float(backend.total(self._norms(x.flat() / self.radius, backend)))

    def _diameter(self, shape: tuple[int, ...]) -> float:
        return 2 * self.radius


def _group_of_each(groups: Any) -> np.ndarray:
    try:
        groups = groups.tolist() if hasattr(groups, "tolist") else list(groups)
        if all(np.ndim(group) == 0 for group in groups) and groups:
            return np.unique(groups, return_inverse=True)[1]
        indices = np.concatenate(groups)
        if np.array_equal(np.sort(indices), np.arange(indices.size)) and indices.size:
            labels = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
            return labels[np.argsort(indices)]
    except (TypeError, ValueError):
        pass
    raise ValueError(
        "groups must be lists of indices that hold each of 0, ..., p - 1 exactly once, "
        "or a group number for each coordinate"
    )
