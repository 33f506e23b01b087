"""f and its gradient."""

from fwref.objectives.completion import MatrixCompletion
from fwref.objectives.evaluation import Evaluation
from fwref.objectives.function import Function
from fwref.objectives.line import Line
from fwref.objectives.linear import Huber, LeastSquares, LinearModel, Logistic
from fwref.objectives.model import Model
from fwref.objectives.protocols import Loss, Objective
from fwref.objectives.quadratic import Quadratic
from fwref.objectives.resolve import as_model

__all__ = [
    "Evaluation",
    "Function",
    "Huber",
    "LeastSquares",
    "Line",
    "LinearModel",
    "Logistic",
    "Loss",
    "MatrixCompletion",
    "Model",
    "Objective",
    "Quadratic",
    "as_model",
]
