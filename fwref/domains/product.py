"""The Cartesian product of sets."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from fwref.backend import Array
from fwref.domains.base import Answer, FeasibleSet, slack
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

    def __repr__(self) -> str:
        return f"Product({self._blocks})"

    def _split(self, vector: Vector) -> Iterator[tuple[FeasibleSet, Vector]]:
        backend, flat, stop = vector.space.backend, vector.flat(), 0
        for domain, shape in self._blocks:
            start, stop = stop, stop + math.prod(shape)
            yield domain, Vector(Space(backend, shape), Dense(flat[start:stop]))

    def _best_atom(self, gradient: Vector) -> Vector:
        return self._solve(gradient).atom

    def _solve(self, gradient: Vector) -> Answer:
        parts = [domain._solve(part) for domain, part in self._split(gradient)]
        atom = _joined([part.atom for part in parts], gradient.space)
        return Answer(atom, sum(part.shortfall for part in parts))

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


def _joined(parts: list[Vector], space: Space) -> Vector:
    return space.vector(space.backend.xp.concat([part.flat() for part in parts]))


@oracle_for.register
def _oracle(domain: Product, space: Space, span: bool, delta: float) -> Oracle:
    return (Oracle if domain._is_trusted else UserOracle)(domain, space, span, delta)
