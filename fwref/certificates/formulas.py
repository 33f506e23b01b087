"""The sets whose best atom has a closed form."""

from dataclasses import dataclass
from math import inf

import numpy as np
from array_api_compat import array_namespace

from .verify import EPS, Array, Bound, columns, dot


class Formula:
    """A set whose bound is deterministic, and needs no witness."""

    basis = "formula"


def at_atom(G: Array, x: Array, s: Array, ulps: float = 0.0) -> Bound:
    """Return ⟨G, x − s⟩ for the best atom s, whose entries are off by so many ulps.

    Subtracting first keeps a huge entry of G out of the sum wherever x and s agree.
    """
    error = ulps * EPS * dot(abs(G), abs(s)) if ulps else 0.0
    return Bound(dot(G, x - s), error, s)


def largest(a: Array) -> Array:
    """Return each row's largest absolute entry, or 1 for zeros, as a column."""
    xp = array_namespace(a)
    size = xp.max(abs(a), axis=-1, keepdims=True)
    return xp.where(size > 0, size, 1.0)


@dataclass
class Simplex(Formula):
    """x ≥ 0 and Σ x = radius, or `at_most` that."""

    radius: float
    at_most: bool

    def violation(self, x: Array) -> Array:
        xp = array_namespace(x)
        excess = xp.sum(x, axis=1) - self.radius
        excess = excess if self.at_most else abs(excess)
        return xp.maximum(excess, -xp.min(x, axis=1)) / self.radius

    def bound(self, G: Array, x: Array) -> Bound:
        xp = array_namespace(x)
        is_best = columns(G) == xp.argmin(G, axis=1, keepdims=True)
        is_best = is_best & (G < 0) if self.at_most else is_best
        return at_atom(G, x, self.radius * xp.astype(is_best, x.dtype))


@dataclass
class LpBall(Formula):
    """‖x‖ₚ ≤ radius. The best atom is the case of equality in Hölder's inequality."""

    p: float
    radius: float

    def violation(self, x: Array) -> Array:
        size = largest(x)
        norm = array_namespace(x).linalg.vector_norm(x / size, ord=self.p, axis=1)
        return norm * (size[:, 0] / self.radius) - 1

    def bound(self, G: Array, x: Array) -> Bound:
        xp, p = array_namespace(x), self.p
        if p == 1:
            is_best = columns(G) == xp.argmax(abs(G), axis=1, keepdims=True)
            sizes = xp.astype(is_best, x.dtype)
        else:
            sizes = abs(G / largest(G)) ** (1 / (p - 1))
            norm = xp.linalg.vector_norm(sizes, ord=p, axis=1, keepdims=True)
            sizes = sizes / xp.where(norm > 0, norm, 1.0)
        s = self.radius * xp.where(G > 0, -sizes, sizes)
        return at_atom(G, x, s, ulps=0 if p in (1, inf) else 2)


@dataclass
class KSparse(Formula):
    """‖x‖∞ ≤ radius and ‖x‖₁ ≤ k · radius."""

    k: int
    radius: float

    def violation(self, x: Array) -> Array:
        xp = array_namespace(x)
        norm = xp.maximum(xp.max(abs(x), axis=1), xp.sum(abs(x), axis=1) / self.k)
        return norm / self.radius - 1

    def bound(self, G: Array, x: Array) -> Bound:
        xp = array_namespace(x)
        ranks = xp.argsort(xp.argsort(-abs(G), axis=1), axis=1)
        sizes = self.radius * xp.astype(ranks < self.k, x.dtype)
        return at_atom(G, x, xp.where(G > 0, -sizes, sizes))


@dataclass
class Box(Formula):
    """lower ≤ x ≤ upper. Each entry's violation is relative to its own bounds."""

    lower: Array
    upper: Array

    def violation(self, x: Array) -> Array:
        xp = array_namespace(x)
        size = xp.maximum(abs(self.lower), abs(self.upper))
        excess = xp.maximum(self.lower - x, x - self.upper)
        return xp.max(excess / xp.where(size > 0, size, largest(size)), axis=1)

    def bound(self, G: Array, x: Array) -> Bound:
        return at_atom(G, x, array_namespace(x).where(G >= 0, self.lower, self.upper))


@dataclass
class CappedSimplex(Formula):
    """0 ≤ x ≤ cap and Σ x = radius."""

    cap: Array
    radius: float

    def violation(self, x: Array) -> Array:
        xp = array_namespace(x)
        outside = xp.max(xp.maximum(-x, x - self.cap), axis=1)
        return xp.maximum(outside, abs(xp.sum(x, axis=1) - self.radius)) / self.radius

    def bound(self, G: Array, x: Array) -> Bound:
        """Use m = λ radius + Σ cap · min(G − λ, 0), which holds for every λ."""
        xp, order = array_namespace(x), array_namespace(x).argsort(G, axis=1)
        caps = xp.take_along_axis(xp.broadcast_to(self.cap, G.shape), order, axis=1)
        # The best λ is the slope of the last entry that a greedy filling reaches.
        filled = xp.cumulative_sum(caps, axis=1) - caps
        is_reached = filled < (1 - 16 * EPS) * self.radius
        slopes = xp.where(is_reached, xp.take_along_axis(G, order, axis=1), -inf)
        level = xp.max(slopes, axis=1, keepdims=True)
        # Slopes that tie may do so only by rounding, so then x is not taken as best.
        is_alone = (G == level) & (xp.count_nonzero(G == level, axis=1)[:, None] == 1)
        s = xp.where(is_alone, x, xp.where(G < level, self.cap, 0.0))
        gap = dot(G - level, x - s) + level[:, 0] * (xp.sum(x, axis=1) - self.radius)
        return Bound(gap, 2 * EPS * abs(level[:, 0]) * self.radius, s)


@dataclass
class GroupL1Ball(Formula):
    """The Euclidean norms of the groups sum to at most radius. It works in NumPy."""

    labels: np.ndarray  # the group of each entry
    radius: float

    def violation(self, x: Array) -> Array:
        return self._norms(x / self.radius).sum(axis=1) - 1

    def bound(self, G: Array, x: Array) -> Bound:
        norms = self._norms(unit := G / largest(G))
        is_best = self.labels == norms.argmax(axis=1, keepdims=True)
        return at_atom(G, x, -self.radius * is_best * unit / largest(norms), ulps=2)

    def _norms(self, a: Array) -> Array:
        squares = np.zeros((self.labels.max() + 1, len(a)))
        np.add.at(squares, self.labels, a.T**2)
        return np.sqrt(squares.T)
