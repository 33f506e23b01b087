"""What the LMO alone can tell: the atom on a ray, and whether a point is outside."""

import math
from collections.abc import Iterator
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from fwref.certificates.verify import EPS
from fwref.checks.replay.atom_hints import listed_atoms, off_support
from fwref.checks.replay.problem import HostProblem
from fwref.checks.tolerances import CLEAR, RTOL_OF_ITERATION, ULPS_OF_SUM
from fwref.engine.backend import backend_of
from fwref.engine.domains.min_norm_point import approach
from fwref.engine.domains.oracle import probe
from fwref.engine.vectors import Vector

# Limits on the LMO calls of one search, past which it gives up without a finding. A
# point with more than _LARGE_SIZE entries gets fewer atoms.
_MAX_CUTS, _MAX_ATOMS, _LARGE_SIZE, _FEWER_ATOMS = 30, 60, 2000, 15
# A plane is a good enough cut once it shows this share of the distance to the set.
_DEEP_CUT = 0.9
# A set's own test may measure in another norm, and relative to another size. That can
# differ from ours by this factor times the square root of the dimension.
_OTHER_NORM = 30


class Atom(NamedTuple):
    """An atom, how far the solver's may lie from it, and its slot if it has one."""

    vector: Vector
    error: float = 0.0
    slot: int | None = None


def norm(array: np.ndarray) -> float:
    """Return the Euclidean norm of a flat array."""
    return math.sqrt(array.dot(array))


def atom_along(
    problem: HostProblem, origin: np.ndarray, move: np.ndarray, angle: float
) -> Atom | None:
    """Return the atom s with s − origin along `move`, to within `angle`, or None.

    Each supporting plane bounds how far the ray stays in the set. Taking the next plane
    at that bound is Newton's method for the point where the ray leaves.
    """
    unit = move / norm(move)

    def on_ray(s: Vector, normal: np.ndarray) -> Atom | None:
        """Return s as an `Atom` if it lies on the ray, and else None."""
        d = s.flat() - origin
        length = float(d @ unit)
        if not (length > 0 and norm(d - length * unit) <= angle * length):
            return None
        # Where a ray grazes a curved boundary, its end is that much less sure.
        error = angle * length * norm(normal) / abs(normal @ unit)
        return Atom(s, 0.0 if problem.is_polytope else error)

    if (rows := listed_atoms(problem.oracle)) is not None:
        offsets = rows - origin
        cosines = np.nan_to_num(offsets @ unit / np.linalg.norm(offsets, axis=1))
        best = problem.vector(rows[cosines.argmax()].astype(np.float64))
        return on_ray(best, unit)

    normal, exit_distance, may_project = unit, math.inf, False
    for _ in range(_MAX_CUTS):
        s, incline = problem.probe(-normal), normal @ unit
        if atom := on_ray(s, normal):
            return atom
        bound = normal @ (s.flat() - origin) / incline
        if incline > 0 and 0 < bound < exit_distance * (1 - ULPS_OF_SUM * EPS):
            exit_distance, z = bound, origin + bound * unit
            outward = problem.outward(z)
            may_project = outward is None
            normal = _likely_outward(origin, z) if outward is None else outward
        elif bound <= 0 and incline > angle * norm(normal) and problem.can_ask(-normal):
            break  # the ray leaves the set at once
        elif may_project:
            may_project = False
            for s, normal, clearance in _project(problem, z):
                if atom := on_ray(s, normal):
                    return atom
                if clearance > _DEEP_CUT * norm(normal):
                    break
        else:
            break
    return None


def _likely_outward(inside: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Guess an outward normal at z, for a set that does not supply one.

    If the point `inside` is nonnegative and z has an entry that is not positive, the
    set is taken to lie in x ≥ 0. Otherwise it is taken to be centred at 0.
    """
    is_sparse = inside.min() >= 0 and z.min() <= 0
    return -off_support(z, backend_of()) if is_sparse else z


def is_atom(problem: HostProblem, x: np.ndarray, error: float) -> Vector | None:
    """Return the atom of the set that lies within `error` of x, or None."""
    outward = problem.outward(x)
    if (rows := listed_atoms(problem.oracle)) is not None:
        nearest = rows[np.linalg.norm(rows - x, axis=1).argmin()]
        candidates = iter([problem.vector(nearest.astype(np.float64))])
    elif outward is None:
        likely = problem.probe(-_likely_outward(x, x))
        candidates = chain([likely], (s for s, _, _ in _project(problem, x)))
    else:
        candidates = iter([problem.probe(-outward)])
    return next((s for s in candidates if norm(s.flat() - x) <= error), None)


def distance_outside(
    problem: HostProblem, z: np.ndarray, error: float, scale: float
) -> float | None:
    """Return how far z lies outside the set, or 0 if `error` may explain it.

    Return None if neither the set's own test nor its LMO has settled that.
    """
    if CLEAR * error < scale and problem.contains(z, error / scale):
        return 0.0
    if not problem.is_exact:  # a user's LMO may solve a linear program only so well
        error += RTOL_OF_ITERATION * scale
    for _, normal, clearance in _project(problem, z):
        if clearance > error:
            return clearance
        if norm(normal) <= error:
            return 0.0
    is_near = _is_near(problem, z, error / scale)  # since the atoms have not settled it
    return None if is_near is None else 0.0 if is_near else norm(normal)


def is_outside(problem: HostProblem, z: np.ndarray, error: float, scale: float) -> bool:
    """Return whether z is proved to lie outside the set by more than `error`."""
    if _is_near(problem, z, error / scale) is False:
        return True
    return bool(distance_outside(problem, z, error, scale))


def _is_near(problem: HostProblem, z: np.ndarray, rtol: float) -> bool | None:
    """Return whether the set's own test accepts z, or None if it cannot tell.

    `rtol` is widened, since that test may measure in another norm.
    """
    return problem.contains(z, _OTHER_NORM * math.sqrt(z.size) * rtol)


def _project(
    problem: HostProblem, z: np.ndarray
) -> Iterator[tuple[Vector, np.ndarray, float]]:
    """Approach the projection of z onto the set, with one more atom at a time.

    Each item is the new atom, the residual z − y of the convex combination y so far,
    and z's distance beyond the supporting hyperplane that is normal to the residual. A
    positive distance proves z to be outside the set.
    """
    first = probe(problem.oracle, problem.on_device(-_likely_outward(z, z)))
    # For a large z each atom costs more, and reaching z is less likely.
    max_atoms = _MAX_ATOMS if z.size <= _LARGE_SIZE else _FEWER_ATOMS
    for residual, s, clearance in islice(approach(problem.oracle, z, first), max_atoms):
        yield problem.on_host(s), residual, clearance
