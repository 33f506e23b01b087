"""What a run needs of the argument `domain`."""

from typing import Any

import numpy as np

from fwref.backend import ArrayLike
from fwref.backend.home import dimensions
from fwref.domains.coordinate import CoordinateSet
from fwref.domains.coordinate_oracle import CoordinateOracle
from fwref.domains.oracle import Oracle, oracle_for
from fwref.domains.rows import RowOracle
from fwref.domains.user import UserSet, as_domain
from fwref.domains.user_oracle import UserOracle
from fwref.vectors import Space

oracle_for.register(CoordinateSet, CoordinateOracle)
oracle_for.register(UserSet, UserOracle)


def hints(domain: Any) -> tuple[tuple[int, ...] | None, tuple[ArrayLike, ...]]:
    """The shape of x if the set knows it, and its arrays, which may tell a backend."""
    known = as_domain(domain)
    return known._shape, known._arrays


def hints_for_rows(
    domain: Any, x0: ArrayLike
) -> tuple[tuple[int, ...] | None, tuple[ArrayLike, ...]]:
    """The same in a batch. For a set of matrices, one matrix is the start of all."""
    known = as_domain(domain)
    if known._shape is None and dimensions(x0) == 2:
        shape = tuple(getattr(x0, "shape", None) or np.shape(x0))
        try:
            known._check_shape(shape[1:], "x0")
        except ValueError:
            return shape, known._arrays
    return hints(known)


def make_oracle(
    domain: Any, space: Space, owner: str, span: bool = False, delta: float = 1.0
) -> Oracle:
    """The oracle for one run. `owner` is the argument that gave the space its shape."""
    known = as_domain(domain)
    known._check_space(space, owner)
    return oracle_for(known, space, span, delta)


def make_row_oracle(domain: Any, space: Space, owner: str) -> RowOracle:
    """The same for a batch of problems."""
    known = as_domain(domain)
    known._check_space(space, owner)
    return RowOracle(known, space)
