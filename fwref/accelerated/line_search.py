"""Armijo's backtracking search, which all accelerated methods use."""

from collections.abc import Callable, Iterator
from math import isfinite
from typing import NamedTuple, TypeVar

from fwref.backend import Array
from fwref.objectives import Evaluation, Function
from fwref.vectors import Dense, Vector

_T = TypeVar("_T")
# The share of the promised decrease that a step must gain: the usual choice.
_SUFFICIENT = 1e-4
# Each trial is at most half as long as the last, and mostly a tenth.
_MOST_TRIALS = 20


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
        if isfinite(excess) and excess <= rounding:
            yield gamma, trial, excess < -rounding
            gamma /= 2
        elif curvature > 0:  # go to the minimum of a parabola, within safe limits
            gamma *= min(max(-gamma * slope / (2 * curvature), 0.1), 0.5)
        else:
            gamma /= 2


def slopes_show_descent(slope: float, end_slope: float) -> bool:
    """Do Armijo's test from the slopes at both ends, which is exact for a quadratic.

    It decides where the values of f differ by no more than their rounding.
    """
    return end_slope <= (2 * _SUFFICIENT - 1) * slope


class Found(NamedTuple):
    """A point on a segment, and the step γ in (0, 1] that led there."""

    point: Evaluation
    gamma: float


def search_toward(
    f: Function, start: Evaluation, target: Array, slope: float, reference: float
) -> Found | None:
    """Search the segment from `start` to a flat feasible `target`."""

    def evaluate(gamma: float) -> tuple[float, Evaluation]:
        x = target if gamma == 1 else (1 - gamma) * start.x.flat() + gamma * target
        point = f.model.evaluate(Vector(start.x.space, Dense(x)), f.tally)
        return point.value, point

    steps = armijo_steps(evaluate, start.value, slope, f.rounding, reference)
    for gamma, point, _ in steps:
        if f.inspector.has_gradient(point):
            return Found(point, gamma)
    return None
