"""The run's step rule, amended for an f whose gradient is huge near the boundary."""

from fwref.algorithms.interface import StepSize
from fwref.engine.accelerated.line_search import ends_too_steep
from fwref.engine.errors import Failure
from fwref.engine.objectives import Function
from fwref.engine.vectors import Vector, inner

# A first step this short, as a share of γ_max, comes from a start that is either nearly
# optimal or on a steep slope. Only then is it worth an evaluation to tell which.
_TINY = 1e-5
_MOST_TRIALS = 12  # each a tenth as long as the last
# A tiny step is suspect if f still falls this many times further on.
_FURTHER = 100


class SteepRule:
    """A step rule that escapes a start where f is very steep, and avoids such points.

    At a weight of 1e-30, a logarithm lets Algorithm 2 do little more than double it.
    The models of f that the accelerated methods would build there are worthless.
    """

    def __init__(self, step_size: StepSize) -> None:
        self._step_size, self._took_long_step = step_size, False
        self.is_steep = True  # whether x may still be at such a start

    def __call__(
        self, f: Function, d: Vector, x: Vector, g: float, L: float, gamma_max: float
    ) -> tuple[float, float]:
        """Return the run's own (γ, L), or a long step while x may be at a steep start.

        A long step is tried if one has worked before, if the run's rule fails, or if
        the rule's step is tiny although f still falls a hundred times further on.
        """

        def try_long_step() -> tuple[float, float] | None:
            step = _long_step(f, d, x, g, gamma_max) if self.is_steep else None
            self._took_long_step |= step is not None
            return step

        if self._took_long_step and (step := try_long_step()):
            return step
        try:
            gamma, L = self._step_size(f, d, x, g, L, gamma_max)
        except Failure:
            if step := try_long_step():
                return step
            raise
        is_tiny = self.is_steep and gamma < _TINY * gamma_max
        if (
            is_tiny
            and _falls_at(f, x + _FURTHER * gamma * d, d)
            and (step := try_long_step())
        ):
            return step
        # An ordinary step ends the steep start, unless it only drops a tiny weight.
        self.is_steep &= gamma == gamma_max < _TINY
        if gamma * g > f.rounding and ends_too_steep(
            g, f.slope_change(x, gamma, d) - g
        ):
            # Ask again, with the L whose step g / (L ‖d‖²) is half as long.
            return self._step_size(f, d, x, g, 2 * g / (gamma * d.norm2()), gamma_max)
        return gamma, L


def _long_step(
    f: Function, d: Vector, x: Vector, g: float, gamma_max: float
) -> tuple[float, float] | None:
    """Return a long step (γ, L) out of a steep region, or None if x is not in one.

    γ is the longest trial that lowers f and at whose end f still falls. x counts as
    steep if that decrease is far less than the slope −g at x predicts.
    """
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
    return f.is_finite(y) and inner(f.gradient(y), d) < 0
