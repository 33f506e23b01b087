"""A user's own function of many rows."""

import math
from typing import Any

import numpy as np

from fwref.backend import Array, ArrayLike, adopt, backend_of, call_user, is_array
from fwref.backend.arrays import dimensions, is_sparse
from fwref.backend.select import adopt_later
from fwref.objectives.protocols import gradient_of
from fwref.objectives.stacks.base import Data, Points, Stack


class UserStack(Stack):
    """``fun(X, *args)``. It gets copies, and its results are copied."""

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
        self.is_trusted = not self._jac
        if shape is None:
            if x0 is None:
                raise ValueError(
                    "x0 is needed, since neither fun nor domain tells its shape"
                )
            given = tuple(adopt_later(x0, "x0", backend, "x0").shape)
            shape = given[1:] or given
        self.shape, self._args = shape, [*map(self._adopt, enumerate(args))]
        if not self._jac:
            backend.differentiate(fun)  # which says so now, if the library cannot
        self._are_sliced = [is_array(arg) and arg.ndim > 0 for arg in self._args]
        for i, arg in enumerate(self._args):
            if self._are_sliced[i]:
                self._count(arg.shape[0], f"args[{i}]")
                self.width += math.prod(arg.shape[1:])

    def _adopt(self, numbered: tuple[int, Any]) -> Any:
        """An array keeps its dtype, since it may hold indices."""
        i, arg = numbered
        if not dimensions(arg):
            return arg
        if not (is_array(arg) or is_sparse(arg)) and np.asarray(arg).dtype.kind in "iu":
            return self.backend.indices_from_host(arg)
        return adopt_later(arg, f"args[{i}]", self.backend, "x0")

    def data(self, start: int, stop: int) -> Data:
        pairs = zip(self._args, self._are_sliced, strict=True)
        return tuple(
            arg[start:stop, ...] if is_sliced else None for arg, is_sliced in pairs
        )

    def _call(self, function: Any, x: Array, data: Data) -> Any:
        pairs = zip(self._args, data, strict=True)
        args = (arg if rows is None else self.backend.copy(rows) for arg, rows in pairs)
        return call_user(function, self.backend.copy(x), *args)

    def evaluate(self, x: Array, data: Data, near: Points | None) -> Points:
        backend, xp, rows = self.backend, self.backend.xp, x.shape[0]
        X = xp.reshape(x, (rows, *self.shape))
        if not self._jac:
            value, pull = backend.differentiate(
                lambda X: self._call(self._fun, X, data)
            )(X)
            value, gradient = self._values(value, rows), pull()
        elif self._jac is True:
            pair = self._call(self._fun, X, data)
            if not isinstance(pair, tuple | list) or len(pair) != 2:
                raise TypeError("with jac=True, fun must return (f, gradient)")
            value, gradient = self._values(pair[0], rows), pair[1]
        else:
            value = self._values(self._call(self._fun, X, data), rows)
            gradient = self._call(self._jac, X, data)
        gradient = adopt(gradient, self._jac_name, backend, "x0", finite=False)
        if gradient.shape != X.shape:
            raise ValueError(
                f"{self._jac_name} must have the shape of the X that it was given, "
                f"{tuple(X.shape)}, got {tuple(gradient.shape)}"
            )
        return Points(x, value, xp.reshape(backend.copy(gradient), x.shape))

    def _values(self, value: ArrayLike, rows: int) -> Array:
        if isinstance(value, tuple):
            raise TypeError("fun returned a tuple: pass jac=True for (f, gradient)")
        value = adopt(value, "the value of fun", self.backend, "x0", finite=False)
        if tuple(value.shape) not in ((rows,), (rows, 1)):
            raise ValueError(
                f"fun must return a value for each of the {rows} rows of X that it was "
                f"given, got shape {tuple(value.shape)}. What differs between problems "
                "belongs in args"
            )
        return self.backend.xp.reshape(self.backend.copy(value), (rows, 1))
