"""L-BFGS on a sphere, with a diagonal preconditioner."""

from collections import deque
from collections.abc import Callable
from math import sqrt
from typing import NamedTuple

from fwref.backend import Array, Backend
from fwref.objectives import Evaluation

_MEMORY, _MOST_TRIALS = 6, 12


class Iterate(NamedTuple):
    """A point z of the sphere, f there, and the way to its tangent gradient."""

    z: Array
    point: Evaluation
    gradient: Callable[[], Array]


def descend(
    evaluate: Callable[[Array], Iterate],
    z: Array,
    scaling: Array,
    backend: Backend,
    rounding: float,
    is_done: Callable[[int, float], bool],
) -> Iterate:
    """Step until ``is_done(steps, size of the gradient)``, or no step gains."""

    def dot(a: Array, b: Array) -> float:
        return float(backend.dot(a, b))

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
        slope, length = dot(g, d), 1.0
        for _ in range(_MOST_TRIALS if slope < 0 else 0):
            z = backend.plus(here.z, length, d)
            trial = evaluate(z * sqrt(radius2 / dot(z, z)))
            excess = trial.point.value - here.point.value - 1e-4 * length * slope
            if excess <= rounding:
                new = trial.gradient()
                if excess < -rounding or dot(new, d) <= -0.9 * slope:
                    break
            length /= 3
        else:
            break
        s, y = trial.z - here.z, new - g
        if (sy := dot(s, y)) > 0:
            pairs.append((s, y, sy))
            theta = sy / dot(y, scaling * y)
        here, g, steps = trial, new, steps + 1
    return here
