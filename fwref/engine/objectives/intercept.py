"""An unconstrained intercept, by minimizing over it at each x.

Then f(x) = min_b loss(A x + b) is a smooth convex function of x alone, and its gradient
is that of the loss at the best b. No algorithm needs to know.
"""

from collections.abc import Callable, Sequence
from math import inf, nan
from types import SimpleNamespace
from typing import Any

import numpy as np

from fwref.engine.backend import Array
from fwref.engine.errors import Failure

# Steps that grow fourfold cross the range of a double in 512, and bisection follows.
_GROWTH, _MOST_STEPS = 4.0, 1000
# Where the loss is undefined at the start, these look as far as 4¹⁴ on either side.
_MOST_GUESSES = 30
# The size of an intercept at which the search for it gives up. It is beyond any
# sensible data, yet a loss that falls linearly has not overflowed there, and a slope
# like 1/b has not underflowed.
_HORIZON = {"float64": 1e120, "float32": 1e30}
# What the search needs of an array library, for one problem's numbers.
_SCALARS = SimpleNamespace(where=lambda mask, a, b: a if mask else b, any=bool)


def best_intercept(
    derivatives: Callable[[float], Sequence[float]], start: float, loss: Any
) -> tuple[float, float]:
    """Call `best_intercepts` for one problem, and raise if its loss is unbounded."""
    b, step, is_unbounded = best_intercepts(
        lambda b: [*map(np.float64, derivatives(float(b)))],
        np.float64(start),
        loss,
        _SCALARS,
    )
    if is_unbounded:
        raise Failure("unbounded", "the loss falls without end in the intercept")
    return float(b), float(step)


def best_intercepts(
    derivatives: Callable[[Array], Sequence[Array]], start: Array, loss: Any, xp: Any
) -> tuple[Array, Array, Array]:
    """Return each intercept b that minimizes a `RowLoss`, by safeguarded Newton steps.

    ``derivatives(b)`` gives the slope, the curvature, and the sum of the sizes of the
    slope's terms. Its last call is at the b that is returned. Moves are limited until a
    bracket [low, high] of the root is known, and bisection then replaces those that
    leave it. A loss that only tends to its infimum is followed until its slope
    underflows, or to the horizon.

    Also return the last Newton step, which was too small to change b. The caller must
    apply it to the loss's derivatives in the predictions. Otherwise their sum is not
    quite 0, and columns of A with a large mean magnify that error in the gradient. The
    third result says where the loss is unbounded below.
    """
    where, eps, dtype = xp.where, loss.backend.eps, loss.backend.dtype_name
    horizon = float(np.finfo(dtype).max) if loss.is_bounded_below else _HORIZON[dtype]
    b = next_b = start
    moved = 0 * b  # the length of the last move
    low, high, last_finite = moved - inf, moved + inf, moved + nan
    last_length = last_fall = high
    is_searching, is_unbounded = b == b, b != b  # True and False, unless b is NaN
    max_move = inf if loss.is_quadratic else 1.0  # a quadratic's first step is exact
    for count in range(_MOST_STEPS):
        slope, curvature, size = derivatives(b := next_b)
        is_finite = abs(slope) < inf
        length = where(is_finite & (curvature > 0), abs(slope) / curvature, inf)
        is_root = is_finite & (
            (abs(slope) <= 2 * eps * size) | (length <= eps * abs(b))
        )
        if not xp.any(is_searching := is_searching & ~is_root):
            break
        # `side` is positive if b is above the root. Where the slope is NaN, the root is
        # taken to lie back toward the last b with a finite loss.
        side = where(slope == slope, slope, b - last_finite)
        last_finite = where(is_finite, b, last_finite)
        low, high = where(side < 0, b, low), where(side > 0, b, high)
        is_open, fall = ~(high - low < inf), abs(slope * b)
        is_too_far = is_searching & is_open & (abs(b) >= horizon)
        is_unbounded = is_unbounded | (is_too_far & keeps_falling(fall, last_fall, eps))
        # On an exponential tail, as with separable classes, Newton's steps keep their
        # length however far the root is. Moves that double pass it, and bisection
        # takes over until the steps shrink again.
        is_slow = (moved >= last_length) & (length > last_length / 2)
        moved, last_length = (
            where(is_slow & (2 * moved > length), 2 * moved, length),
            length,
        )
        # Where the loss is nearly linear, Newton's step would go astray.
        max_move = min(_GROWTH * max_move, horizon)
        moved = where(is_open & (moved > max_move), max_move, moved)
        next_b = where(side > 0, b - moved, b + moved)
        is_inside = is_open | ((low < next_b) & (next_b < high))
        next_b = where(is_inside, next_b, (low + high) / 2)
        moved = where(is_inside, moved, abs(next_b - b))
        # `keeps_falling` can judge only a move that is long compared with b.
        last_fall = where(2 * moved > abs(b), fall, inf)
        can_move = is_open | ((low < next_b) & (next_b < high))
        next_b = where(can_move | is_finite, next_b, last_finite)
        # Without any b at which the loss is finite, look around for one.
        is_lost = side != side
        guess = (-1) ** count * _GROWTH ** min(count // 2, _MOST_GUESSES)
        next_b = where(is_lost, start + guess, next_b)
        goes_on = where(
            is_lost, is_lost & (count < _MOST_GUESSES), can_move | ~is_finite
        )
        is_searching = is_searching & goes_on & ~is_too_far
        next_b = where(is_searching, next_b, b)
    is_small = (curvature > 0) & (abs(slope) <= eps**0.25 * size)
    return b, where(is_small, slope / curvature, 0.0), is_unbounded


def keeps_falling(fall: Array, last_fall: Array, eps: float) -> Array:
    """Return whether the loss seems unbounded below as the intercept b grows.

    `fall` is |b · slope| now, and `last_fall` before the last move. It is the rate at
    which the loss falls in log |b|, so it tends to 0 if the loss is convex and bounded
    below. The slope alone does not tell: that of −log b vanishes.
    """
    return fall >= (1 - eps**0.5) * last_fall
