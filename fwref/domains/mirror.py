"""Coordinates in which a set's boundary is infinitely far: logarithms and the like.

A step in them changes a tiny entry by a factor, which suits an entropy.
"""

from collections.abc import Callable
from typing import NamedTuple

from fwref.backend import Array, Backend


class Mirror(NamedTuple):
    """The way from a point to its dual, and back into the set, along the last axis."""

    to_dual: Callable[[Array], Array]
    from_dual: Callable[[Array], Array]


def of_simplex(radius: float, backend: Backend, at_most: bool = False) -> Mirror:
    """The logarithm, and the softmax. With `at_most`, the slack is one more entry."""
    xp, floor = backend.xp, backend.eps**2

    def to_dual(x: Array) -> Array:
        logs = xp.log(backend.clip(x / radius, floor, 1.0))
        if not at_most:
            return logs
        slack = 1 - backend.row_sum(x) / radius
        return logs - xp.log(backend.clip(slack, backend.eps, 1.0))

    def from_dual(u: Array) -> Array:
        top = (
            backend.positive_part(backend.row_max(u)) if at_most else backend.row_max(u)
        )
        odds = xp.exp(u - top) + floor
        slack = xp.exp(-top) + 4 * backend.eps if at_most else 0.0
        return odds * (radius / (backend.row_sum(odds) + slack))

    return Mirror(to_dual, from_dual)


def of_box(lower: Array, upper: Array, backend: Backend) -> Mirror:
    """The logit, and the sigmoid."""
    xp, eps = backend.xp, backend.eps
    width = upper - lower
    # The least distance from each bound that x can hold.
    above, below = (
        xp.where(width > 0, eps * (abs(bound) + eps * width), 1.0)
        for bound in (lower, upper)
    )

    def to_dual(x: Array) -> Array:
        return xp.log(xp.maximum(x - lower, above) / xp.maximum(upper - x, below))

    def from_dual(u: Array) -> Array:
        distance = width / (1 + xp.exp(abs(u)))
        x = xp.where(
            u < 0,
            lower + xp.maximum(distance, above),
            upper - xp.maximum(distance, below),
        )
        return xp.minimum(xp.maximum(x, lower), upper)

    return Mirror(to_dual, from_dual)


def of_spectrahedron(n: int, radius: float, backend: Backend) -> Mirror:
    """Those of the simplex, on the eigenvalues."""
    xp, simplex, floor = backend.xp, of_simplex(radius, backend), 4 * n * backend.eps

    def on_eigenvalues(change: Callable[[Array], Array]) -> Callable[[Array], Array]:
        def apply(flat: Array) -> Array:
            M = xp.reshape(flat, (*flat.shape[:-1], n, n))
            values, E = backend.eigh((M + M.mT) / 2)
            M = (E * change(values)[..., None, :]) @ E.mT
            return xp.reshape((M + M.mT) / 2, flat.shape)

        return apply

    return Mirror(
        on_eigenvalues(
            lambda w: simplex.to_dual(backend.clip(w, floor * radius, radius))
        ),
        on_eigenvalues(
            lambda u: (simplex.from_dual(u) + floor * radius) / (1 + n * floor)
        ),
    )
