"""The loss of a linear model at one point, and its derivatives there."""

from collections.abc import Sequence

from fwref.backend import Array
from fwref.objectives.intercept import best_intercept
from fwref.objectives.losses import MeanLoss


class Fit:
    """The loss of the predictions z. With a `guess`, at their best intercept."""

    _derivative: Array = None

    def __init__(self, loss: MeanLoss, z: Array, guess: float | None = None) -> None:
        self._loss, self.intercept = loss, guess
        if guess is None:
            self.total, self._work = loss.evaluate(z)
        else:
            self.intercept, left = best_intercept(
                lambda b: self._shift(z, b),
                guess,
                loss.backend.eps,
                loss.loss.is_bounded_below,
            )
            self.lower_intercept(left)

    def lower_intercept(self, step: float) -> None:
        """Move the derivative by a step of the intercept that is too small for z."""
        self._derivative = self.derivative - step * self.curvatures()

    def _shift(self, z: Array, b: float) -> Sequence[float]:
        self.total, self._work = self._loss.evaluate(z + b)
        self._derivative = None
        return self._loss.backend.read(*self.intercept_derivatives())

    def intercept_derivatives(self) -> tuple[Array, ...]:
        """The intercept's slope and curvature, and the size of the slope's terms."""
        terms = self.derivative, self.curvatures(), abs(self.derivative)
        slope, curvature, size = map(self._loss.backend.total, terms)
        return slope + 0 * self.total, curvature, size  # NaN if the loss is undefined

    @property
    def derivative(self) -> Array:
        """Of the mean loss, in each prediction."""
        if self._derivative is None:
            self._derivative = self._loss.derivative(self._work)
        return self._derivative

    def curvatures(self) -> Array:
        """Its second derivatives."""
        return self._loss.curvatures(self._work)
