"""What the form of a built-in set tells about its atoms, to spare calls of its LMO."""

import numpy as np

from fwref.engine.backend import Array, Backend
from fwref.engine.domains import Oracle
from fwref.engine.domains.ball_oracles import LpOracle, unit_scaled
from fwref.engine.domains.box import BoxOracle
from fwref.engine.domains.capped_simplex import CappedOracle
from fwref.engine.domains.coordinate import SimplexOracle
from fwref.engine.domains.hull import HullOracle
from fwref.engine.domains.plan_oracle import PlanOracle
from fwref.engine.domains.polytope import PolytopeOracle
from fwref.engine.domains.product_oracle import ProductOracle
from fwref.engine.domains.span import SpanOracle
from fwref.engine.domains.transport import Transport
from fwref.engine.domains.user import UserOracle
from fwref.engine.vectors import Vector


def off_support(z: Array, backend: Backend) -> Array:
    """Return costs that are about 1 where z is not positive, and else nearly 0.

    A vertex of {x ≥ 0 : Ax = b} is the only point of that set whose support lies within
    its own. So if z is a vertex, such as a transport plan, a matching or a flow, the
    LMO returns it for these costs.
    """
    # This lies well above the rounding of a zero, and well below any true entry.
    tiny = backend.eps**0.75 * backend.xp.max(abs(z)) + backend.tiny
    return tiny / (backend.xp.where(z > 0, z, 0.0) + tiny)


def outward_normal(oracle: Oracle, z: Vector) -> Array | None:
    """Return a direction c for which the atom near z maximizes ⟨c, s⟩, or None."""
    match oracle:
        case PlanOracle() if isinstance(oracle.domain, Transport):
            return -off_support(z.flat(), oracle.backend)
        case CappedOracle() | HullOracle() | PolytopeOracle() | UserOracle():
            return None
        case SimplexOracle():
            return z.flat() - oracle.radius / 2
        case BoxOracle():
            return z.flat() - (oracle.lower + oracle.upper) / 2
        case LpOracle() if not oracle.is_polytope:
            scaled = unit_scaled(z.flat(), oracle.backend)
            return oracle.backend.sign(scaled) * abs(scaled) ** (oracle.p - 1)
        case ProductOracle():
            parts = [outward_normal(*block) for block in oracle.split(z)]
            is_known = all(part is not None for part in parts)
            return oracle.backend.xp.concat(parts) if is_known else None
        case SpanOracle():
            return outward_normal(oracle.hull, z) if oracle.hull.is_symmetric else None
    return z.flat()  # which is right where all atoms are equally far from 0


def listed_atoms(oracle: Oracle) -> np.ndarray | None:
    """Return all atoms as the rows of a host matrix, if the set was given as a list."""
    if isinstance(oracle, SpanOracle):
        rows = listed_atoms(oracle.hull)
        return None if rows is None else np.vstack([rows, -rows])
    return oracle.rows if isinstance(oracle, HullOracle) else None
