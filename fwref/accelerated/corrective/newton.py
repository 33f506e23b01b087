"""Newton's method on the weights, which are non-negative and sum to 1."""

from math import inf, isfinite

import numpy as np

from fwref.accelerated.corrective.simplex_qp import minimize_quadratic
from fwref.accelerated.line_search import armijo_steps, is_good_end
from fwref.objectives import Function
from fwref.objectives.restricted import Restricted

# Newton's method needs a few steps. If several in a row gain nothing, it has met
# rounding.
_MOST_STEPS, _MOST_IDLE_STEPS = 50, 4
# A Hessian serves again after a step that has cut the gap to this share.
_STILL_GOOD = 0.2
# Beyond this many atoms a Hessian is only applied, and never formed or factored.
LARGEST_MATRIX = 600


def minimize_weights(
    model: Restricted,
    weights: np.ndarray,
    tol: float,
    f: Function,
    largest: int = LARGEST_MATRIX,
) -> tuple[np.ndarray, float]:
    """Lower f over these atoms to a gap of `tol`. Return the weights and least gap.

    The Hessian of more than `largest` atoms is only applied.
    """
    value = model.value(weights)
    if not isfinite(value) or not np.isfinite(gradient := model.gradient()).all():
        return weights, inf
    least_gap, before, idle, damping, H = inf, inf, 0, 0.0, None
    for _ in range(_MOST_STEPS):
        # A constant in the gradient changes nothing but its rounding.
        gradient = gradient - gradient @ weights
        gap = -gradient.min()
        idle = 0 if gap < 0.9 * least_gap else idle + 1
        least_gap = min(gap, least_gap)
        if gap <= tol or idle > _MOST_IDLE_STEPS:
            break
        if H is None or H.matrix is None or gap > _STILL_GOOD * before:
            H = model.hessian(largest)
        before = gap
        target = minimize_quadratic(H, gradient, weights, damping, model.eps, tol / 4)
        found = _search(model, weights, target, value, gradient, f)
        if found is None:
            break
        # Where the Hessian has misled, as in Huber's linear part, trust it less.
        gamma, change = found[0], target - weights
        if gamma < 0.5:
            damping = max(
                4 * damping, -(gradient @ change) / (gamma * change @ change) / 4
            )
        else:
            damping /= 8
        if found[2] < value - f.rounding:
            idle = 0
        _, weights, value, gradient = found
    return weights, float(least_gap)


def _search(
    model: Restricted,
    weights: np.ndarray,
    target: np.ndarray,
    value: float,
    gradient: np.ndarray,
    f: Function,
) -> tuple[float, np.ndarray, float, np.ndarray] | None:
    """Search toward `target`. Return γ, and the weights, f and gradient there."""
    change = target - weights

    def evaluate(gamma: float) -> tuple[float, tuple[np.ndarray, float]]:
        trial = (1 - gamma) * weights + gamma * target
        if model.is_uncounted:
            f.tally.count_value()
        reached = model.value(trial)
        return reached, (trial, reached)

    if not (slope := float(gradient @ change)) < 0:
        return None
    for gamma, (trial, reached), is_clear in armijo_steps(
        evaluate, value, slope, f.rounding
    ):
        new = model.gradient()
        if is_good_end(slope, (new - new @ trial) @ change, is_clear):
            return gamma, trial, reached, new
    return None
