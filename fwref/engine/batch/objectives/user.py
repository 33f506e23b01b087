"""A user's own function of many rows."""

import math
from typing import Any

import numpy as np

from fwref.engine.backend import Array, ArrayLike, backend_of, call_user, is_array
from fwref.engine.backend.arrays import adopt_later, dimensions, to_numpy
from fwref.engine.batch.objectives.base import BatchedObjective, Data
from fwref.engine.batch.probe import StartProbe
from fwref.engine.batch.rows import Points
from fwref.engine.objectives.user import (
    adopt_gradient,
    adopt_value,
    check_pair,
    gradient_of,
)


class BatchedCallable(BatchedObjective):
    """The adapter for a user's ``fun(X, *args)``. It copies arguments and results."""

    owner, has_hessian = "x0", False

    def __init__(
        self,
        fun: Any,
        jac: Any,
        x0: ArrayLike,
        args: tuple[Any, ...],
        shape: tuple[int, ...] | None,
        arrays: tuple[ArrayLike, ...],
    ) -> None:
        self._fun, (self._jac, self._jac_name) = fun, gradient_of(fun, jac)
        self.backend = backend = backend_of(x0, *args, *arrays, name="x0")
        if shape is None and x0 is None:
            raise ValueError(
                "x0 is needed, since neither fun nor domain tells its shape"
            )
        with backend.active():
            if shape is None:
                given = tuple(adopt_later(x0, "x0", backend, "x0").shape)
                shape = given[1:] or given
            self._args = {f"args[{i}]": self._adopt(i, a) for i, a in enumerate(args)}
        self.shape = shape
        if not self._jac:
            backend.differentiate(fun)  # raises now if the library has no autodiff
        self.counts = {}
        for name, arg in self._args.items():
            if is_array(arg) and arg.ndim > 0:
                self.counts[name] = arg.shape[0]
                self.width += math.prod(arg.shape[1:])

    def _adopt(self, i: int, arg: Any) -> Any:
        """Convert ``args[i]``. An array keeps its dtype, since it may hold indices."""
        if not dimensions(arg):
            return arg
        if not is_array(arg) and np.asarray(arg := to_numpy(arg)).dtype.kind in "iu":
            return self.backend.indices_from_host(arg)
        return adopt_later(arg, f"args[{i}]", self.backend, "x0")

    def data(self, start: int, stop: int) -> Data:
        return tuple(
            arg[start:stop, ...] if name in self.counts else None
            for name, arg in self._args.items()
        )

    def _copied_args(self, data: Data) -> list[Any]:
        """Return these problems' `args`, for a function that may change them."""
        pairs = zip(self._args.values(), data, strict=True)
        return [arg if rows is None else self.backend.copy(rows) for arg, rows in pairs]

    def _call(self, function: Any, x: Array, data: Data) -> Any:
        return call_user(function, self.backend.copy(x), *self._copied_args(data))

    def evaluate(self, x: Array, data: Data, near: Points | None) -> Points:
        backend, xp, rows = self.backend, self.backend.xp, x.shape[0]
        X = xp.reshape(x, (rows, *self.shape))
        if not self._jac:
            args = self._copied_args(data)
            fun = backend.differentiate(lambda X: self._fun(backend.copy(X), *args))
            value, pullback = fun(X)
            value, gradient = self._values(value, rows), pullback()
        elif self._jac is True:
            value, gradient = check_pair(self._call(self._fun, X, data))
            value = self._values(value, rows)
        else:
            value = self._values(self._call(self._fun, X, data), rows)
            gradient = self._call(self._jac, X, data)
        like = "the X that it was given"
        gradient = adopt_gradient(
            gradient, self._jac_name, tuple(X.shape), like, backend
        )
        return Points(x, value, xp.reshape(backend.copy(gradient), x.shape))

    def has_wrong_gradient(self, probe: StartProbe) -> np.ndarray | bool:
        return probe.contradicts_gradient() if self._jac else False  # autodiff is right

    def _values(self, value: ArrayLike, rows: int) -> Array:
        """Return what `fun` gave as a column, or raise unless it has a value a row."""
        value = adopt_value(value, self.backend)
        if tuple(value.shape) not in ((rows,), (rows, 1)):
            raise ValueError(
                f"fun must return a value for each of the {rows} rows of X that it was "
                f"given, got shape {tuple(value.shape)}. What differs between problems "
                "belongs in args"
            )
        return self.backend.xp.reshape(self.backend.copy(value), (rows, 1))
