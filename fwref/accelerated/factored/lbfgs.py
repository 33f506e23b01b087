"""L-BFGS on a sphere, with a diagonal preconditioner."""

from collections import deque
from collections.abc import Callable
from functools import partial
from math import sqrt
from typing import NamedTuple

from fwref.accelerated.line_search import armijo_steps, slopes_show_descent
from fwref.backend import Array, Backend
from fwref.objectives import Evaluation

# Each pair is as large as the factors, so the memory is short.
_MEMORY = 6


class SpherePoint(NamedTuple):
    """A point z of the sphere, f there, and a function for its tangent gradient."""

    z: Array
    point: Evaluation
    gradient: Callable[[], Array]


def descend(
    evaluate: Callable[[Array], SpherePoint],
    z: Array,
    scaling: Array,
    backend: Backend,
    rounding: float,
    is_done: Callable[[int, float], bool],
) -> SpherePoint:
    """Minimize over the sphere through z. `scaling` is the diagonal preconditioner.

    It ends once ``is_done(steps, norm of the gradient)``, or when no step gains.
    """

    def dot(a: Array, b: Array) -> float:
        return float(backend.dot(a, b))

    def at_step(z: Array, d: Array, gamma: float) -> tuple[float, SpherePoint]:
        z = backend.plus(z, gamma, d)
        trial = evaluate(z * sqrt(radius2 / dot(z, z)))
        return trial.point.value, trial

    here, radius2, theta, steps = evaluate(z), dot(z, z), 1.0, 0
    g = here.gradient()
    pairs: deque[tuple[Array, Array, float]] = deque(maxlen=_MEMORY)
    while not is_done(steps, sqrt(dot(g, g))):
        d, shares = -g, []
        for s, y, sy in reversed(pairs):
            shares.append(dot(s, d) / sy)
            d = backend.plus(d, -shares[-1], y)
        # In the preconditioner's own metric, so that the step stays tangent.
        normal = scaling * here.z
        d = theta * backend.plus(
            scaling * d, -dot(normal, d) / dot(normal, here.z), normal
        )
        for (s, y, sy), share in zip(pairs, reversed(shares), strict=True):
            d = backend.plus(d, share - dot(y, d) / sy, s)
        if not (slope := dot(g, d)) < 0:
            break
        along = partial(at_step, here.z, d)
        for _, trial, is_clear in armijo_steps(
            along, here.point.value, slope, rounding
        ):
            new = trial.gradient()
            if is_clear or slopes_show_descent(slope, dot(new, d)):
                break
        else:
            break
        s, y = trial.z - here.z, new - g
        if (sy := dot(s, y)) > 0:
            pairs.append((s, y, sy))
            theta = sy / dot(y, scaling * y)
        here, g, steps = trial, new, steps + 1
    return here
