"""The Cartesian product of sets."""

import math
from collections.abc import Sequence
from itertools import groupby
from typing import Any

from fwref.engine.domains.base import FeasibleSet
from fwref.engine.domains.oracle import Oracle
from fwref.engine.domains.product_oracle import Group, ProductOracle
from fwref.engine.domains.user import as_domain
from fwref.engine.errors import check_shape
from fwref.engine.vectors import Space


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
        self._blocks: list[tuple[Any, tuple[int, ...]]] = []
        for i, block in enumerate(blocks):
            given, shape = block if isinstance(block, list | tuple) else (block, None)
            domain = as_domain(given)
            shape = domain._shape if shape is None else check_shape("shape", shape)
            if shape is None:
                raise ValueError(f"blocks[{i}] needs a shape: pass (domain, shape)")
            domain._check_shape(shape, f"blocks[{i}]")
            self._blocks.append((given, shape))
            self._arrays += domain._arrays
        self._shape = (sum(math.prod(shape) for _, shape in self._blocks),)

    def __repr__(self) -> str:
        return f"Product({self._adapted()})"

    def _adapted(self) -> list[tuple[FeasibleSet, tuple[int, ...]]]:
        return [(as_domain(domain), shape) for domain, shape in self._blocks]

    def _definition(self) -> tuple[object, ...]:
        return (self._blocks,)

    def _oracle(self, space: Space, delta: float) -> Oracle:
        # Equal blocks in a row share an oracle. No two adapters are equal.
        groups = [
            Group(domain._oracle(Space(space.backend, shape), delta), len([*equal]))
            for (domain, shape), equal in groupby(self._adapted())
        ]
        return ProductOracle(self, space, groups)

    def _diameter(self, shape: tuple[int, ...]) -> float:
        return math.hypot(*(block._diameter(shape) for block, shape in self._adapted()))
