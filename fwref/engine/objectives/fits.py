"""The loss of a linear model at one point, and its derivatives there."""

from collections.abc import Sequence

from fwref.engine.backend import Array
from fwref.engine.objectives.intercept import best_intercept
from fwref.engine.objectives.losses import MeanLoss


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
                loss.backend.eps,
                loss.loss.is_bounded_below,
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
