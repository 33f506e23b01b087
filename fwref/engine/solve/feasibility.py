"""Keep x in the set: undo what rounding does, and catch a method that leaves it."""

from itertools import islice

from fwref.engine.deadline import seconds_left
from fwref.engine.domains import Oracle
from fwref.engine.domains.capabilities import Retraction, StandardForm
from fwref.engine.domains.min_norm_point import approach
from fwref.engine.domains.oracle import other_atoms
from fwref.engine.errors import Failure
from fwref.engine.objectives import Evaluation
from fwref.engine.vectors import Dense, Vector

# Wolfe's method solves a least-squares problem over all its atoms at each iteration, so
# their number and their memory are limited.
_MOST_ATOMS, _MOST_NUMBERS = 200, 2**23
# x is brought back once it has used this share of the violation that rounding explains.
DRIFT = 1 / 8


def retracted(x: Vector, oracle: Oracle) -> Vector:
    """Return x moved into the set, if the set offers a `Retraction`, or else x."""
    retraction = oracle.offers(Retraction)
    return x if retraction is None else retraction.retract(x)


def within_bounds(x: Vector, oracle: Oracle) -> Vector:
    """Return x with no cached values, clipped to the set's bounds if it has any."""
    if (form := oracle.offers(StandardForm)) is None:
        return x.space.afresh(x)
    xp, (lower, upper) = oracle.backend.xp, form.bounds()
    return Vector(x.space, Dense(xp.minimum(xp.maximum(x.flat(), lower), upper)))


def without_drift(x: Vector, oracle: Oracle) -> Vector:
    """Return x retracted into the set, if rounding errors have carried it outside.

    x is left alone if it passes `contains` with `DRIFT` of the usual tolerance, or if
    the move would be too long for rounding to explain.
    """
    if oracle.offers(Retraction) is None or oracle.contains(x, DRIFT * oracle.rtol):
        return x
    y = retracted(x, oracle)
    return y if (y - x).norm2() <= oracle.backend.eps * x.norm2() else x


def feasible_point(point: Evaluation, oracle: Oracle, cause: str) -> Vector:
    """Return x if it passes the set's test, or else a point within rounding that does.

    If there is none, the run fails, and `cause` says why that may be.
    """
    x, space, eps = point.x, oracle.space, oracle.backend.eps
    if oracle.span or oracle.contains(x, oracle.rtol):
        return x
    if (y := without_drift(x, oracle)) is not x and oracle.contains(y, oracle.rtol):
        return y
    # A user's test may allow no rounding at all, so step inside by up to 2,048 ulps.
    atoms = list(other_atoms(oracle, point.gradient()))
    for ulps in (2**k for k in range(12)):
        y = x
        for s in atoms:
            y = space.afresh(y + ulps * eps * (s - x))
        if oracle.contains(y, oracle.rtol):
            return y
    raise Failure("infeasible", f"x fails contains of {oracle}: {cause}")


def nearest_by_lmo(x: Vector, gradient: Vector, oracle: Oracle) -> tuple[Vector, bool]:
    """Approximate the projection of x onto a set that is known only by its LMO.

    Wolfe's minimum-norm-point method builds convex combinations of atoms, starting from
    the atom for `gradient`. Return x itself if they reach it, and otherwise the nearest
    one. Also return whether a hyperplane separates x from the set by more than
    rounding. If the run's time is up before that is known, raise `Failure`.
    """
    backend, space = oracle.backend, oracle.space
    point, is_outside = backend.to_float64(x.flat()), False
    steps = approach(oracle, point, oracle.lmo(gradient))
    for residual, atom, separation in islice(
        steps, min(_MOST_ATOMS, 2 + _MOST_NUMBERS // space.size)
    ):
        size = abs(point).max() + abs(backend.to_host(atom.flat())).max()
        # A least-squares solve leaves a few ulps of the point and its atoms.
        if abs(residual).max() <= 16 * backend.eps * size:
            return x, False
        is_outside |= oracle.delta == 1 and separation > backend.eps**0.5 * size
        if not is_outside:
            seconds_left()
    return space.vector(backend.from_host(point - residual)), is_outside


def is_copy(a: Vector, b: Vector) -> bool:
    """Return whether two vectors have the same entries."""
    return bool(a.space.backend.xp.all(a.flat() == b.flat()))
