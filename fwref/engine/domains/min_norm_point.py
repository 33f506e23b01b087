"""The point of a set that is nearest to z, from the set's LMO alone.

P. Wolfe, "Finding the nearest point in a polytope", Mathematical Programming, 1976.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fwref.engine.domains.oracle import Oracle
from fwref.engine.vectors import Dense, Vector


class Approach(NamedTuple):
    """One iteration. z is at least `lower_bound` from the set, at most ‖residual‖."""

    residual: np.ndarray  # z minus the nearest mixture of the atoms found so far
    atom: Vector  # the atom that lies farthest along that residual
    lower_bound: float


def approach(oracle: Oracle, z: np.ndarray, first: Vector) -> Iterator[Approach]:
    """Yield the iterations of Wolfe's method for the point of the set nearest to z.

    z is flat and on the host, and the atom `first` is the start. It ends when the LMO
    repeats an atom in use. A positive `lower_bound` comes from a separating hyperplane,
    and so proves that z lies outside the set.
    """
    backend = oracle.backend
    offsets = (backend.to_float64(first.flat()) - z)[None]
    residual = -offsets[0]
    while residual.any():
        # An LMO may have absolute tolerances, so it never gets a tiny direction.
        scaled = backend.from_host(-residual / (abs(residual).max() or 1))
        direction = oracle.admissible(Vector(oracle.space, Dense(scaled)))
        answer, normal = oracle.solve(direction), backend.to_float64(direction.flat())
        offset = backend.to_float64(answer.atom.flat()) - z
        distance = (normal @ offset - answer.error) / (np.linalg.norm(normal) or 1)
        yield Approach(residual, answer.atom, float(distance))
        if (offsets == offset).all(axis=1).any():
            return
        offsets = np.vstack([offsets, offset])
        weights = nearest_mixture(offsets)
        residual, offsets = -weights @ offsets, offsets[weights > 0]
    yield Approach(residual, first, 0.0)  # z is reached, and the LMO gets no zero costs


def nearest_mixture(offsets: np.ndarray) -> np.ndarray:
    """Return the weights of the convex combination of these rows that is nearest 0."""
    from scipy.optimize import lsq_linear, nnls  # slow to import

    system = np.vstack([offsets.T / (abs(offsets).max() or 1), np.ones(len(offsets))])
    target = np.append(np.zeros(offsets.shape[1]), 1.0)
    try:
        weights = nnls(system, target, maxiter=100 * len(offsets))[0]
    except (RuntimeError, np.linalg.LinAlgError):  # SciPy 1.14's, on dependent rows
        weights = lsq_linear(system, target, (0, np.inf), method="bvls").x
    return weights / weights.sum()
