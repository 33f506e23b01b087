"""Newton's method on the weights, which are non-negative and sum to 1."""

from math import inf, isfinite

import numpy as np

from fwref.engine.accelerated.corrective.simplex_qp import minimize_quadratic
from fwref.engine.accelerated.line_search import armijo_steps, is_good_end
from fwref.engine.objectives import Function
from fwref.engine.objectives.restricted import Restricted

# Newton's method needs a few steps. If several in a row gain nothing, it has met
# rounding.
_MOST_STEPS, _MOST_IDLE_STEPS = 50, 4
# A Hessian serves again after a step that has cut the gap to this share.
_STILL_GOOD = 0.2
# Beyond this many atoms a Hessian is only applied, and never formed or factored.
LARGEST_MATRIX = 600
# A step that leaves more than this share of the least gap so far counts as idle.
_IDLE_ABOVE = 0.9
# An inner solve aims this many times below its caller's target, to leave room for
# error.
MARGIN = 4
# Damping rises and falls by such factors, as in the Levenberg-Marquardt method.
_MORE_DAMPING, _LESS_DAMPING = 4, 8


def minimize_weights(
    model: Restricted,
    weights: np.ndarray,
    tol: float,
    f: Function,
    max_dense_size: int = LARGEST_MATRIX,
    max_steps: int = _MOST_STEPS,
) -> tuple[np.ndarray, float]:
    """Minimize `model` over the simplex by damped Newton steps, to a gap of `tol`.

    Return the last weights, and the smallest gap seen. The Hessian of more than
    `max_dense_size` atoms is not formed. f gives the rounding error and the counters.
    """
    value = model.value(weights)
    if not isfinite(value) or not np.isfinite(gradient := model.gradient()).all():
        return weights, inf
    min_gap, previous_gap, idle, damping, H = inf, inf, 0, 0.0, None
    for _ in range(max_steps):
        # A constant in the gradient changes nothing but its rounding.
        gradient = gradient - gradient @ weights
        gap = -gradient.min()
        idle = 0 if gap < _IDLE_ABOVE * min_gap else idle + 1
        min_gap = min(gap, min_gap)
        if gap <= tol or idle > _MOST_IDLE_STEPS:
            break
        if H is None or H.matrix is None or gap > _STILL_GOOD * previous_gap:
            H = model.hessian(max_dense_size)
        previous_gap = gap
        target = minimize_quadratic(
            H, gradient, weights, damping, model.eps, tol / MARGIN
        )
        found = _search(model, weights, target, value, gradient, f)
        if found is None:
            break
        change, previous_value = target - weights, value
        slope = gradient @ change
        gamma, weights, value, gradient = found
        # A short step shows that the Hessian has misled, as in Huber's linear part.
        if gamma < 0.5:
            curvature = -slope / (gamma * change @ change)
            damping = max(_MORE_DAMPING * damping, curvature / _MORE_DAMPING)
        else:
            damping /= _LESS_DAMPING
        if value < previous_value - f.rounding:
            idle = 0
    return weights, float(min_gap)


def _search(
    model: Restricted,
    weights: np.ndarray,
    target: np.ndarray,
    value: float,
    gradient: np.ndarray,
    f: Function,
) -> tuple[float, np.ndarray, float, np.ndarray] | None:
    """Backtrack from `target`. Return γ and the weights, f and gradient, or None."""
    change = target - weights

    def evaluate(gamma: float) -> tuple[float, tuple[np.ndarray, float]]:
        new_weights = (1 - gamma) * weights + gamma * target
        if model.is_uncounted:
            f.tally.count_value()
        new_value = model.value(new_weights)
        return new_value, (new_weights, new_value)

    if not (slope := float(gradient @ change)) < 0:
        return None
    for gamma, (new_weights, new_value), is_clear in armijo_steps(
        evaluate, value, slope, f.rounding
    ):
        new_gradient = model.gradient()
        end_slope = (new_gradient - new_gradient @ new_weights) @ change
        if is_good_end(slope, end_slope, is_clear):
            return gamma, new_weights, new_value, new_gradient
    return None
