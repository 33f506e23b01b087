"""Feasible sets: their atoms and their linear minimization oracles (LMOs)."""

from fwref.engine import publish
from fwref.engine.domains.balls import GroupL1Ball, KSparse, L2Ball, LpBall
from fwref.engine.domains.box import Box
from fwref.engine.domains.capped_simplex import CappedSimplex
from fwref.engine.domains.coordinate import L1Ball, Simplex
from fwref.engine.domains.hull import ConvexHull
from fwref.engine.domains.matrices import Birkhoff, Fantope, Spectrahedron
from fwref.engine.domains.nuclear import NuclearBall
from fwref.engine.domains.oracle import Oracle
from fwref.engine.domains.polytope import Polytope
from fwref.engine.domains.product import Product
from fwref.engine.domains.protocols import Domain, SparseAtom
from fwref.engine.domains.transport import Transport

__all__ = [
    "Birkhoff",
    "Box",
    "CappedSimplex",
    "ConvexHull",
    "Domain",
    "Fantope",
    "GroupL1Ball",
    "KSparse",
    "L1Ball",
    "L2Ball",
    "LpBall",
    "NuclearBall",
    "Oracle",
    "Polytope",
    "Product",
    "Simplex",
    "SparseAtom",
    "Spectrahedron",
    "Transport",
]
publish(globals())
