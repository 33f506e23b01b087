"""From the arguments `fun` and `jac` to a model."""

from typing import Any

from fwref.engine.backend import ArrayLike, adopt, backend_of, is_array
from fwref.engine.backend.select import adopt_later
from fwref.engine.errors import check_shape, is_overridden
from fwref.engine.objectives.built_in import BuiltIn
from fwref.engine.objectives.model import Model
from fwref.engine.objectives.user import OverriddenModel, UserModel


def shape_of(fun: Any) -> tuple[int, ...] | None:
    """Return the shape of x, if `fun` is an objective that declares one."""
    shape = getattr(fun, "shape", None)
    if shape is None or not callable(getattr(fun, "gradient", None)):
        return None
    return check_shape("fun.shape", shape)


def is_built_in(fun: Any) -> bool:
    """Return whether `fun` is a built-in objective, whose data choose the backend."""
    return isinstance(fun, BuiltIn) and hasattr(fun, "_model")


def as_model(
    fun: Any,
    jac: Any,
    x0: ArrayLike,
    shape: tuple[int, ...] | None = None,
    arrays: tuple[ArrayLike, ...] = (),
    hessp: Any = None,
    name: str = "x0",
) -> Model:
    """Make the model of f for a run, from the arguments of `minimize`.

    `shape` and `arrays` are the shape of x and the data that the domain has, if any.
    Errors call x0 `name`.
    """
    if is_built_in(fun):
        return built_in_model(fun, jac, x0, hessp, name)
    backend = backend_of(x0, *arrays, name=name)
    if x0 is not None:
        with backend.active():
            shape = tuple(adopt(x0, name, backend, name).shape)
    shape = shape_of(fun) or shape
    if shape is None:
        raise ValueError("x0 is needed, since neither fun nor domain tells its shape")
    return UserModel(fun, jac, backend, shape, hessp)


def built_in_model(
    fun: BuiltIn, jac: Any, x0: ArrayLike, hessp: Any = None, name: str = "x0"
) -> Model:
    """Return the model of a built-in objective, after checking the other arguments."""
    model, backend = fun._model, fun._model.backend
    if any(is_overridden(fun, name) for name in ("__call__", "gradient", "lipschitz")):
        model = OverriddenModel(fun, jac, model, hessp)
    elif jac is not None:
        raise ValueError("jac must be None: a built-in objective has its gradient")
    elif hessp is not None:
        raise ValueError("hessp must be None: a built-in objective has its Hessian")
    if is_array(x0):
        adopt_later(x0, name, backend, model.owner)
        if x0.dtype != backend.dtype and backend.xp.isdtype(x0.dtype, "real floating"):
            raise TypeError(
                f"{name} is {x0.dtype} but {model.owner} is {backend.dtype}: "
                "use one dtype for both"
            )
    return model
