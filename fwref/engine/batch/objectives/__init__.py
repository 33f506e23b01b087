"""Objectives that evaluate many problems at once."""

from typing import Any

from fwref.engine.backend import ArrayLike
from fwref.engine.batch.objectives.base import BatchedObjective
from fwref.engine.batch.objectives.linear import (
    BatchedLinearModel,
    BatchedUserLossModel,
)
from fwref.engine.batch.objectives.quadratic import BatchedQuadratic
from fwref.engine.batch.objectives.user import BatchedCallable
from fwref.engine.objectives.arguments import LinearData
from fwref.engine.objectives.model import is_built_in
from fwref.engine.objectives.user_loss import UserLoss
from fwref.engine.solve.problem import built_in_model, shape_of


def as_batched_objective(
    fun: Any,
    jac: Any,
    x0: ArrayLike,
    args: tuple[Any, ...],
    shape: tuple[int, ...] | None,
    arrays: tuple[ArrayLike, ...],
) -> BatchedObjective:
    """Make the objective of `minimize_batch` from its arguments.

    `shape` and `arrays` are the shape of x and the data that the domain has, if any.
    """
    if not is_built_in(fun):
        return BatchedCallable(fun, jac, x0, args, shape_of(fun) or shape, arrays)
    if args:
        raise ValueError("args must be empty: a built-in objective holds its own data")
    model = built_in_model(fun, jac, x0)
    if (data := model.data) is None:
        raise TypeError(
            "fun must be a callable, a Quadratic or a linear model whose A is in "
            "memory, for minimize_batch"
        )
    with model.backend.active():
        if not isinstance(data, LinearData):
            return BatchedQuadratic(data)
        if isinstance(data.loss, UserLoss):
            return BatchedUserLossModel(data)
        return BatchedLinearModel(data)
