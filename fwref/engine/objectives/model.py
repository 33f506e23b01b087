"""An objective as a run sees it, whoever wrote it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, NoReturn

import numpy as np

from fwref.certificates.verify import FirstOrder
from fwref.engine.backend import Array, ArrayLike, Backend, Matrix, adopt
from fwref.engine.backend.arrays import HOST
from fwref.engine.backend.matrix import by_columns
from fwref.engine.backend.pattern import Pattern
from fwref.engine.objectives.arguments import LinearData, QuadraticData
from fwref.engine.objectives.evaluation import Evaluation, Inspector, Tally
from fwref.engine.objectives.restricted import Hessian, Restricted
from fwref.engine.vectors import Space, Vector
from fwref.engine.vectors.basis import Basis, EntryBasis


class Model(ABC):
    """A smooth function. Only its constructor writes to it, so runs may share it."""

    shape: tuple[int, ...]
    backend: Backend
    # The argument that chose the backend, for error messages.
    owner: str
    # The matrix whose image the vectors carry.
    operator: Matrix | Pattern | None = None
    # The checked arguments, if `minimize_batch` can work from them.
    data: LinearData | QuadraticData | None = None
    inspector = Inspector()
    is_bounded_below = False
    # Where the search for the intercept starts; None for a model without one.
    guess: float | None = None
    # Whether `restrict` gives anything.
    has_hessian = False
    is_quadratic = False  # whether its Hessian is the same everywhere
    # Multiplies a flat array by the Hessian at x, if the user has given a way to.
    hessp: Callable[[Vector, Array], Array] | None = None

    @abstractmethod
    def evaluate(self, x: Vector, tally: Tally) -> Evaluation:
        """Evaluate f at x from scratch, and count that in `tally`."""

    @abstractmethod
    def afresh(self, rows: Array, x: Vector, intercept: float | None) -> FirstOrder:
        """Return f and ∇f for the verifier, at the `rows` that stand for x.

        `intercept` is a witness: the best one that the run has found.
        """

    def lipschitz(self) -> float | None:
        """Return a Lipschitz constant of the gradient, or None if none is known."""
        return None

    def intercept(self, point: Evaluation) -> float | None:
        """Return the best intercept at a point, or None if the model has none."""
        return point.intercept

    def restrict(self, basis: Basis) -> Restricted | None:
        """Return f as a function of these atoms' weights, if its Hessian is known."""
        return None

    def hessian(self, x: Vector, max_dense_size: int) -> Hessian | None:
        """Return the Hessian at x on the device, or None if it is not known.

        It comes from the user's `hessp`, or from `restrict` to the unit vectors. Beyond
        `max_dense_size` variables it is not formed, and an unknown diagonal is 0.
        """
        backend, size = self.backend, x.space.size
        if self.hessp is not None:
            times = partial(self.hessp, x)
            if size > max_dense_size:
                return Hessian(times, backend.zeros(size))
            H = by_columns(times, size, backend)
            return Hessian.explicit((H + H.T) / 2, backend)
        model = self.restrict(EntryBasis(x.space, np.arange(size), np.ones(size)))
        if model is None:
            return None
        model.value(backend.to_float64(x.flat()))
        return model.hessian(max_dense_size).converted(HOST, backend)

    def space(self) -> Space:
        """Return a new vector space for the points and directions of one run."""
        return Space(self.backend, self.shape, self.operator)

    def vector(self, x: ArrayLike, name: str, space: Space) -> Vector:
        """Check the user's argument `name`, and return a copy of it as a vector."""
        array = adopt(x, name, self.backend, self.owner)
        self._check_shape(array.shape, name)
        return space.vector(self.backend.copy(array))

    @cached_property
    def gradient_shape(self) -> tuple[int, ...]:
        """The shape of a gradient as the user sees it."""
        return self.shape

    def export_gradient(self, gradient: Vector) -> Array:
        """Return a copy of a gradient as the array that a user sees."""
        return gradient.space.export(gradient)

    def import_gradient(self, array: Array, space: Space) -> Vector:
        """Return a copy of a user's gradient array as a vector of the space."""
        return space.vector(self.backend.copy(array))

    def _check_shape(self, shape: tuple[int, ...], name: str) -> None:
        if tuple(shape) != self.shape:
            raise ValueError(
                f"{name} must have shape {self.shape} to match the objective, "
                f"got {tuple(shape)}"
            )


class BatchOnlyModel(Model):
    """It holds the data of many problems for `minimize_batch`, and refuses all else."""

    def __init__(
        self, data: LinearData | QuadraticData, backend: Backend, owner: str, size: int
    ) -> None:
        self.data, self.backend, self.owner, self.shape = data, backend, owner, (size,)
        self._name, self._count = next(iter(data.counts.items()))

    def _refuse(self) -> NoReturn:
        raise ValueError(
            f"{self._name} has one axis too many for a single problem: it holds "
            f"{self._count} of them, which are for minimize_batch"
        )

    def evaluate(self, x: Vector, tally: Tally) -> Evaluation:
        self._refuse()

    def afresh(self, rows: Array, x: Vector, intercept: float | None) -> FirstOrder:
        self._refuse()

    lipschitz = space = _refuse


def on_one_row(product: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """Turn a product with a vector into one with the verifier's single row."""
    return lambda rows: product(rows[0, :])[None, :]


class BuiltIn:
    """An `Objective` of ours. A run uses its model, unless a subclass overrides f.

    Attributes
    ----------
    shape : tuple of int
        The shape of x.
    """

    def __init__(self, model: Model) -> None:
        self._model, self.shape = model, model.shape

    def _keep_call(self, kind: type, arguments: dict[str, Any]) -> None:
        """Keep the arguments of `kind`'s constructor, which are what a pickle holds."""
        given = {k: v for k, v in arguments.items() if k not in ("self", "__class__")}
        self._call = kind, given

    def __getstate__(self) -> dict[str, Any]:
        private = "_model" if "_call" in vars(self) else None
        return {key: value for key, value in vars(self).items() if key != private}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_call" in state:
            kind, arguments = state["_call"]
            kind.__init__(self, **arguments)
        vars(self).update(state)

    def __call__(self, x: ArrayLike) -> float:
        """Return f(x).

        Parameters
        ----------
        x : array_like

        Returns
        -------
        float
        """
        with self._model.backend.active():
            return self._evaluate(x).value

    def gradient(self, x: ArrayLike) -> Array:
        """Return the gradient of f at x.

        Parameters
        ----------
        x : array_like

        Returns
        -------
        array
            Of the shape of x. For `MatrixCompletion`, its entries at `rows` and `cols`,
            in their order; all its others are 0.
        """
        with self._model.backend.active():
            return self._model.export_gradient(self._evaluate(x).gradient())

    def lipschitz(self) -> float:
        """Return L, a Lipschitz constant of the gradient in the Euclidean norm.

        Returns
        -------
        float
            For a linear model c ‖A‖₂² / n + l2, where c is 1/4 for the logistic loss
            and 1 for the others. Your own loss has none that we know.
        """
        with self._model.backend.active():
            return known_lipschitz(self._model)

    def _evaluate(self, x: ArrayLike) -> Evaluation:
        model = self._model
        return model.evaluate(model.vector(x, "x", model.space()), Tally())


def is_built_in(fun: Any) -> bool:
    """Return whether `fun` is a built-in objective, whose data choose the backend."""
    return isinstance(fun, BuiltIn) and hasattr(fun, "_model")


def model_of(fun: BuiltIn) -> Model:
    """Return the model that a built-in objective holds."""
    return fun._model


def known_lipschitz(model: Model) -> float:
    """Return a model's Lipschitz constant, or raise an error that asks for one."""
    if (L := model.lipschitz()) is None:
        raise ValueError(
            "the Lipschitz constant of your own function is unknown: give it, as in "
            "step=FixedStep(lipschitz=L)"
        )
    return L
