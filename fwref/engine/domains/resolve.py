"""From the argument `domain` to the oracle of a run."""

from typing import Any

from fwref.engine.backend import ArrayLike
from fwref.engine.domains.capabilities import Decomposable
from fwref.engine.domains.decomposition import as_mixture
from fwref.engine.domains.nuclear import NuclearBall
from fwref.engine.domains.oracle import Oracle
from fwref.engine.domains.span import SpanOracle
from fwref.engine.domains.user import as_domain
from fwref.engine.vectors import Space, Vector
from fwref.engine.vectors.atoms import Mixture


def hints(domain: Any) -> tuple[tuple[int, ...] | None, tuple[ArrayLike, ...]]:
    """Return the shape of x if the set knows it, and the arrays that it was given."""
    known = as_domain(domain)
    return known._shape, known._arrays


def has_points_of_shape(domain: Any, shape: tuple[int, ...]) -> bool:
    """Return whether the set can hold points of this shape."""
    try:
        as_domain(domain)._check_shape(shape, "x")
    except ValueError:
        return False
    return True


def make_oracle(
    domain: Any, space: Space, owner: str, span: bool = False, delta: float = 1.0
) -> Oracle:
    """Make the oracle of one run. `owner` names the argument that gave x its shape."""
    known = as_domain(domain)
    if not (space.is_dense or isinstance(known, NuclearBall)):
        raise TypeError(
            "domain must be a NuclearBall, with its own lmo and contains, for "
            "MatrixCompletion"
        )
    known._check_shape(space.shape, owner)
    oracle = known._oracle(space, delta)
    return SpanOracle(oracle) if span else oracle


def vertices_of(domain: Any, x: Vector) -> Mixture:
    """Write x as a mixture of the vertices of a set that is `Decomposable`."""
    polytope = make_oracle(domain, x.space, "x").offers(Decomposable)
    return as_mixture(polytope.decompose(x.space.backend.to_float64(x.flat())), x.space)
