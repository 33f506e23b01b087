"""What only the checker asks of a set: hints for finding the atom that a step used."""

from functools import singledispatch

import numpy as np

from fwref.backend import Array
from fwref.domains import Oracle
from fwref.domains.ball_oracles import LpOracle, unit_scaled
from fwref.domains.box import BoxOracle
from fwref.domains.coordinate_oracle import SimplexOracle
from fwref.domains.hull import HullOracle
from fwref.domains.polytope import PolytopeOracle
from fwref.domains.product_oracle import ProductOracle
from fwref.domains.span import SpanOracle
from fwref.domains.user import UserOracle
from fwref.vectors import Vector


@singledispatch
def outward_normal(oracle: Oracle, z: Vector) -> Array | None:
    """Return a direction in which the atom near z lies farthest, if one is known."""
    return z.flat()  # which is right where all atoms are equally far from 0


@outward_normal.register
def _(oracle: HullOracle | PolytopeOracle | UserOracle, z: Vector) -> None:
    return None


@outward_normal.register
def _(oracle: SimplexOracle, z: Vector) -> Array:
    return z.flat() - oracle.radius / 2


@outward_normal.register
def _(oracle: BoxOracle, z: Vector) -> Array:
    return z.flat() - (oracle.lower + oracle.upper) / 2


@outward_normal.register
def _(oracle: LpOracle, z: Vector) -> Array:
    if oracle.is_polytope:
        return z.flat()
    scaled = unit_scaled(z.flat(), oracle.backend)
    return oracle.backend.xp.sign(scaled) * abs(scaled) ** (oracle.p - 1)


@outward_normal.register
def _(oracle: ProductOracle, z: Vector) -> Array | None:
    parts = [outward_normal(*block) for block in oracle.split(z)]
    is_known = all(part is not None for part in parts)
    return oracle.backend.xp.concat(parts) if is_known else None


@outward_normal.register
def _(oracle: SpanOracle, z: Vector) -> Array | None:
    return outward_normal(oracle.hull, z) if oracle.hull.is_symmetric else None


def listed_atoms(oracle: Oracle) -> np.ndarray | None:
    """Return all atoms as the rows of a host matrix, if the set was given as a list."""
    if isinstance(oracle, SpanOracle):
        rows = listed_atoms(oracle.hull)
        return None if rows is None else np.vstack([rows, -rows])
    return oracle.rows if isinstance(oracle, HullOracle) else None
