"""A user's own function as a model."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from math import inf, isfinite, nan
from typing import Any

from fwref.certificates.verify import FirstOrder
from fwref.engine.backend import Array, ArrayLike, Backend, adopt, call_user
from fwref.engine.deadline import check_time
from fwref.engine.errors import check_number, is_overridden
from fwref.engine.objectives.evaluation import Evaluation, Tally
from fwref.engine.objectives.inspection import GradientValidator
from fwref.engine.objectives.model import Model
from fwref.engine.vectors import Space, Vector

# The gradient at a point whose value is known, or the way to it.
PendingGradient = Vector | Callable[[], Vector]
_ADVICE = (
    "fwref tries points up to the boundary of the set. If f is undefined at some of "
    "them, return inf there, and the line search will step back."
)


def gradient_of(fun: Any, jac: Any) -> tuple[Any, str]:
    """Check a user's `fun` and `jac`. Return the jac to use, and its name in errors."""
    if isinstance(fun, type) or not callable(fun):
        raise TypeError(
            "fun must be a callable, or an objective with the methods __call__ and "
            f"gradient, got {fun!r:.60}"
        )
    if not (jac is None or isinstance(jac, bool) or callable(jac)):
        raise TypeError(f"jac must be a callable, True or None, got {jac!r:.60}")
    if jac is None and callable(getattr(fun, "gradient", None)):
        return fun.gradient, "the result of fun.gradient"
    return jac, "the gradient (jac)"


def check_pair(result: Any) -> Any:
    """Return what `fun` gave under ``jac=True``, if it is a pair (f, gradient)."""
    if not isinstance(result, (tuple, list)) or len(result) != 2:
        raise TypeError("with jac=True, fun must return (f, gradient)")
    return result


def adopt_value(value: ArrayLike, backend: Backend) -> Array:
    """Convert the value that the user's `fun` returned to an array of the backend."""
    if isinstance(value, tuple):
        raise TypeError("fun returned a tuple: pass jac=True for (f, gradient)")
    return adopt(value, "the value of fun", backend, "x0", finite=False)


def adopt_gradient(
    gradient: ArrayLike, name: str, shape: tuple[int, ...], like: str, backend: Backend
) -> Array:
    """Convert a user's gradient to an array, which must have the shape of `like`."""
    if not backend.holds(gradient):
        gradient = adopt(gradient, name, backend, "x0", finite=False)
    if gradient.shape != shape:
        raise ValueError(
            f"{name} must have the shape of {like}, {shape}, "
            f"got {tuple(gradient.shape)}"
        )
    return gradient


class UserModel(Model):
    """A callable and its gradient: a method, or in any of SciPy's conventions.

    The callables get copies and their results are copied, so they may change their
    argument or return the same buffer each time.
    """

    owner = "x0"
    inspector = GradientValidator()

    def __init__(
        self,
        fun: Any,
        jac: Any,
        backend: Backend,
        shape: tuple[int, ...],
        hessp: Any = None,
    ) -> None:
        self._fun, (self._jac, self._jac_name) = fun, gradient_of(fun, jac)
        self.backend, self.shape = backend, shape
        self._autodiff = None if self._jac else backend.differentiate(fun)
        hessp = getattr(fun, "hessp", None) if hessp is None else hessp
        if hessp is not None:
            if not callable(hessp):
                raise TypeError(
                    f"hessp must be a callable hessp(x, v), got {hessp!r:.60}"
                )
            self.hessp = partial(self._hessian_times, hessp)

    def _hessian_times(self, hessp: Any, x: Vector, v: Array) -> Array:
        """Call the user's `hessp`. An entry that is not finite counts as 0."""
        check_time()
        backend, name = self.backend, "the result of hessp"
        direction = backend.xp.reshape(backend.copy(v), self.shape)
        found = call_user(hessp, x.space.export(x), direction)
        found = adopt(found, name, backend, "x0", finite=False)
        self._check_shape(found.shape, name)
        flat = backend.xp.reshape(found, (-1,))
        return backend.xp.where(backend.xp.isfinite(flat), flat, 0.0)

    def evaluate(self, x: Vector, tally: Tally) -> Evaluation:
        return UserEvaluation(self, x, tally)

    def afresh(self, rows: Array, x: Vector, intercept: float | None) -> FirstOrder:
        backend, space = self.backend, x.space
        point = self.evaluate(
            space.vector(rows[0, :]) if space.is_dense else x, Tally()
        )
        value = backend.from_host([point.value])
        gradient = (
            point.gradient().flat() if isfinite(point.value) else nan * rows[0, :]
        )
        if not space.is_dense:  # the verifier then works in NumPy
            value = backend.to_host(value)
            gradient = backend.to_host(gradient) if isfinite(point.value) else gradient
        return FirstOrder(value, gradient[None, :])

    def lipschitz(self) -> float | None:
        L = getattr(self._fun, "lipschitz", None)
        if L is None:
            return None
        L = call_user(L) if callable(L) else L
        return check_number("fun.lipschitz", L, "[0, inf)")

    def call(self, x: Vector) -> tuple[float, PendingGradient]:
        """Return f(x), and either its gradient or a function that computes it later."""
        space = x.space
        if self._autodiff is not None:
            value, pullback = self._autodiff(space.export(x))
            return self._scalar(value), lambda: space.vector(pullback())
        value = call_user(self._fun, space.export(x))
        if self._jac is not True:
            return self._scalar(value), lambda: self._as_gradient(
                call_user(self._jac, space.export(x)), space
            )
        gradient = self._as_gradient(check_pair(value)[1], space)
        return self._scalar(value[0]), gradient

    def _as_gradient(self, gradient: ArrayLike, space: Space) -> Vector:
        """Check the gradient that the user returned, and copy it into a vector."""
        name, shape = self._jac_name, self.gradient_shape
        array = adopt_gradient(gradient, name, shape, "x0", self.backend)
        return self.import_gradient(array, space)

    def _scalar(self, value: ArrayLike) -> float:
        """Return the user's value of f as a float, or raise if it is not one number."""
        if isinstance(value, float):
            return float(value)
        array = adopt_value(value, self.backend)
        if any(length != 1 for length in array.shape):
            raise ValueError(
                f"fun must return one number, got shape {tuple(array.shape)}"
            )
        return float(self.backend.xp.reshape(array, ()))


class UserEvaluation(Evaluation):
    """A user's f at x. The gradient is computed only when it is asked for."""

    def __init__(self, model: UserModel, x: Vector, tally: Tally) -> None:
        super().__init__(x, tally)
        self._model = model
        self._pending: PendingGradient | None
        try:
            self.value, self._pending = model.call(x)
        except Exception as error:
            self.value, self._pending = inf, self._undefined(error)

    def _undefined(self, error: Exception) -> Vector:
        """Take a failed factorization to mean that f is infinite here, or else raise.

        Trial points reach the boundary, where a matrix inside f is often singular.
        Return the gradient that goes with that, which is NaN.
        """
        space = self.x.space
        if not (is_linalg_error(error) and space.is_dense):
            if isinstance(error, ArithmeticError | ValueError):
                error.add_note(_ADVICE)
            raise error
        self.cause = f"fun raised LinAlgError: {error}"
        return nan * space.origin()

    def onward(self, y: Vector, d: Vector, with_slope: bool) -> UserEvaluation:
        return UserEvaluation(self._model, y, self._tally)

    def _differentiate(self) -> Vector:
        pending, self._pending = self._pending, None
        assert pending is not None
        try:
            return pending if isinstance(pending, Vector) else pending()
        except Exception as error:
            return self._undefined(error)


def is_linalg_error(error: Exception) -> bool:
    """Return whether it is the LinAlgError of NumPy, SciPy, CuPy or PyTorch."""
    return any(kind.__name__.endswith("LinAlgError") for kind in type(error).__mro__)


class OverriddenModel(UserModel):
    """A subclass of a built-in objective with an f of its own, on the same points."""

    def __init__(self, fun: Any, jac: Any, parent: Model, hessp: Any) -> None:
        super().__init__(fun, jac, parent.backend, parent.shape, hessp)
        self._parent, self.owner = parent, parent.owner
        self._inherits_L = not is_overridden(fun, "lipschitz")
        if (
            jac is None
            and not is_overridden(fun, "gradient")
            and self._differs_from_parent()
        ):
            raise TypeError(
                f"{type(fun).__name__} changes f in __call__, so it must override "
                "gradient too"
            )

    def _differs_from_parent(self) -> bool:
        """Return whether the subclass has changed f by more than a constant.

        The two functions are compared at three random points.
        """
        space, backend, pairs = self._parent.space(), self.backend, []
        with backend.active():
            for seed in range(3 if space.is_dense else 0):
                x = space.vector(abs(backend.random(space.size, seed)) / space.size)
                parent = self._parent.evaluate(x, Tally()).value
                pairs.append((self.call(x)[0], parent))
        shifts = [own - parent for own, parent in pairs if isfinite(own - parent)]
        size = max((abs(own) + abs(parent) for own, parent in pairs), default=0.0)
        # Two ways to compute one f differ by far fewer ulps than these.
        return bool(shifts) and max(shifts) - min(shifts) > 100 * backend.eps * size

    def lipschitz(self) -> float | None:
        """Return L, or None if it is inherited from a parent whose f is different."""
        is_stale = self._inherits_L and self._differs_from_parent()
        return None if is_stale else super().lipschitz()

    def space(self) -> Space:
        inherited = self._parent.space()
        return super().space() if inherited.is_dense else inherited

    def vector(self, x: ArrayLike, name: str, space: Space) -> Vector:
        return self._parent.vector(x, name, space)

    @cached_property
    def gradient_shape(self) -> tuple[int, ...]:
        return self._parent.gradient_shape

    def import_gradient(self, array: Array, space: Space) -> Vector:
        return self._parent.import_gradient(array, space)

    def intercept(self, point: Evaluation) -> float | None:
        x = Vector(self._parent.space(), point.x.coordinates())
        return self._parent.intercept(self._parent.evaluate(x, Tally()))


def dense_view(model: Model) -> Model:
    """Return a model of the same f that takes arrays, not low-rank factors."""
    space = model.space()
    if space.is_dense:
        return model

    def fun(x: Array) -> tuple[float, Array]:
        with model.backend.active():  # since it is called as a user's function
            point = model.evaluate(model.vector(x, "x", space), Tally())
            entries = space.all_entries(point.gradient())
            return point.value, model.backend.xp.reshape(entries, model.shape)

    return UserModel(fun, True, model.backend, model.shape)
