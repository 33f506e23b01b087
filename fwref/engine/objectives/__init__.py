"""f and its gradient."""

from fwref.engine import publish
from fwref.engine.objectives.completion import MatrixCompletion
from fwref.engine.objectives.evaluation import Evaluation, Line
from fwref.engine.objectives.function import Function
from fwref.engine.objectives.linear import Huber, LeastSquares, LinearModel, Logistic
from fwref.engine.objectives.model import Model
from fwref.engine.objectives.protocols import Loss, Objective
from fwref.engine.objectives.quadratic import Quadratic
from fwref.engine.vectors.low_rank import LowRank

__all__ = [
    "Evaluation",
    "Function",
    "Huber",
    "LeastSquares",
    "Line",
    "LinearModel",
    "Logistic",
    "Loss",
    "LowRank",
    "MatrixCompletion",
    "Model",
    "Objective",
    "Quadratic",
]
publish(globals())
