"""Bring a point that rounding has left outside its set back in."""

from fwref.domains import Oracle
from fwref.errors import Failure
from fwref.objectives import Evaluation
from fwref.vectors import Vector


def feasible_point(point: Evaluation, oracle: Oracle) -> Vector:
    """x if it passes the set's own test, or else a point within rounding that does."""
    x, space = point.x, oracle.space
    if oracle.span or oracle.contains(x):
        return x
    eps, shrunk = space.backend.eps, space.afresh(oracle.shrunk(x))
    if (shrunk - x).norm2() <= eps * x.norm2() and oracle.contains(shrunk):
        return shrunk
    # A user's test may allow no rounding at all, so step inside by a few ulps.
    atoms = list(oracle.other_atoms(point.gradient()))
    for ulps in (2**k for k in range(12 if space.is_dense else 0)):
        y = x
        for s in atoms:
            y = space.afresh(y + ulps * eps * (s - x))
        if oracle.contains(y):
            return y
    cause = (
        "its atoms are so much larger than x that their rounding shows; tighten it"
        if oracle.is_trusted
        else "its lmo, project or best_atoms leaves it, or contains allows no rounding"
    )
    raise Failure(
        "infeasible", f"the gap is small, but x fails contains of {oracle}: {cause}"
    )
