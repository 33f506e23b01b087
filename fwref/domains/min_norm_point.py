"""The point of a set that is nearest to z, from the set's LMO alone.

P. Wolfe, "Finding the nearest point in a polytope", Mathematical Programming, 1976.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fwref.domains.oracle import Oracle
from fwref.vectors import Dense, Vector


class Approach(NamedTuple):
    """One iteration. The distance to the set lies between `least` and ‖residual‖."""

    residual: np.ndarray  # z minus the nearest mixture of the atoms found so far
    atom: Vector  # the atom that lies farthest along that residual
    least: float


def approach(oracle: Oracle, z: np.ndarray, first: Vector) -> Iterator[Approach]:
    """Approach a flat host point z by mixtures of atoms, from the atom `first`.

    It ends when the LMO gives an atom that it has already. A positive `least` comes
    from a separating hyperplane, and so proves that z lies outside the set.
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
        height = (normal @ offset - answer.error) / (np.linalg.norm(normal) or 1)
        yield Approach(residual, answer.atom, float(height))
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
