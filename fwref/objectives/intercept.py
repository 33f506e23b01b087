"""An unconstrained intercept, by minimizing over it at each x.

Then f(x) = min_b loss(A x + b) is a smooth convex function of x alone, and its gradient
is that of the loss at the best b. No algorithm needs to know.
"""

from collections.abc import Callable, Sequence
from math import copysign, inf, isfinite

from fwref.backend import Array
from fwref.errors import Failure

# Steps that grow fourfold cross the range of a double in 512, and bisection follows.
MOST_STEPS = 1000
# Where the loss is undefined at the start, these look as far as 4¹⁴ on either side.
_MOST_GUESSES = 30


def horizon(eps: float, is_bounded_below: bool) -> float:
    """Return the size of an intercept at which the search for it gives up.

    It is beyond any sensible data, yet a loss that falls linearly has not overflowed
    there, and a slope like 1/b has not underflowed, in double or in single precision.
    """
    if is_bounded_below:
        return inf
    return 1e120 if eps < 1e-10 else 1e30


def best_intercept(
    derivatives: Callable[[float], Sequence[float]],
    start: float,
    eps: float,
    is_bounded_below: bool,
) -> tuple[float, float]:
    """Return the intercept b that minimizes the loss, by safeguarded Newton steps.

    ``derivatives(b)`` gives the slope, the curvature, and the sum of the sizes of the
    slope's terms. Its last call is at the b that is returned. A loss that only tends to
    its infimum is followed until its slope underflows, or to the `horizon`.

    The Newton step that rounding kept b from taking is returned too. The derivative
    must take it, or columns with a large mean would magnify what is left of its sum.
    """
    low, high, reach, b = -inf, inf, 1.0, start
    farthest = horizon(eps, is_bounded_below)
    defined = None  # the last b at which the loss was finite
    # The length of the last Newton step, and that of the move that was made for it.
    proposed, moved = inf, 0.0
    last_fall = inf
    for count in range(MOST_STEPS):
        slope, curvature, size = derivatives(last := b)
        if not isfinite(slope):
            if defined is not None:
                low, high = (low, b) if b > defined else (b, high)
                middle = (defined + b) / 2
                b = defined if middle == b else middle
                moved = abs(b - defined)
            elif count < _MOST_GUESSES:
                b = start + (-1) ** count * 4.0 ** (count // 2)
            else:
                break
            continue
        defined = b
        if abs(slope) <= 2 * eps * size:
            break
        low, high = (low, b) if slope > 0 else (b, high)
        length = abs(slope) / curvature if curvature > 0 else inf
        if length <= eps * abs(b):
            break
        # On an exponential tail, as with separable classes, Newton's steps keep their
        # length however far the root is. Moves that double pass it, and bisection
        # takes over until the steps shrink again.
        is_slow = moved >= proposed and length > proposed / 2
        proposed, moved = length, max(length, 2 * moved) if is_slow else length
        if high - low < inf:
            b -= copysign(moved, slope)
            if not low < b < high:
                b = (low + high) / 2
                moved = abs(b - last)
            if b in (low, high):
                break
        elif abs(b) < farthest:
            # Where the loss is nearly linear, Newton's step would go astray.
            reach = min(4 * reach, farthest)
            moved = min(moved, reach)
            b -= copysign(moved, slope)
            # Over a move that is short beside b, no change of the fall would show.
            last_fall = abs(slope * last) if 2 * moved > abs(last) else inf
        elif keeps_falling(abs(slope * b), last_fall, eps):
            raise Failure("unbounded", "the loss falls without end in the intercept")
        else:
            break
    is_small = curvature > 0 and abs(slope) <= eps**0.25 * size
    return last, slope / curvature if is_small else 0.0


def keeps_falling(fall: Array, last_fall: Array, eps: float) -> Array:
    """Return whether the loss seems unbounded below as the intercept b grows.

    `fall` is |b · slope| now, and `last_fall` before the last move. It is the rate at
    which the loss falls in log |b|, so it tends to 0 if the loss is convex and bounded
    below. The slope alone does not tell: that of −log b vanishes.
    """
    return fall >= (1 - eps**0.5) * last_fall
