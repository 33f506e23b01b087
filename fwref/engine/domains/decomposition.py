"""A point of a simple polytope as a convex combination of vertices (Carathéodory).

Each rule gives a vertex for each number u in [0, 1). For a uniformly
random u, the mean of that vertex is the point itself.
"""

from collections.abc import Callable
from math import isqrt
from typing import NamedTuple

import numpy as np

from fwref.engine.backend.matching import perfect_matching
from fwref.engine.vectors import Dense, Space, Vector
from fwref.engine.vectors.atoms import Mixture
from fwref.engine.vectors.sparse_atoms import store_for

# A slower fall of the threshold leaves fewer vertices, but more searches that fail.
_THRESHOLD_FALL = 1.25
# A weight below this many units of the last place is the rounding of a long sum.
ULPS_OF_WEIGHT = 64


class ConvexDecomposition(NamedTuple):
    """`vertex(u)` is the vertex for u. It changes only where u passes a breakpoint."""

    breakpoints: np.ndarray
    vertex: Callable[[float], np.ndarray]


def of_box(x: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> ConvexDecomposition:
    """Round each entry up if u is less than its share of the way to the upper bound."""
    shares = (x - lower) / np.where(upper > lower, upper - lower, 1.0)
    return ConvexDecomposition(shares, lambda u: np.where(u < shares, upper, lower))


def of_simplex(x: np.ndarray, unit: float) -> ConvexDecomposition:
    """Round x ≥ 0 to multiples of `unit`, by systematic sampling.

    The entries are laid end to end, and those that u, u + 1, ... fall into are chosen.
    """
    ends = np.cumsum(np.maximum(x, 0) / unit)
    return ConvexDecomposition(
        ends % 1, lambda u: unit * np.diff(np.ceil(ends - u), prepend=0)
    )


def of_sparse(x: np.ndarray, radius: float, k: int) -> ConvexDecomposition:
    """Decompose x into vertices that have k entries of ± radius.

    Each entry is split into a positive and a negative part. Both are padded equally
    until all parts sum to k · radius, and then they are rounded as in `of_simplex`.
    """
    headroom = np.maximum(radius - abs(x), 0)
    shortfall = max(min(k, x.size) * radius - abs(x).sum(), 0)
    sizes = abs(x) + np.clip(shortfall - (np.cumsum(headroom) - headroom), 0, headroom)
    parts = np.column_stack([sizes + x, sizes - x]).ravel() / 2  # positive, negative
    breakpoints, pairs = of_simplex(parts, radius)
    return ConvexDecomposition(breakpoints, lambda u: pairs(u)[::2] - pairs(u)[1::2])


def of_doubly_stochastic(x: np.ndarray, eps: float) -> ConvexDecomposition:
    """Decompose a flat matrix into permutations, as in the proof of Birkhoff's theorem.

    Each round subtracts a perfect matching among the entries above a threshold, which
    is lowered when there is none. Large entries first leave few permutations, and the
    graph of such entries is sparse. `eps` is that of x's own dtype.
    """
    n, remainder, threshold = isqrt(x.size), x.copy(), x.max()
    permutations, weights = [], []
    while threshold > ULPS_OF_WEIGHT * eps:
        threshold /= _THRESHOLD_FALL
        edges = np.flatnonzero(remainder > threshold)
        while (entries := perfect_matching(edges, n)) is not None:
            permutations.append(entries)
            weights.append(remainder[entries].min())
            remainder[entries] -= weights[-1]
            edges = edges[remainder[edges] > threshold]
    ends = np.cumsum(weights) / sum(weights)

    def vertex(u: float) -> np.ndarray:
        flat = np.zeros(x.size)
        flat[permutations[ends[:-1].searchsorted(u)]] = 1
        return flat

    return ConvexDecomposition(ends, vertex)


def as_mixture(decomposition: ConvexDecomposition, space: Space) -> Mixture:
    """List the vertices. The weight of each is the length of its intervals of u."""
    backend, shares = space.backend, dict[int, float]()
    ends = np.unique([0.0, 1.0, *np.clip(decomposition.breakpoints, 0, 1)])
    with backend.active():
        atoms = store_for(space.vector(backend.from_host(decomposition.vertex(0.5))))
        for start, width in zip(ends, np.diff(ends), strict=False):
            if width > ULPS_OF_WEIGHT * backend.eps:
                vertex = backend.from_host(decomposition.vertex(start + width / 2))
                slot = atoms.slot_of(Vector(space, Dense(vertex)))
                shares[slot] = shares.get(slot, 0.0) + width
        weights = np.array(list(shares.values()))
        return Mixture(atoms, atoms.padded(backend.from_host(weights / weights.sum())))
