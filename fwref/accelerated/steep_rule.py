"""The run's step rule, amended for an f whose gradient is huge near the boundary."""

from fwref.accelerated.line_search import ends_too_steep
from fwref.algorithms import StepSize
from fwref.errors import Failure
from fwref.objectives import Function
from fwref.vectors import Vector, inner

# A first step this short, as a share of γ_max, comes from a start that is either nearly
# optimal or on a steep slope. Only then is it worth an evaluation to tell which.
_TINY = 1e-5
_MOST_TRIALS = 12  # each a tenth as long as the last


class SteepRule:
    """It ends no step where f is very steep, and leaves such a start in long steps.

    At a weight of 1e-30, a logarithm lets Algorithm 2 do little more than double it.
    The models of f that the accelerated methods would build there are worthless.
    """

    def __init__(self, step_size: StepSize) -> None:
        self._step_size, self._is_sure = step_size, False
        self.is_steep = True  # whether x may still be at such a start

    def __call__(
        self, f: Function, d: Vector, x: Vector, g: float, L: float, gamma_max: float
    ) -> tuple[float, float]:
        if (
            self.is_steep
            and self._is_sure
            and (long := _long_step(f, d, x, g, gamma_max))
        ):
            return long
        try:
            gamma, L = self._step_size(f, d, x, g, L, gamma_max)
        except Failure:
            if not (self.is_steep and (long := _long_step(f, d, x, g, gamma_max))):
                raise
            self._is_sure = True
            return long
        if self.is_steep and gamma < _TINY * gamma_max:
            still_falls = _falls_at(f, x + 100 * gamma * d, d)
            if still_falls and (long := _long_step(f, d, x, g, gamma_max)):
                self._is_sure = True
                return long
        # Dropping a nearly weightless atom shows nothing either way.
        self.is_steep &= gamma == gamma_max < _TINY
        if gamma * g > f.rounding and ends_too_steep(
            g, f.slope_change(x, gamma, d) - g
        ):
            return self._step_size(f, d, x, g, 2 * g / (gamma * d.norm2()), gamma_max)
        return gamma, L


def _long_step(
    f: Function, d: Vector, x: Vector, g: float, gamma_max: float
) -> tuple[float, float] | None:
    """Return a step, with its L, at whose end f still falls, but far less steeply."""
    f.search(x, d, gamma_max)
    for k in range(_MOST_TRIALS):
        gamma = gamma_max / 2 / 10**k
        y = x + gamma * d
        decrease = f(x) - f(y)
        if decrease > f.rounding and _falls_at(f, y, d):
            # Short of its minimum, a parabola falls by at least γ g / 2.
            if decrease > gamma * g / 3:
                return None
            return gamma, 2 * decrease / (gamma**2 * d.norm2())
    return None


def _falls_at(f: Function, y: Vector, d: Vector) -> bool:
    """Return whether f is finite at y, and falls along d there."""
    return f.has_gradient(y) and inner(f.gradient(y), d) < 0
