"""The Cartesian product of sets."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from fwref.domains.base import Domain, as_shape
from fwref.domains.span import spans
from fwref.domains.user import as_domain
from fwref.vectors import Dense, Space, Vector


class Product(Domain):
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
        self._blocks: list[tuple[Domain, tuple[int, ...]]] = []
        for i, block in enumerate(blocks):
            given, shape = block if isinstance(block, list | tuple) else (block, None)
            domain = as_domain(given)
            if shape is None and domain._shape is None:
                raise ValueError(f"blocks[{i}] needs a shape: pass (domain, shape)")
            shape = domain._shape if shape is None else as_shape(shape)
            domain._check_shape(shape, f"blocks[{i}]")
            self._blocks.append((domain, shape))
        self._shape = (sum(math.prod(shape) for _, shape in self._blocks),)
        domains = [domain for domain, _ in self._blocks]
        self._arrays = tuple(array for domain in domains for array in domain._arrays)
        self._is_symmetric = all(domain._is_symmetric for domain in domains)
        self._is_polytope = all(domain._is_polytope for domain in domains)
        self._is_users = any(domain._is_users for domain in domains)

    def __repr__(self) -> str:
        return f"Product({self._blocks})"

    def _split(self, vector: Vector) -> Iterator[tuple[Domain, Vector]]:
        backend, flat, stop = vector.space.backend, vector.flat(), 0
        for domain, shape in self._blocks:
            start, stop = stop, stop + math.prod(shape)
            yield domain, Vector(Space(backend, shape), Dense(flat[start:stop]))

    def _best_atom(self, gradient: Vector) -> Vector:
        space = gradient.space
        parts = [domain._best_atom(part) for domain, part in self._split(gradient)]
        atom = space.vector(space.backend.xp.concat([part.flat() for part in parts]))
        atom.shortfall = sum(part.shortfall for part in parts)
        return atom

    def _outward(self, z: Vector) -> Any:
        parts = [domain._outward(part) for domain, part in self._split(z)]
        is_known = all(part is not None for part in parts)
        return z.space.backend.xp.concat(parts) if is_known else None

    def _contains(self, x: Vector, rtol: float) -> bool:
        return all(domain._contains(part, rtol) for domain, part in self._split(x))

    def _spans(self, x: Vector, rtol: float) -> bool:
        return self._is_symmetric or self._is_users or spans(self, x, rtol)

    def _diameter(self, shape: tuple[int, ...]) -> float:
        return math.hypot(*(domain._diameter(shape) for domain, shape in self._blocks))
