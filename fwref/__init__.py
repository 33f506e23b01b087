"""Frank-Wolfe with backtracking line-search, on the array API.

The public interface is the names listed here, in `fwref.algorithms`, in
`fwref.datasets` and in `fwref.estimators`. Every other module is private.
"""

import sys as _sys
from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from fwref.old_paths import OldPaths as _OldPaths

if _TYPE_CHECKING:
    from fwref import algorithms as algorithms
    from fwref import datasets as datasets
    from fwref import estimators as estimators
    from fwref.algorithms import Backtracking, Step, inner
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
    from fwref.engine.batch import BatchResult, minimize_batch
    from fwref.engine.domains import (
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
    from fwref.engine.objectives import (
        Huber,
        LeastSquares,
        LinearModel,
        Logistic,
        Loss,
        LowRank,
        MatrixCompletion,
        Objective,
        Quadratic,
    )
    from fwref.engine.solve import (
        Certificate,
        FixedStep,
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

_sys.meta_path.append(_OldPaths())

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

# A name is imported when it is first used, from the first of these packages that has
# it. So the reference loads no engine, and the engine no tool.
_PACKAGES = (
    "algorithms engine.domains engine.objectives engine.solve engine.batch checks"
)

if not _TYPE_CHECKING:  # so that a type checker still catches a misspelt name

    def __getattr__(name: str) -> object:
        if name in ("algorithms", "datasets", "estimators"):
            return _import_module(f"fwref.{name}")
        for package in _PACKAGES.split() if name in __all__ else ():
            if name in (module := _import_module(f"fwref.{package}")).__all__:
                return globals().setdefault(name, getattr(module, name))
        raise AttributeError(f"module 'fwref' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
