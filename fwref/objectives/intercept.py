"""An unconstrained intercept, by minimizing over it at each x.

Then f(x) = min_b loss(A x + b) is a smooth convex function of x alone, and its gradient
is that of the loss at the best b. No algorithm needs to know.
"""

from collections.abc import Callable, Sequence
from math import inf, isfinite

from fwref.errors import Failure

_MOST_STEPS, _MOST_GUESSES = 200, 30


def best_intercept(
    derivatives: Callable[[float], Sequence[float]], start: float, eps: float
) -> tuple[float, float]:
    """Find the root of a monotone slope, by Newton's method within a bracket.

    ``derivatives(b)`` gives the slope, the curvature, and the sum of the sizes of the
    slope's terms. Its last call is at the b that is returned.

    The Newton step that rounding kept b from taking is returned too. The derivative
    must take it, or columns with a large mean would magnify what is left of its sum.
    """
    low, high, reach, b = -inf, inf, 1.0, start
    defined = None  # the last b at which the loss was finite
    for count in range(_MOST_STEPS):
        slope, curvature, size = derivatives(last := b)
        if not isfinite(slope):
            if defined is not None:
                low, high = (low, b) if b > defined else (b, high)
                b = (defined + b) / 2
            elif count < _MOST_GUESSES:
                b = start + (-1) ** count * 4.0 ** (count // 2)
            else:
                break
            continue
        defined = b
        if abs(slope) <= 2 * eps * size:
            break
        low, high = (low, b) if slope > 0 else (b, high)
        step = slope / curvature if curvature > 0 else inf * slope
        if abs(step) <= eps * abs(b):
            break
        if high - low < inf:
            b = b - step if low < b - step < high else (low + high) / 2
            if b in (low, high):
                break
        else:  # where the loss is nearly linear, Newton's step would go astray
            reach *= 4
            b -= max(-reach, min(step, reach))
    else:
        if high - low == inf:
            raise Failure("unbounded", "the loss falls without end in the intercept")
    is_left = curvature > 0 and abs(slope) <= eps**0.25 * size
    return last, slope / curvature if is_left else 0.0
