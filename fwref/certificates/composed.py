"""Sets that are made of other sets."""

from dataclasses import dataclass
from math import nan
from typing import Any

from array_api_compat import array_namespace, device

from .verify import Array, Bound, ConvexSet

_BEST_FIRST = "formula", "dual", "lanczos", "lmo"


@dataclass
class RowByRow:
    """A set that takes one flat point at a time, as one that takes rows."""

    one: Any
    basis = property(lambda self: self.one.basis)

    def violation(self, x: Array) -> Array:
        return _floats([self.one.violation(x[i, :]) for i in range(x.shape[0])], x)

    def bound(self, G: Array, x: Array) -> Bound:
        each = (self.one.bound(G[i, :], x[i, :]) for i in range(x.shape[0]))
        gaps, errors, atoms = zip(*each, strict=True)
        rows = array_namespace(x).stack(atoms)
        return Bound(_floats(gaps, x), _floats(errors, x), rows)


@dataclass
class Product:
    """Blocks that follow each other. Each triple is a set, its size, and how often."""

    blocks: list[tuple[ConvexSet, int, int]]

    @property
    def basis(self) -> str:
        return max((block[0].basis for block in self.blocks), key=_BEST_FIRST.index)

    def violation(self, x: Array) -> Array:
        """Return the worst of the blocks. One that is unchecked hides no other's."""
        xp = array_namespace(x)
        each = [xp.reshape(s.violation(y), (x.shape[0], -1)) for s, y in self._cut(x)]
        found = xp.concat(each, axis=1)
        worst = xp.max(xp.where(xp.isnan(found), 0.0, found), axis=1)
        return xp.where(xp.any(xp.isnan(found), axis=1) & (worst <= 0), nan, worst)

    def bound(self, G: Array, x: Array) -> Bound:
        xp, bounds = array_namespace(x), []
        for (part, slopes), (_, y) in zip(self._cut(G), self._cut(x), strict=True):
            gap, error, atom = part.bound(slopes, y)
            fields = gap, error + 0 * gap, atom
            bounds.append([xp.reshape(a, (x.shape[0], -1)) for a in fields])
        gaps, errors, atoms = (xp.concat(a, axis=1) for a in zip(*bounds, strict=True))
        return Bound(xp.sum(gaps, axis=1), xp.sum(errors, axis=1), atoms)

    def _cut(self, a: Array) -> list[tuple[ConvexSet, Array]]:
        xp, parts, stop = array_namespace(a), [], 0
        for part, size, count in self.blocks:
            start, stop = stop, stop + size * count
            parts.append((part, xp.reshape(a[:, start:stop], (-1, size))))
        return parts


@dataclass
class Span:
    """The span of a set's atoms. The matching pursuit gap is the largest |⟨G, s⟩|."""

    hull: ConvexSet
    is_symmetric: bool
    basis = property(lambda self: self.hull.basis)

    def violation(self, x: Array) -> Array:
        return x[:, 0] * nan

    def bound(self, G: Array, x: Array) -> Bound:
        gap, error, atom = self.hull.bound(G, 0 * x)
        if not self.is_symmetric:
            gap = array_namespace(x).maximum(gap, self.hull.bound(-G, 0 * x).gap)
        return Bound(gap, error, x + atom)


def _floats(values: Any, like: Array) -> Array:
    xp = array_namespace(like)
    return xp.asarray([*map(float, values)], dtype=like.dtype, device=device(like))
