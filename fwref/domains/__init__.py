"""Feasible sets: their atoms and their linear minimization oracles (LMOs)."""

from fwref.domains.balls import GroupL1Ball, KSparse, L2Ball, LpBall
from fwref.domains.box import Box
from fwref.domains.capped_simplex import CappedSimplex
from fwref.domains.coordinate import L1Ball, Simplex
from fwref.domains.hull import ConvexHull
from fwref.domains.matrices import Birkhoff, Fantope, Spectrahedron
from fwref.domains.nuclear import NuclearBall
from fwref.domains.oracle import Oracle
from fwref.domains.polytope import Polytope
from fwref.domains.product import Product
from fwref.domains.protocols import Domain, SparseAtom
from fwref.domains.resolve import hints, make_oracle
from fwref.domains.transport import Transport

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
    "hints",
    "make_oracle",
]
