"""Armijo's backtracking search, which all accelerated methods use."""

from collections.abc import Callable, Iterator
from math import isfinite
from typing import NamedTuple, TypeVar

from fwref.engine.backend import Array
from fwref.engine.objectives import Evaluation, Function
from fwref.engine.vectors import Dense, Vector

_T = TypeVar("_T")
# The share of the promised decrease that a step must gain: the usual choice.
_SUFFICIENT = 1e-4
# Each trial is at most half as long as the last, and mostly a tenth.
_MOST_TRIALS = 20
# At the end of a step that lowers a quadratic, the slope is at most as steep as it was
# at the start. This many times steeper is left for a curvature that grows along the
# step.
_STEEPEST_END = 30


def armijo_steps(
    evaluate: Callable[[float], tuple[float, _T]],
    value: float,
    slope: float,
    rounding: float,
    reference: float | None = None,
) -> Iterator[tuple[float, _T, bool]]:
    """Yield ever shorter steps γ ≤ 1 that pass Armijo's test, until one is taken.

    ``evaluate(γ)`` returns f and the trial point, and `value` and `slope` are those at
    γ = 0. A non-monotone search compares with a higher `reference` in place of `value`.
    With each γ come its point, and whether it passed by more than f's `rounding`.
    """
    gamma, reference = 1.0, value if reference is None else reference
    for _ in range(_MOST_TRIALS):
        reached, trial = evaluate(gamma)
        excess = reached - reference - _SUFFICIENT * gamma * min(slope, 0.0)
        curvature = reached - value - gamma * slope
        # An f that has not changed at all has lost the digits that could decide.
        if isfinite(excess) and (excess <= rounding or reached == value):
            yield gamma, trial, excess < -rounding
            gamma /= 2
        elif curvature > 0:  # go to the interpolating parabola's minimum, within limits
            gamma *= min(max(-gamma * slope / (2 * curvature), 0.1), 0.5)
        else:
            gamma /= 2


def slopes_show_descent(slope: float, end_slope: float) -> bool:
    """Do Armijo's test from the slopes at both ends, which is exact for a quadratic.

    It decides where the values of f differ by no more than their rounding.
    """
    return end_slope <= (2 * _SUFFICIENT - 1) * slope


def ends_too_steep(slope: float, end_slope: float) -> bool:
    """Return whether f rises at a step's end far more steeply than it began to fall.

    A likelihood can be lower there and yet have a gradient of 1e50, from which no
    method recovers. So such a step is refused, as by the strong Wolfe condition.
    """
    return not end_slope <= _STEEPEST_END * abs(slope)


def is_good_end(slope: float, end_slope: float, is_clear: bool) -> bool:
    """Return whether to take a step of `armijo_steps`, given the slope at its end.

    `is_clear` says that f fell by more than rounding. If not, the slopes must decide.
    """
    if is_clear:
        return isfinite(end_slope) and not ends_too_steep(slope, end_slope)
    return isfinite(end_slope) and slopes_show_descent(slope, end_slope)


class Found(NamedTuple):
    """A point on a segment, and the step γ in (0, 1] that led there."""

    point: Evaluation
    gamma: float


def search_toward(
    f: Function,
    start: Evaluation,
    target: Array,
    slope: float,
    reference: float,
    d: Array = None,
) -> Found | None:
    """Backtrack from a flat feasible `target` toward `start`. None means failure.

    `slope` is f's derivative along d = target − x, and `reference` the value that f
    must get below. A caller who has d may pass it, to save that subtraction.
    """
    d = target - start.x.flat() if d is None else d

    def evaluate(gamma: float) -> tuple[float, Evaluation]:
        x = target if gamma == 1 else (1 - gamma) * start.x.flat() + gamma * target
        point = f.model.evaluate(Vector(start.x.space, Dense(x)), f.tally)
        return point.value, point

    steps = armijo_steps(evaluate, start.value, slope, f.rounding, reference)
    for gamma, point, _ in steps:
        # A step that has let f rise, or whose slope is mere rounding, may end steeper.
        slope_allowance = (abs(reference - point.value) + f.rounding) / gamma
        # One entry of the gradient that is not finite spoils this product.
        end_slope = float(f.model.backend.dot(point.gradient().flat(), d))
        if is_good_end(
            -abs(slope) - slope_allowance, end_slope, point.value != start.value
        ):
            return Found(point, gamma)
    return None
