"""An unconstrained intercept, by minimizing over it at each x.

Then f(x) = min_b loss(A x + b) is a smooth convex function of x alone, and its gradient
is that of the loss at the best b. No algorithm needs to know.
"""

from collections.abc import Callable, Sequence
from math import copysign, inf, isfinite

from fwref.engine.backend import Array
from fwref.engine.errors import Failure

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

    Also return the last Newton step, which was too small to change b. The caller must
    apply it to the loss's derivatives in the predictions. Otherwise their sum is not
    quite 0, and columns of A with a large mean magnify that error in the gradient.
    """
    low, high, max_move, b = -inf, inf, 1.0, start  # the minimizer is in (low, high)
    max_size = horizon(eps, is_bounded_below)
    last_finite = None  # the last b at which the loss was finite
    # The length of the last Newton step, and that of the move that was made for it.
    last_newton_length, moved = inf, 0.0
    last_fall = inf
    for count in range(MOST_STEPS):
        slope, curvature, sum_abs_terms = derivatives(last := b)
        if not isfinite(slope):
            # Bisect back toward a b with a finite loss, or else look around for one.
            if last_finite is not None:
                low, high = (low, b) if b > last_finite else (b, high)
                middle = (last_finite + b) / 2
                b = last_finite if middle == b else middle
                moved = abs(b - last_finite)
            elif count < _MOST_GUESSES:
                b = start + (-1) ** count * 4.0 ** (count // 2)
            else:
                break
            continue
        last_finite = b
        if abs(slope) <= 2 * eps * sum_abs_terms:
            break
        low, high = (low, b) if slope > 0 else (b, high)
        newton_length = abs(slope) / curvature if curvature > 0 else inf
        if newton_length <= eps * abs(b):
            break
        # On an exponential tail, as with separable classes, Newton's steps keep their
        # length however far the root is. Moves that double pass it, and bisection
        # takes over until the steps shrink again.
        is_slow = moved >= last_newton_length and newton_length > last_newton_length / 2
        last_newton_length, moved = (
            newton_length,
            max(newton_length, 2 * moved) if is_slow else newton_length,
        )
        if high - low < inf:
            b -= copysign(moved, slope)
            if not low < b < high:
                b = (low + high) / 2
                moved = abs(b - last)
            if b in (low, high):
                break
        elif abs(b) < max_size:
            # Where the loss is nearly linear, Newton's step would go astray.
            max_move = min(4 * max_move, max_size)
            moved = min(moved, max_move)
            b -= copysign(moved, slope)
            # `keeps_falling` can judge only a move that is long compared with b.
            last_fall = abs(slope * last) if 2 * moved > abs(last) else inf
        elif keeps_falling(abs(slope * b), last_fall, eps):
            raise Failure("unbounded", "the loss falls without end in the intercept")
        else:
            break
    is_small = curvature > 0 and abs(slope) <= eps**0.25 * sum_abs_terms
    return last, slope / curvature if is_small else 0.0


def keeps_falling(fall: Array, last_fall: Array, eps: float) -> Array:
    """Return whether the loss seems unbounded below as the intercept b grows.

    `fall` is |b · slope| now, and `last_fall` before the last move. It is the rate at
    which the loss falls in log |b|, so it tends to 0 if the loss is convex and bounded
    below. The slope alone does not tell: that of −log b vanishes.
    """
    return fall >= (1 - eps**0.5) * last_fall
