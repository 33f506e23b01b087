"""Frank-Wolfe steps for problems on which Newton's method does worse than they would.

Next to a pole of f, such as that of −log x at 0, the curvature changes by orders of
magnitude within a step. A quadratic model then crawls or overflows, and a learned one
stays wrong long after. A search toward the LMO's atom needs no model.
"""

from fwref.engine.backend import Array
from fwref.engine.batch.objectives.base import Problems
from fwref.engine.batch.rows import Points, choose, is_finite
from fwref.engine.objectives.evaluation import Noise

# Quartering comes close enough to the best step in few trials.
_SHRINK = 0.25
# A step leaves a pole if the slope at x overstates its gain this many times. At the
# best step on a parabola, the factor is 2.
_POLE_RATIO = 10
# A slope must exceed the least rounding error of its sum this many times to be trusted,
# since the gradient has an error of its own.
_ROUNDING_MARGIN = 64


def search_toward(
    f: Problems, here: Points, s: Array, to_beat: Array
) -> tuple[Points, Array, Array]:
    """Search from each x toward its atom s for a point that lowers f by over `to_beat`.

    The step size γ is quartered at each trial, and the best trial is kept. A step that
    leaves a pole of f need only lower f at all. Return the points, their step sizes,
    and the decreases of f. A problem without such a point stays, with a step size of 0.
    """
    backend, d = f.objective.backend, s - here.x
    xp, dot, noise = backend.xp, backend.row_dot, Noise(backend.eps)
    gap = -dot(here.gradient, d)
    x_terms, d_terms = (dot(abs(here.gradient), abs(each)) for each in (here.x, d))
    is_searching = gap > _ROUNDING_MARGIN * noise.of_gap(x_terms + d_terms)
    best, best_gamma, best_decrease = here, xp.zeros_like(gap), xp.zeros_like(gap)
    # Even after one step for each entry, the first entry keeps a third of its size.
    # With longer steps, a series would push it back toward its pole.
    gamma = 1 / (1 + d.shape[1])
    while gamma > backend.eps:
        # A convex f falls by at most γ times the gap, and near a pole the gradient is
        # huge just where x is tiny. So most searches never begin.
        is_steep = gamma * gap > _POLE_RATIO * x_terms
        may_win = gamma * gap > xp.maximum(to_beat, best_decrease)
        is_searching = is_searching & (is_steep | may_win)
        if not xp.any(is_searching):
            break
        trial = f.at(xp.where(is_searching, here.x + gamma * d, here.x), here)
        slope, decrease = dot(trial.gradient, d), here.value - trial.value
        # Where rounding hides the fall, the slope at the far end bounds it from below.
        rounding = noise.of_values(here.value)
        decrease = xp.where(abs(decrease) > rounding, decrease, -gamma * slope)
        is_defined = is_finite(trial, backend)
        leaves_pole = is_steep & (_POLE_RATIO * decrease < gamma * gap)
        is_enough = (decrease > to_beat) | leaves_pole
        is_better = is_searching & is_defined & is_enough & (decrease > best_decrease)
        best = choose(is_better, trial, best, backend)
        best_gamma = xp.where(is_better, gamma, best_gamma)
        best_decrease = xp.where(is_better, decrease, best_decrease)
        # Once f still falls at the end of a step, a shorter one can only be worse.
        is_searching = is_searching & ~(is_defined & (slope <= 0))
        gamma *= _SHRINK
    return best, best_gamma, best_decrease
