"""The oracle of a product of sets, which asks the oracle of each block."""

import math
from collections.abc import Callable, Iterable, Iterator
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from fwref.certificates.composed import Product
from fwref.certificates.verify import ConvexSet
from fwref.engine.backend import Array, Backend
from fwref.engine.backend.arrays import HOST
from fwref.engine.domains import capabilities as can
from fwref.engine.domains.block import Block
from fwref.engine.domains.decomposition import ConvexDecomposition
from fwref.engine.domains.oracle import Answer, Oracle, RowAnswers
from fwref.engine.domains.projections import ProjectedPoint
from fwref.engine.domains.span import spans_by_lmo
from fwref.engine.vectors import Dense, Space, Vector


class Group(NamedTuple):
    """Equal blocks that follow each other. They are handled as rows of one array."""

    oracle: Oracle
    blocks: int


class Layout(NamedTuple):
    """Where the groups lie along the last axis of an array."""

    groups: list[Group]
    backend: Backend

    def cut(self, array: Array) -> Iterator[Array]:
        """Yield each group's part, with an axis for its blocks if it has several."""
        stop = 0
        for oracle, blocks in self.groups:
            start, stop = stop, stop + blocks * oracle.space.size
            part = array[..., start:stop]
            rows = (*part.shape[:-1], blocks, oracle.space.size)
            yield part if blocks == 1 else self.backend.xp.reshape(part, rows)

    def join(self, parts: Iterable[Array], like: Array) -> Array:
        """Undo `cut`, for parts that were made from the array `like`."""
        leading, xp = like.shape[:-1], self.backend.xp
        flat = [
            xp.reshape(part, (*leading, blocks * oracle.space.size))
            for part, (oracle, blocks) in zip(parts, self.groups, strict=True)
        ]
        return flat[0] if len(flat) == 1 else xp.concat(flat, axis=-1)

    def apply(self, maps: Iterable[Callable[[Array], Array]], array: Array) -> Array:
        """Apply one function to each group's part, and join the results."""
        pairs = zip(maps, self.cut(array), strict=True)
        return self.join([function(part) for function, part in pairs], array)


class ProductOracle(Oracle):
    """It offers a protocol if its blocks do."""

    def __init__(self, domain: Any, space: Space, groups: list[Group]) -> None:
        super().__init__(domain, space)
        self.layout = Layout(groups, space.backend)
        oracles = self._oracles = [group.oracle for group in groups]
        self.is_symmetric = all(oracle.is_symmetric for oracle in oracles)
        self.is_polytope = all(oracle.is_polytope for oracle in oracles)
        self.tests_membership = all(oracle.tests_membership for oracle in oracles)
        self.is_verified_on_host = any(each.is_verified_on_host for each in oracles)
        self.delta = min(oracle.delta for oracle in oracles)

    def split(self, x: Vector) -> Iterator[tuple[Oracle, Vector]]:
        """Yield the oracle of each block, and the part of x that lies in it."""
        flat, stop = x.flat(), 0
        for oracle, blocks in self.layout.groups:
            for _ in range(blocks):
                start, stop = stop, stop + oracle.space.size
                yield oracle, Vector(oracle.space, Dense(flat[start:stop]))

    def _joined(self, parts: Iterable[Vector]) -> Vector:
        return self.space.vector(self.backend.xp.concat([x.flat() for x in parts]))

    def minimize_linear(self, direction: Vector) -> Answer:
        atoms, total, flat = [], 0.0, direction.flat()
        for oracle, part in zip(self._oracles, self.layout.cut(flat), strict=True):
            if part.ndim == 1:
                answer = oracle.solve(Vector(oracle.space, Dense(part)))
                rows, error = answer.atom.flat(), answer.error
            else:
                rows, errors = oracle.solve_rows(part)
                error = float(np.sum(errors))
            atoms.append(rows)
            total += error
        return Answer(self.space.vector(self.layout.join(atoms, flat)), total)

    def solve_rows(self, directions: Array) -> RowAnswers:
        atoms, totals = [], np.zeros(count := directions.shape[0])
        for oracle, part in zip(
            self._oracles, self.layout.cut(directions), strict=True
        ):
            rows = self.backend.xp.reshape(part, (math.prod(part.shape[:-1]), -1))
            found, errors = oracle.solve_rows(rows)
            atoms.append(found)
            totals += np.broadcast_to(errors, rows.shape[0]).reshape(count, -1).sum(1)
        return self.layout.join(atoms, directions), totals

    def plain_set(self, wide: Backend) -> ConvexSet:
        groups = self.layout.groups
        return Product([(o.plain_set(wide), o.space.size, k) for o, k in groups])

    def contains_rows(self, rows: Array, rtol: float) -> np.ndarray:
        is_inside, reshape = np.ones(rows.shape[0], bool), self.backend.xp.reshape
        for oracle, part in zip(self._oracles, self.layout.cut(rows), strict=True):
            found = oracle.contains_rows(reshape(part, (-1, oracle.space.size)), rtol)
            is_inside &= found.reshape(is_inside.size, -1).all(axis=1)
        return is_inside

    def require(self, tol: float) -> None:
        blocks = sum(group.blocks for group in self.layout.groups)
        for oracle in self._oracles:
            oracle.require(tol / blocks)

    def admissible(self, direction: Vector) -> Vector:
        return self._joined(each.admissible(d) for each, d in self.split(direction))

    def offers(self, protocol: type[Any]) -> Any:
        parts = [oracle.offers(protocol) for oracle in self._oracles]
        if protocol is can.Projection:
            return _BlockProjection(self.layout, parts) if all(parts) else None
        if protocol is can.MirrorMap:
            return _BlockMirror(self.layout) if any(parts) else None
        # A mistake in one block can be looked for, and all else needs every block.
        is_offered = any(parts) if protocol is can.Verifiable else all(parts)
        is_general = protocol in (can.Retraction, can.Separable, can.SpanTest)
        return super().offers(protocol) if is_offered or is_general else None

    def blocks(self) -> list[Block]:
        oracles = [oracle for oracle, count in self.layout.groups for _ in range(count)]
        starts = accumulate((oracle.space.size for oracle in oracles), initial=0)
        return [Block(*pair, self) for pair in zip(oracles, starts, strict=False)]

    def bounds(self) -> tuple[Array, Array]:
        pairs = [
            [bound + y.flat() for bound in oracle.offers(can.StandardForm).bounds()]
            for oracle, y in self.split(self.space.origin())
        ]
        lower, upper = map(self.backend.xp.concat, zip(*pairs, strict=True))
        return lower, upper

    def retract(self, x: Vector) -> Vector:
        def retracted(oracle: Oracle, part: Vector) -> Vector:
            if oracle.contains(part, self.rtol):
                return part
            retraction = oracle.offers(can.Retraction)
            return part if retraction is None else retraction.retract(part)

        return self._joined(retracted(*block) for block in self.split(x))

    def decompose(self, x: np.ndarray) -> ConvexDecomposition:
        # One u serves all blocks, so the vertices number the blocks' sum, not product.
        parts = self.split(Vector(Space(HOST, self.space.shape), Dense(x)))
        each = [
            oracle.offers(can.Decomposable).decompose(y.flat()) for oracle, y in parts
        ]
        return ConvexDecomposition(
            np.concatenate([block.breakpoints for block in each]),
            lambda u: np.concatenate([block.vertex(u) for block in each]),
        )

    def verify(self, gradient: Vector, x: Vector) -> None:
        pairs = zip(self.split(gradient), self.split(x), strict=True)
        for (oracle, slopes), (_, part) in pairs:
            if (block := oracle.offers(can.Verifiable)) is not None:
                block.verify(slopes, part)

    def spans(self, x: Vector, rtol: float) -> bool:
        # The test passes directions of any sign, which only our own LMOs surely take.
        is_assumed = self.is_symmetric or self.offers(can.Verifiable) is not None
        return is_assumed or spans_by_lmo(self, x, rtol)


class _BlockProjection:
    """Projects each block onto its own set."""

    def __init__(self, layout: Layout, parts: list[can.Projection]) -> None:
        self._layout, self._parts = layout, parts

    def project(self, z: Array) -> ProjectedPoint:
        pairs = zip(self._parts, self._layout.cut(z), strict=True)
        points, derivatives = zip(*(each.project(y) for each, y in pairs), strict=True)
        return ProjectedPoint(
            self._layout.join(points, z), lambda v: self._layout.apply(derivatives, v)
        )

    def diagonal_scaling(self, weights: Array) -> Array:
        return self._layout.apply([p.diagonal_scaling for p in self._parts], weights)

    def for_backend(self, backend: Backend) -> can.Projection:
        parts = [part.for_backend(backend) for part in self._parts]
        return _BlockProjection(self._layout._replace(backend=backend), parts)


class _BlockMirror:
    """Uses the mirror map of each block that has one, and the projection elsewhere."""

    def __init__(self, layout: Layout) -> None:
        self._layout, self._to_dual, self._from_dual = layout, [], []
        for oracle, _ in layout.groups:
            own, plain = oracle.offers(can.MirrorMap), oracle.offers(can.Projection)
            self._to_dual.append(own.to_dual if own else lambda x: x)
            self._from_dual.append(
                own.from_dual if own else lambda u, plain=plain: plain.project(u).point
            )

    def to_dual(self, x: Array) -> Array:
        return self._layout.apply(self._to_dual, x)

    def from_dual(self, u: Array) -> Array:
        return self._layout.apply(self._from_dual, u)
