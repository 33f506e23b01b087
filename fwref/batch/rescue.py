"""Frank-Wolfe steps for problems on which Newton's method does worse than they would.

Next to a pole of f, such as that of −log x at 0, the curvature changes by orders of
magnitude within a step. A quadratic model then crawls or overflows, and a learned one
stays wrong long after. A search toward the LMO's atom needs no model.
"""

from fwref.backend import Array
from fwref.batch.objectives.base import Problems
from fwref.batch.rows import Points, choose, is_finite
from fwref.objectives.noise import Noise

# Quartering comes close enough to the best step in few trials.
_SHRINK = 0.25
# A step leaves a pole if the slope at x overstates its gain this many times. At the
# best step on a parabola, the factor is 2.
_POLE = 10
# A slope must exceed the least rounding error of its sum this many times to be trusted,
# since the gradient has an error of its own.
_CLEAR = 64


def search_toward(
    f: Problems, here: Points, s: Array, bar: Array
) -> tuple[Points, Array, Array]:
    """Look between each x and its atom s for a point where f is lower by over `bar`.

    Any fall will do for a step that leaves a pole. Return the points, their step sizes,
    and how much f falls. A problem without such a point stays, with a step size of 0.
    """
    backend, d = f.objective.backend, s - here.x
    xp, dot, noise = backend.xp, backend.row_dot, Noise(backend.eps)
    gap = -dot(here.gradient, d)
    at_x, along = (dot(abs(here.gradient), abs(each)) for each in (here.x, d))
    is_open = gap > _CLEAR * noise.of_gap(at_x + along)
    best, sizes, most = here, xp.zeros_like(gap), xp.zeros_like(gap)
    # Even after one step for each entry, the first entry keeps a third of its size.
    # With longer steps, a series would push it back toward its pole.
    gamma = 1 / (1 + d.shape[1])
    while gamma > backend.eps:
        # A convex f falls by at most γ times the gap, and near a pole the gradient is
        # huge just where x is tiny. So most searches never begin.
        is_steep = gamma * gap > _POLE * at_x
        is_open = is_open & (is_steep | (gamma * gap > xp.maximum(bar, most)))
        if not xp.any(is_open):
            break
        trial = f.at(xp.where(is_open, here.x + gamma * d, here.x), here)
        slope, fall = dot(trial.gradient, d), here.value - trial.value
        # Where rounding hides the fall, the slope at the far end bounds it from below.
        rounding = noise.of_values(here.value)
        fall = xp.where(abs(fall) > rounding, fall, -gamma * slope)
        is_sound = is_finite(trial, backend)
        is_enough = (fall > bar) | (is_steep & (_POLE * fall < gamma * gap))
        is_better = is_open & is_sound & is_enough & (fall > most)
        best = choose(is_better, trial, best, backend)
        sizes, most = xp.where(is_better, gamma, sizes), xp.where(is_better, fall, most)
        # Once f still falls at the end of a step, a shorter one can only be worse.
        is_open = is_open & ~(is_sound & (slope <= 0))
        gamma *= _SHRINK
    return best, sizes, most
