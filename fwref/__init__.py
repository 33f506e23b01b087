"""Frank-Wolfe with backtracking line-search, on the array API.

The public interface is the names listed here, in `fwref.algorithms`, in
`fwref.datasets` and in `fwref.estimators`. Every other module is private.
"""

from importlib import import_module as _import_module
from types import ModuleType as _ModuleType

from fwref import legacy_pickles as _legacy_pickles
from fwref.algorithms import Backtracking, Step, inner
from fwref.batch import BatchResult, minimize_batch
from fwref.checks import (
    Comparison,
    Finding,
    Report,
    check,
    check_gradient,
    check_lmo,
    check_run,
    compare,
    primal_dual_gaps,
)
from fwref.domains import (
    Birkhoff,
    Box,
    CappedSimplex,
    ConvexHull,
    Domain,
    Fantope,
    GroupL1Ball,
    KSparse,
    L1Ball,
    L2Ball,
    LpBall,
    NuclearBall,
    Polytope,
    Product,
    Simplex,
    SparseAtom,
    Spectrahedron,
    Transport,
)
from fwref.objectives import (
    Huber,
    LeastSquares,
    LinearModel,
    Logistic,
    Loss,
    MatrixCompletion,
    Objective,
    Quadratic,
)
from fwref.solve import (
    Certificate,
    Generic,
    Interrupted,
    Method,
    Result,
    State,
    Stochastic,
    Trace,
    certify,
    iterate,
    minimize,
)
from fwref.variants.step_rules import FixedStep
from fwref.vectors.low_rank import LowRank

_legacy_pickles.install()

__version__ = "0.1.0"

__all__ = [
    "Backtracking",
    "BatchResult",
    "Birkhoff",
    "Box",
    "CappedSimplex",
    "Certificate",
    "Comparison",
    "ConvexHull",
    "Domain",
    "Fantope",
    "Finding",
    "FixedStep",
    "Generic",
    "GroupL1Ball",
    "Huber",
    "Interrupted",
    "KSparse",
    "L1Ball",
    "L2Ball",
    "LeastSquares",
    "LinearModel",
    "Logistic",
    "Loss",
    "LowRank",
    "LpBall",
    "MatrixCompletion",
    "Method",
    "NuclearBall",
    "Objective",
    "Polytope",
    "Product",
    "Quadratic",
    "Report",
    "Result",
    "Simplex",
    "SparseAtom",
    "Spectrahedron",
    "State",
    "Step",
    "Stochastic",
    "Trace",
    "Transport",
    "certify",
    "check",
    "check_gradient",
    "check_lmo",
    "check_run",
    "compare",
    "inner",
    "iterate",
    "minimize",
    "minimize_batch",
    "primal_dual_gaps",
]


def __getattr__(name: str) -> _ModuleType:
    # These are imported when first used, so that importing fwref stays quick.
    if name in ("datasets", "estimators"):
        return _import_module(f"fwref.{name}")
    raise AttributeError(f"module 'fwref' has no attribute {name!r}")
