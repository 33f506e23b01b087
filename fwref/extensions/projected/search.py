"""A search on the segment between two feasible points."""

from math import isfinite
from typing import NamedTuple

from fwref.backend import Array
from fwref.objectives import Evaluation, Function
from fwref.vectors import Dense, Vector

_ARMIJO, _MOST_TRIALS = 1e-4, 12


class Found(NamedTuple):
    """A point, and the share of the way that led there."""

    point: Evaluation
    share: float


def search_toward(
    f: Function, start: Evaluation, target: Array, slope: float, level: float
) -> Found | None:
    """Backtrack until f is below `level`, give or take its rounding."""
    space, share = start.x.space, 1.0
    for _ in range(_MOST_TRIALS):
        flat = target if share == 1 else (1 - share) * start.x.flat() + share * target
        point = f.model.evaluate(Vector(space, Dense(flat)), f.tally)
        allowed = level + _ARMIJO * share * min(slope, 0.0) + f.rounding
        if isfinite(point.value) and point.value <= allowed:
            if f.inspector.has_gradient(point):
                return Found(point, share)
            share /= 2
        elif (bend := point.value - start.value - share * slope) > 0:
            # To the minimum of a parabola, within reason.
            share *= min(max(-share * slope / (2 * bend), 0.1), 0.5)
        else:
            share /= 2
    return None
