"""Losses of the predictions z = A x: each entry's, and their mean over the rows."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from math import inf

from fwref.certificates import objectives as formulas
from fwref.engine.backend import Array, Backend
from fwref.engine.objectives.evaluation import Inspector
from fwref.engine.objectives.intercept import best_intercept


class RowLoss(ABC):
    """A `Loss` on one backend, with its second derivative."""

    # The largest second derivative, if it is known.
    most_curvature: float | None = 1.0
    is_bounded_below = True
    is_quadratic = False
    inspector = Inspector()

    def __init__(self, backend: Backend) -> None:
        self.backend = backend

    @abstractmethod
    def value(self, z: Array, y: Array) -> Array:
        """Return the loss of each prediction z for its target y."""

    @abstractmethod
    def derivative(self, z: Array, y: Array) -> Array:
        """Return the derivative of the loss in each prediction z."""

    @abstractmethod
    def curvature(self, z: Array, y: Array) -> Array:
        """Return the second derivative of the loss in each prediction z."""

    def plain(self, z: Array, y: Array) -> tuple[Array, Array]:
        """Return the value and the derivative for the verifier, by its own formula."""
        return self.value(z, y), self.derivative(z, y)

    def mean(self, y: Array, n: int) -> "MeanLoss":
        """Return the unweighted mean loss over n rows, of which y may be a block."""
        return MeanLoss(self, y, n)


MakeLoss = Callable[[Backend], RowLoss]


class MeanLoss:
    """Σ wᵢ loss(zᵢ, yᵢ) / n. The weights, if any, have a mean of 1."""

    def __init__(self, loss: RowLoss, y: Array, n: int, weights: Array = None) -> None:
        self.loss, self.backend, self.y, self.n = loss, loss.backend, y, n
        self.weights = weights

    def evaluate(self, z: Array) -> tuple[Array, Array]:
        """Return the summed loss of z, and `work`, which the derivatives reuse."""
        return self.backend.total(self._weighted(self.loss.value(z, self.y))), z

    def derivative(self, work: Array) -> Array:
        """Return the gradient of the mean loss in z, from the `work` of `evaluate`."""
        return self._weighted(self.loss.derivative(work, self.y)) / self.n

    def curvatures(self, work: Array) -> Array:
        """Return the mean loss's second derivatives in z, from the same `work`."""
        return self._weighted(self.loss.curvature(work, self.y)) / self.n

    def _weighted(self, terms: Array) -> Array:
        if self.weights is None:
            return terms
        # A row without weight does not count, even where its loss is infinite.
        return self.backend.xp.where(self.weights > 0, self.weights * terms, 0.0)


def mean_loss(loss: RowLoss, y: Array, n: int, weights: Array = None) -> MeanLoss:
    """Return the mean of a loss over n rows, with sample weights if there are any."""
    return loss.mean(y, n) if weights is None else MeanLoss(loss, y, n, weights)


class SquaredLoss(RowLoss):
    """(z − y)² / 2."""

    is_quadratic = True

    def value(self, z: Array, y: Array) -> Array:
        return (z - y) ** 2 * 0.5  # a division would take twice as long

    def derivative(self, z: Array, y: Array) -> Array:
        return z - y

    def curvature(self, z: Array, y: Array) -> Array:
        return self.backend.xp.ones_like(z)

    def plain(self, z: Array, y: Array) -> tuple[Array, Array]:
        return formulas.squared(z, y)

    def mean(self, y: Array, n: int) -> MeanLoss:
        return _MeanSquared(self, y, n)


class _MeanSquared(MeanLoss):
    """The mean squared loss, which computes z − y once for value and derivative."""

    def evaluate(self, z: Array) -> tuple[Array, Array]:
        error = z - self.y
        return self.backend.dot(error, error) / 2, error

    def derivative(self, work: Array) -> Array:
        return work / self.n


class HuberLoss(RowLoss):
    """Squared up to an error of ξ, and linear beyond."""

    def __init__(self, backend: Backend, xi: float) -> None:
        super().__init__(backend)
        self.xi = xi

    def value(self, z: Array, y: Array) -> Array:
        error = z - y
        clipped = self.backend.clip(error, -self.xi, self.xi)
        return clipped * (error - clipped / 2)

    def derivative(self, z: Array, y: Array) -> Array:
        return self.backend.clip(z - y, -self.xi, self.xi)

    def curvature(self, z: Array, y: Array) -> Array:
        return self.backend.cast(abs(z - y) < self.xi)

    def plain(self, z: Array, y: Array) -> tuple[Array, Array]:
        return formulas.huber(z, y, self.xi)

    def mean(self, y: Array, n: int) -> MeanLoss:
        return _MeanHuber(self, y, n)


class _MeanHuber(_MeanSquared):
    """The mean Huber loss, which clips z − y once for value and derivatives."""

    loss: HuberLoss

    def evaluate(self, z: Array) -> tuple[Array, Array]:
        error = z - self.y
        clipped = self.backend.clip(error, -self.loss.xi, self.loss.xi)
        return self.backend.total(clipped * (error - clipped / 2)), clipped

    def curvatures(self, work: Array) -> Array:
        return self.backend.cast(abs(work) < self.loss.xi) / self.n


class LogisticLoss(RowLoss):
    """log(1 + exp(−y z)), for y = ±1, in a form that neither overflows nor cancels."""

    most_curvature = 0.25

    def value(self, z: Array, y: Array) -> Array:
        return self.backend.softplus(-y * z)

    def derivative(self, z: Array, y: Array) -> Array:
        return -y * self.backend.sigmoid(-y * z)

    def curvature(self, z: Array, y: Array) -> Array:
        return self.backend.sigmoid(z) * self.backend.sigmoid(-z)

    def plain(self, z: Array, y: Array) -> tuple[Array, Array]:
        return formulas.logistic(z, y)

    def mean(self, y: Array, n: int) -> MeanLoss:
        kind = _MeanLogisticOnHost if self.backend.on_host else _MeanLogistic
        return kind(self, y, n)


class _MeanLogistic(MeanLoss):
    """The mean logistic loss, in few array operations, as suits a GPU."""

    def __init__(self, loss: RowLoss, y: Array, n: int) -> None:
        super().__init__(loss, y, n)
        self._flipped, self._scale = -y, -y / n

    def evaluate(self, z: Array) -> tuple[Array, Array]:
        u = self._flipped * z
        return self.backend.total(self.backend.softplus(u)), u

    def derivative(self, work: Array) -> Array:
        return self._scale * self.backend.sigmoid(work)


class _MeanLogisticOnHost(_MeanLogistic):
    """The mean logistic loss, with one exponential for value and derivatives."""

    def evaluate(self, z: Array) -> tuple[Array, Array]:
        """Return the summed loss, and as `work` each row's odds exp(−y z)."""
        xp, u = self.backend.xp, self._flipped * z
        odds = xp.exp(u)
        total = self.backend.total_log1p(odds)
        if total < inf:  # the test is cheap on the host, so cap u only on overflow
            return total, odds
        # Beyond u = 40 the sigmoid is 1 in double precision.
        return self.backend.total(self.backend.softplus(u)), xp.exp(xp.minimum(u, 40.0))

    def derivative(self, work: Array) -> Array:
        slopes = self._scale * work
        slopes /= work + 1.0
        return slopes

    def curvatures(self, work: Array) -> Array:
        return work / (work + 1.0) / (work + 1.0) / self.n


class Fit:
    """The loss of predictions z, and its derivatives.

    Given a `first_intercept` to search from, the best intercept is added to z.
    """

    _derivative: Array = None

    def __init__(
        self, loss: MeanLoss, z: Array, first_intercept: float | None = None
    ) -> None:
        self._loss, self.intercept = loss, first_intercept
        if first_intercept is None:
            self.total, self._work = loss.evaluate(z)
        else:
            self.intercept, remainder = best_intercept(
                lambda b: self._evaluate_with_intercept(z, b),
                first_intercept,
                loss.loss,
            )
            self.apply_intercept_step(remainder)

    def apply_intercept_step(self, step: float) -> None:
        """Update the derivative, to first order, for lowering the intercept by `step`.

        The step is too small to change the predictions in floating point.
        """
        self._derivative = self.derivative - step * self.curvatures()

    def _evaluate_with_intercept(self, z: Array, b: float) -> Sequence[float]:
        """Evaluate the loss at z + b, and return `intercept_derivatives` as floats."""
        self.total, self._work = self._loss.evaluate(z + b)
        self._derivative = None
        return self._loss.backend.read(*self.intercept_derivatives())

    def intercept_derivatives(self) -> tuple[Array, ...]:
        """Return the slope and curvature in the intercept, and Σ |slope's terms|."""
        terms = self.derivative, self.curvatures(), abs(self.derivative)
        slope, curvature, size = map(self._loss.backend.total, terms)
        return slope + 0 * self.total, curvature, size  # NaN if the loss is undefined

    @property
    def derivative(self) -> Array:
        """The derivative of the mean loss with respect to each prediction."""
        if self._derivative is None:
            self._derivative = self._loss.derivative(self._work)
        return self._derivative

    def curvatures(self) -> Array:
        """Return the second derivative of the mean loss in each prediction."""
        return self._loss.curvatures(self._work)
