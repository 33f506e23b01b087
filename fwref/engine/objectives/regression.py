"""Linear models in a run. Vectors carry A x, so f costs O(n) and ∇f one product."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from functools import partial

import numpy as np

from fwref.certificates import objectives as formulas
from fwref.certificates.verify import FirstOrder
from fwref.engine.backend import Array, Matrix, adopt_matrix
from fwref.engine.backend.matrix import DenseMatrix, Products
from fwref.engine.objectives.arguments import LinearData
from fwref.engine.objectives.evaluation import Evaluation, Tally
from fwref.engine.objectives.losses import Fit, MeanLoss, RowLoss, mean_loss
from fwref.engine.objectives.model import Model, on_one_row
from fwref.engine.objectives.restricted import Hessian, Restricted, RestrictedInMemory
from fwref.engine.vectors import Vector
from fwref.engine.vectors.basis import Basis
from fwref.engine.vectors.coordinates import LazyGradient
from fwref.engine.vectors.lanczos import top_eigenvalue

# A column is centred if its entries differ by less than this many times their rounding.
# In float32 that is half their size. In float64 it seldom calls for the copy of A.
_LEAST_SPREAD = 2**22


class Regression(Model):
    """A mean loss of n predictions, plus l2/2 ‖x‖²."""

    has_hessian = True

    def __init__(self, loss: RowLoss, n: int, l2: float, intercept: bool) -> None:
        self.backend, self.inspector = loss.backend, loss.inspector
        self.is_bounded_below = loss.is_bounded_below
        self.is_quadratic = loss.is_quadratic
        self._most_curvature, self.n, self.l2 = loss.most_curvature, n, l2
        self.guess = 0.0 if intercept else None

    def value_from(self, total: Array, x: Vector, *more: Array) -> Sequence[float]:
        """Return f(x) from the summed loss, and then `more` as floats, in one read."""
        backend = self.backend
        if self.l2:
            total, norm2, *rest = backend.read(
                total, backend.dot(x.flat(), x.flat()), *more
            )
            return total / self.n + self.l2 / 2 * norm2, *rest
        total, *rest = backend.read(total, *more) if more else (float(total),)
        return total / self.n, *rest

    def lipschitz(self) -> float | None:
        if self._most_curvature is None:
            return None
        return self._most_curvature * self._squared_norm() / self.n + self.l2

    @abstractmethod
    def _squared_norm(self) -> float:
        """Return ‖A‖₂², with each row of A scaled by the root of its weight."""


class LossOfImage(Regression):
    """A regression whose predictions are A x, the image that each vector carries."""

    def __init__(self, loss: MeanLoss, l2: float, intercept: bool) -> None:
        super().__init__(loss.loss, loss.n, l2, intercept)
        self.loss = loss

    def evaluate(self, x: Vector, tally: Tally) -> Evaluation:
        return ImageEvaluation(self, x, tally)

    @abstractmethod
    def gradient(self, derivative: Array, x: Vector, earlier: Vector | None) -> Vector:
        """Return ∇f(x) from the loss's derivative in the predictions.

        `earlier` is the gradient at a nearby point, which may be cheaper to update.
        """


class ImageEvaluation(Evaluation):
    """f at a point, from A x. A slope along a line then costs no product with A."""

    _earlier_gradient: Vector | None = None  # at the start of the line
    _loss_slope_change: float | None = None

    def __init__(
        self,
        model: LossOfImage,
        x: Vector,
        tally: Tally,
        before: ImageEvaluation | None = None,
        d: Vector | None = None,
    ) -> None:
        """Evaluate f at x. `before` is the evaluation at the start of x's line.

        Given that line's direction d too, compute the change of slope along with f.
        """
        super().__init__(x, tally)
        first_intercept = model.guess if before is None else before.intercept
        self._model, self.fit = model, Fit(model.loss, x.image(), first_intercept)
        self.intercept = self.fit.intercept
        if before is not None:
            self._earlier_gradient = before.known_gradient
        if before is None or d is None:
            (self.value,) = model.value_from(self.fit.total, x)
        else:
            found = model.value_from(self.fit.total, x, self._change_since(before, d))
            self.value, self._loss_slope_change = found

    def onward(self, y: Vector, d: Vector, with_slope: bool) -> ImageEvaluation:
        return ImageEvaluation(
            self._model, y, self._tally, self, d if with_slope else None
        )

    def slope_change(self, before: ImageEvaluation, gamma: float, d: Vector) -> float:
        change = self._loss_slope_change
        if change is None:
            change = float(self._change_since(before, d))
        return change + self._model.l2 * gamma * d.norm2()

    def _change_since(self, before: ImageEvaluation, d: Vector) -> Array:
        """Return how much the loss's slope along d has grown since `before`."""
        difference = self.fit.derivative - before.fit.derivative
        return self._model.backend.dot(difference, d.image())

    def _differentiate(self) -> Vector:
        earlier, self._earlier_gradient = self._earlier_gradient, None
        return self._model.gradient(self.fit.derivative, self.x, earlier)


class InMemoryModel(LossOfImage):
    """A linear model whose data lie on one device."""

    owner = "A"
    data: LinearData
    operator: Matrix
    _centre: Array = None  # what `operator` has subtracted from each row of A

    def __init__(self, data: LinearData) -> None:
        self.data, self.operator = data, data.A
        n, self.shape = data.A.shape[0], data.A.shape[1:]
        with data.A.backend.active():
            loss = mean_loss(data.loss, data.y, n, data.weights)
            # Centring changes only the intercept b, and keeps A x + b from cancelling.
            # A user's loss might be undefined at the centred A x, where b is first 0.
            if data.has_intercept and data.loss.is_bounded_below:
                self._centre = _column_offsets(data.A)
            if self._centre is not None:
                centred = data.A.to_dense() - self._centre
                self.operator = adopt_matrix(centred, "A", data.A.backend)
        super().__init__(loss, data.l2, data.has_intercept)

    def intercept(self, point: Evaluation) -> float | None:
        """Return the best intercept for the user's A, whose columns are not centred."""
        if self._centre is None:
            return point.intercept
        host = self.backend.to_float64
        return float(point.intercept - host(self._centre) @ host(point.x.flat()))

    def gradient(self, derivative: Array, x: Vector, earlier: Vector | None) -> Vector:
        """Return Aᵀ derivative + l2 x, with the product put off until it is read."""
        A, old = self.operator, None if earlier is None else earlier.coordinates()
        if old is None or old.product is None:
            product = partial(A.rmatvec, derivative)
        else:
            product = partial(A.update_rmatvec, derivative, old.r, old.product)
        return Vector(
            x.space, LazyGradient(derivative, self.l2, x.flat(), product, self.backend)
        )

    def afresh(self, rows: Array, x: Vector, intercept: float | None) -> FirstOrder:
        A, (_, loss, y, weights, *_) = self.operator, self.data
        shares = 1 / self.n if weights is None else weights / self.n

        def mean_loss(z: Array) -> tuple[Array, Array]:
            value, slopes = formulas.mean_loss(z[0, :], y, loss.plain, shares)
            return value[None], slopes[None, :]

        b = None if intercept is None else self.backend.from_host([intercept])
        products = on_one_row(A.matvec), on_one_row(A.rmatvec)
        return formulas.linear_model(rows, *products, mean_loss, self.l2, b)

    def rows(self, indices: np.ndarray) -> tuple[Products, MeanLoss]:
        """Return these rows of A, and their part of the mean loss."""
        backend, loss = self.backend, self.loss
        places = backend.indices_from_host(indices)
        weights = None if loss.weights is None else backend.take(loss.weights, places)
        part = MeanLoss(loss.loss, backend.take(loss.y, places), self.n, weights)
        return self.operator.some_rows(indices), part

    def restrict(self, basis: Basis) -> Restricted:
        return RestrictedInMemory(basis, self.loss, self.l2, self.guess)

    def hessian(self, x: Vector, max_dense_size: int) -> Hessian:
        """Return the Hessian Aᵀ diag(curvatures) A + l2 I − u uᵀ of f at x.

        Beyond `max_dense_size` variables it is given by its products and its diagonal.
        The term u uᵀ comes from minimizing over the intercept (a Schur complement).
        """
        A, backend, l2 = self.operator, self.backend, self.l2
        curvatures = Fit(self.loss, x.image(), self.guess).curvatures()
        u = backend.zeros(x.space.size)
        has_intercept = self.guess is not None
        if has_intercept and (total := float(backend.total(curvatures))) > 0:
            u = A.rmatvec(curvatures) / total**0.5
        if x.space.size > max_dense_size:
            return Hessian(
                lambda v: (
                    A.rmatvec(curvatures * A.matvec(v)) + l2 * v - backend.dot(u, v) * u
                ),
                A.gram_diagonal(curvatures) + l2 - u * u,
            )
        H = A.gram(curvatures)
        if has_intercept:
            H = H - u[:, None] * u
        return Hessian.explicit(
            H + l2 * backend.identity(x.space.size) if l2 else H, backend
        )

    def _squared_norm(self) -> float:
        """Return the top eigenvalue of the smaller weighted Gram matrix of A."""
        A, (n, p), weights = self.data.A, self.operator.shape, self.loss.weights
        sqrt_w = 1.0 if weights is None else self.backend.xp.sqrt(weights)
        if n > p:
            return top_eigenvalue(
                lambda v: A.rmatvec(sqrt_w * sqrt_w * A.matvec(v)), p, self.backend
            )
        return top_eigenvalue(
            lambda u: sqrt_w * A.matvec(A.rmatvec(sqrt_w * u)), n, self.backend
        )


def _column_offsets(A: Matrix) -> Array:
    """Return what to subtract from each column of a dense A, or None if nothing.

    A column whose entries are far from 0 compared with their spread gets its midpoint,
    and the others 0. The intercept absorbs any offset, so a few dozen rows suffice.
    """
    if not isinstance(A, DenseMatrix):
        return None
    xp, rows = A.backend.xp, A.array[:: 1 + A.shape[0] // 32, :]
    low, high = xp.min(rows, axis=0), xp.max(rows, axis=0)
    is_far = (low < high) & (high - low < _LEAST_SPREAD * A.backend.eps * abs(high))
    return xp.where(is_far, low / 2 + high / 2, 0.0) if bool(xp.any(is_far)) else None
