"""A point of a simple polytope as a mixture of vertices, from one uniform number u."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fwref.vectors import Dense, Space, Vector
from fwref.vectors.atoms import DenseAtoms, Mixture


class Lottery(NamedTuple):
    """`draw(u)` is a vertex, whose mean is the point. It changes only at the `cuts`."""

    cuts: np.ndarray
    draw: Callable[[float], np.ndarray]


def of_box(x: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> Lottery:
    """An entry is at its upper bound for a share of all u."""
    shares = (x - lower) / np.where(upper > lower, upper - lower, 1.0)
    return Lottery(shares, lambda u: np.where(u < shares, upper, lower))


def of_simplex(x: np.ndarray, radius: float) -> Lottery:
    """Lay the entries end to end, and pick those that u, u + 1, ... fall into."""
    ends = np.cumsum(np.maximum(x, 0) / radius)
    return Lottery(ends % 1, lambda u: radius * np.diff(np.ceil(ends - u), prepend=0))


def of_sparse(x: np.ndarray, radius: float, k: int) -> Lottery:
    """The same with k signed entries. The room left over goes to pairs that cancel."""
    spare = np.maximum(radius - abs(x), 0)
    wanted = max(min(k, x.size) * radius - abs(x).sum(), 0)
    sizes = abs(x) + np.clip(wanted - (np.cumsum(spare) - spare), 0, spare)
    cuts, draw = of_simplex(np.column_stack([sizes + x, sizes - x]).ravel() / 2, radius)
    return Lottery(cuts, lambda u: draw(u)[::2] - draw(u)[1::2])


def as_mixture(lottery: Lottery, space: Space) -> Mixture:
    """Each vertex, with the share of u that draws it."""
    backend, atoms, shares = space.backend, DenseAtoms(space), dict[int, float]()
    cuts = np.unique([0.0, 1.0, *np.clip(lottery.cuts, 0, 1)])
    with backend.active():
        for start, width in zip(cuts, np.diff(cuts), strict=False):
            if width > 64 * backend.eps:  # a narrower one is the rounding of two cuts
                vertex = backend.from_host(lottery.draw(start + width / 2))
                slot = atoms.slot_of(Vector(space, Dense(vertex)))
                shares[slot] = shares.get(slot, 0.0) + width
        weights = np.array(list(shares.values()))
        return Mixture(atoms, atoms.padded(backend.from_host(weights / weights.sum())))
