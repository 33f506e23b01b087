"""Matrix completion."""

from functools import cached_property, partial

import numpy as np

from fwref.certificates import objectives as formulas
from fwref.certificates.verify import FirstOrder
from fwref.engine.backend import Array, ArrayLike, adopt, backend_of
from fwref.engine.backend.pattern import Pattern, make_pattern
from fwref.engine.errors import check_choice, check_count, check_number
from fwref.engine.objectives.losses import HuberLoss, MakeLoss, SquaredLoss
from fwref.engine.objectives.model import BuiltIn
from fwref.engine.objectives.regression import LossOfImage
from fwref.engine.vectors import Dense, Space, Vector
from fwref.engine.vectors.factors import from_svd
from fwref.engine.vectors.low_rank import LowRank, LowRankSpace, positions


class MatrixCompletion(BuiltIn):
    """The mean loss between a matrix and its observed entries.

    Use it with `NuclearBall`. The iterate is a `LowRank`, and so may `x0` be.

    Parameters
    ----------
    rows, cols : (k,) array_like of int
        The distinct positions of the observed entries, counted from 0.
    values : (k,) array_like
        Their values, which choose the array library, device and dtype of a run.
    shape : (int, int)
        The shape of the matrix.
    loss : {"huber", "squared"}, optional
        As in `Huber` and `LeastSquares`.
    xi : float, optional
        The error at which the Huber loss turns linear.

    Examples
    --------
    >>> import fwref
    >>> f = fwref.MatrixCompletion([0, 0, 1], [0, 1, 0], [2.0, 2.0, 2.0], (2, 2))
    >>> x = fwref.minimize(f, fwref.NuclearBall(3.9), tol=1e-5).x
    >>> x.predict([1], [1]).round()
    array([2.])
    """

    def __init__(
        self,
        rows: ArrayLike,
        cols: ArrayLike,
        values: ArrayLike,
        shape: tuple[int, int],
        loss: str = "huber",
        xi: float = 1.0,
    ) -> None:
        self._keep_call(MatrixCompletion, locals())
        check_choice("loss", loss, ["huber", "squared"])
        xi = check_number("xi", xi, "(0, inf)")
        if not isinstance(shape, tuple | list) or len(shape) != 2:
            raise ValueError(f"shape must be a pair (m, n), got {shape!r}")
        m, n = (check_count("shape", side, 1) for side in shape)
        make_loss = partial(HuberLoss, xi=xi) if loss == "huber" else SquaredLoss
        super().__init__(CompletionModel(rows, cols, values, (m, n), make_loss))


class CompletionModel(LossOfImage):
    """The model of matrix completion. Its operator picks the observed entries."""

    owner = "values"
    has_hessian = False
    operator: Pattern

    def __init__(
        self,
        rows: ArrayLike,
        cols: ArrayLike,
        values: ArrayLike,
        shape: tuple[int, int],
        make_loss: MakeLoss,
    ) -> None:
        self.shape, backend = shape, backend_of(values, rows, cols, name="values")
        with backend.active():
            rows, cols = positions(rows, cols, self.shape, backend, "values")
            values = adopt(values, "values", backend, "values")
            if tuple(values.shape) != rows.shape or not rows.size:
                raise ValueError(
                    f"values must have an entry for each of the {rows.size} positions, "
                    f"and at least one, got shape {tuple(values.shape)}"
                )
            order = self._order = _sort(rows, cols)
            self.operator = make_pattern(backend, rows[order], cols[order], shape)
            values = backend.take(values, backend.indices_from_host(order))
            super().__init__(make_loss(backend).mean(values, rows.size), 0.0, False)

    def gradient(self, derivative: Array, x: Vector, earlier: Vector | None) -> Vector:
        return Vector(x.space, Dense(derivative))

    def afresh(self, rows: Array, x: Vector, intercept: float | None) -> FirstOrder:
        """Return the loss of the observed entries `rows`, in NumPy and float64."""
        y, loss = self.backend.to_float64(self.loss.y), self.loss.loss.plain
        return FirstOrder(*formulas.mean_loss(rows, y, loss, 1 / self.n))

    def _squared_norm(self) -> float:
        return 1.0

    @cached_property
    def gradient_shape(self) -> tuple[int, ...]:
        return self._order.shape

    def export_gradient(self, gradient: Vector) -> Array:
        """Return the gradient's observed entries, in the order that the user gave."""
        unsort = self.backend.indices_from_host(np.argsort(self._order))
        return self.backend.take(gradient.flat(), unsort)

    def import_gradient(self, array: Array, space: Space) -> Vector:
        """Sort a gradient's observed entries from the user's order into ours."""
        order = self.backend.indices_from_host(self._order)
        return Vector(space, Dense(self.backend.take(array, order)))

    def space(self) -> Space:
        return LowRankSpace(self.operator)

    def vector(self, x: ArrayLike, name: str, space: Space) -> Vector:
        """Check x, a `LowRank` or an array, and convert it to factors by its SVD."""
        backend = self.backend
        if isinstance(x, LowRank):
            self._check_shape(x.shape, name)
            parts = [adopt(part, name, backend, self.owner) for part in x.svd()]
            if not parts[1].shape[0]:
                return space.origin()
        else:
            array = adopt(x, name, backend, self.owner)
            self._check_shape(array.shape, name)
            parts = [*backend.svd(array)]
        return Vector(space, from_svd(backend, *parts))


def _sort(rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
    """Return the order of the positions by row and column. A repeated one raises."""
    order = np.lexsort((cols, rows))
    repeats = np.flatnonzero((np.diff(rows[order]) == 0) & (np.diff(cols[order]) == 0))
    if repeats.size:
        first, second = order[repeats[0] : repeats[0] + 2]
        raise ValueError(
            f"rows and cols repeat the position ({rows[first]}, {cols[first]}), at "
            f"{first} and {second}: give each entry once"
        )
    return order
