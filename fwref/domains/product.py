"""The Cartesian product of sets."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np

from fwref.backend import Array, Backend
from fwref.domains import lottery
from fwref.domains.base import Answer, FeasibleSet, RowAnswers, slack
from fwref.domains.mirror import Mirror
from fwref.domains.nearest import Nearest
from fwref.domains.oracle import Oracle, oracle_for
from fwref.domains.span import spans
from fwref.domains.user import as_domain
from fwref.domains.user_oracle import UserOracle
from fwref.errors import check_shape
from fwref.vectors import Dense, Space, Vector


class Product(FeasibleSet):
    """The product of sets. x is a vector: the blocks, flattened, one after another.

    Parameters
    ----------
    blocks : sequence
        For each block a pair (domain, shape), or a domain that knows its shape. A
        domain may be a callable LMO.

    Examples
    --------
    >>> import fwref
    >>> both = fwref.Product([(fwref.Simplex(), 2), fwref.Box([-1], [5])])
    >>> both.lmo([2.0, 1.0, -1.0])
    array([0., 1., 5.])
    """

    def __init__(self, blocks: Sequence[Any]) -> None:
        if not isinstance(blocks, list | tuple) or not blocks:
            raise TypeError(
                "blocks must be a list of one or more pairs (domain, shape)"
            )
        self._blocks: list[tuple[FeasibleSet, tuple[int, ...]]] = []
        for i, block in enumerate(blocks):
            given, shape = block if isinstance(block, list | tuple) else (block, None)
            domain = as_domain(given)
            shape = domain._shape if shape is None else check_shape("shape", shape)
            if shape is None:
                raise ValueError(f"blocks[{i}] needs a shape: pass (domain, shape)")
            domain._check_shape(shape, f"blocks[{i}]")
            self._blocks.append((domain, shape))
        self._shape = (sum(math.prod(shape) for _, shape in self._blocks),)
        domains = [domain for domain, _ in self._blocks]
        self._arrays = tuple(array for domain in domains for array in domain._arrays)
        self._is_symmetric = all(domain._is_symmetric for domain in domains)
        self._is_polytope = all(domain._is_polytope for domain in domains)
        self._is_trusted = all(domain._is_trusted for domain in domains)
        self._can_tell = all(domain._can_tell for domain in domains)
        self._projects = all(domain._projects for domain in domains)
        # Equal blocks in a row are solved at once, as the rows of a matrix.
        self._runs = [(*block, len([*run])) for block, run in groupby(self._blocks)]

    def __repr__(self) -> str:
        return f"Product({self._blocks})"

    def _definition(self) -> tuple[object, ...]:
        return (self._blocks,)

    def _split(self, vector: Vector) -> Iterator[tuple[FeasibleSet, Vector]]:
        backend, flat, stop = vector.space.backend, vector.flat(), 0
        for domain, shape in self._blocks:
            start, stop = stop, stop + math.prod(shape)
            yield domain, Vector(Space(backend, shape), Dense(flat[start:stop]))

    def _best_atom(self, gradient: Vector) -> Vector:
        return self._solve(gradient).atom

    def _cut(self, array: Array, backend: Backend) -> Iterator[Array]:
        """The last axis of an array, as a vector or as rows for each run of blocks."""
        stop = 0
        for _, shape, count in self._runs:
            start, stop = stop, stop + count * math.prod(shape)
            part = array[..., start:stop]
            rows = (*part.shape[:-1], count, math.prod(shape))
            yield part if count == 1 else backend.xp.reshape(part, rows)

    def _solve(self, gradient: Vector) -> Answer:
        return self._new_lmo()(gradient)

    def _new_lmo(self) -> Callable[[Vector], Answer]:
        return partial(self._join, [domain._new_lmo() for domain, _, _ in self._runs])

    def _join(self, lmos: list[Callable[[Vector], Answer]], gradient: Vector) -> Answer:
        backend, atoms, shortfall = gradient.space.backend, [], 0.0
        parts = self._cut(gradient.flat(), backend)
        for (domain, shape, count), lmo, part in zip(
            self._runs, lmos, parts, strict=True
        ):
            space = Space(backend, shape)
            if count == 1:
                answer = lmo(Vector(space, Dense(part)))
                rows, error = answer.atom.flat(), answer.shortfall
            else:
                rows, errors = domain._solve_rows(part, space)
                error = float(np.sum(errors))
            atoms.append(backend.xp.reshape(rows, (-1,)))
            shortfall += error
        return Answer(gradient.space.vector(backend.xp.concat(atoms)), shortfall)

    def _solve_rows(self, gradients: Array, space: Space) -> RowAnswers:
        backend, atoms = space.backend, []
        shortfalls = np.zeros(rows := gradients.shape[0])
        parts = self._cut(gradients, backend)
        for (domain, shape, count), part in zip(self._runs, parts, strict=True):
            blocks = backend.xp.reshape(part, (rows * count, -1))
            found, errors = domain._solve_rows(blocks, Space(backend, shape))
            atoms.append(found)
            shortfalls += np.broadcast_to(errors, rows * count).reshape(rows, -1).sum(1)
        return _join_rows(atoms, gradients, backend), shortfalls

    def _blockwise(
        self, maps: list[Callable[[Array], Array]], backend: Backend
    ) -> Callable[[Array], Array]:
        """One map of the last axis, from a map for each run of blocks."""

        def apply(v: Array) -> Array:
            pairs = zip(maps, self._cut(v, backend), strict=True)
            return _join_rows([each(part) for each, part in pairs], v, backend)

        return apply

    def _project(self, z: Array, space: Space) -> Nearest:
        backend = space.backend
        runs = zip(self._runs, self._cut(z, backend), strict=True)
        found = [run[0]._project(part, Space(backend, run[1])) for run, part in runs]
        return Nearest(
            _join_rows([nearest.point for nearest in found], z, backend),
            self._blockwise([nearest.derivative for nearest in found], backend),
        )

    def _evened(self, weights: Array, space: Space) -> Array:
        maps = [
            partial(domain._evened, space=Space(space.backend, shape))
            for domain, shape, _ in self._runs
        ]
        return self._blockwise([*maps], space.backend)(weights)

    def _mirror(self, space: Space) -> Mirror | None:
        backend = space.backend
        blocks = [(domain, Space(backend, shape)) for domain, shape, _ in self._runs]
        own = [domain._mirror(part) for domain, part in blocks]
        if not any(own):
            return None
        mirrors = [
            mirror or _plain_mirror(*block)
            for mirror, block in zip(own, blocks, strict=True)
        ]
        return Mirror(
            self._blockwise([mirror.to_dual for mirror in mirrors], backend),
            self._blockwise([mirror.from_dual for mirror in mirrors], backend),
        )

    def _lottery(self, x: np.ndarray) -> lottery.Lottery:
        ends = np.cumsum([math.prod(shape) for _, shape in self._blocks])
        pairs = zip(self._blocks, np.split(x, ends[:-1]), strict=True)
        each = [domain._lottery(part) for (domain, _), part in pairs]
        return lottery.Lottery(
            np.concatenate([block.cuts for block in each]),
            lambda u: np.concatenate([block.draw(u) for block in each]),
        )

    def _shrunk(self, x: Vector) -> Vector:
        rtol = slack(x.space.backend)
        parts = [
            part if domain._contains(part, rtol) else domain._shrunk(part)
            for domain, part in self._split(x)
        ]
        return _joined(parts, x.space)

    def _outward(self, z: Vector) -> Array | None:
        parts = [domain._outward(part) for domain, part in self._split(z)]
        is_known = all(part is not None for part in parts)
        return z.space.backend.xp.concat(parts) if is_known else None

    def _contains(self, x: Vector, rtol: float) -> bool:
        return all(domain._contains(part, rtol) for domain, part in self._split(x))

    def _spans(self, x: Vector, rtol: float) -> bool:
        return self._is_symmetric or not self._is_trusted or spans(self, x, rtol)

    def _diameter(self, shape: tuple[int, ...]) -> float:
        return math.hypot(*(domain._diameter(shape) for domain, shape in self._blocks))


def _plain_mirror(domain: FeasibleSet, space: Space) -> Mirror:
    return Mirror(lambda x: x, lambda u: domain._project(u, space).point)


def _join_rows(parts: list[Array], like: Array, backend: Backend) -> Array:
    leading, xp = like.shape[:-1], backend.xp
    flat = [
        xp.reshape(part, (*leading, math.prod(part.shape[len(leading) :])))
        for part in parts
    ]
    return flat[0] if len(flat) == 1 else xp.concat(flat, axis=-1)


def _joined(parts: list[Vector], space: Space) -> Vector:
    return space.vector(space.backend.xp.concat([part.flat() for part in parts]))


@oracle_for.register
def _oracle(domain: Product, space: Space, span: bool, delta: float) -> Oracle:
    return (Oracle if domain._is_trusted else UserOracle)(domain, space, span, delta)
