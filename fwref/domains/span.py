"""Whether a point lies in the span of a set's atoms, from the LMO alone."""

import numpy as np

from fwref.domains.base import FeasibleSet
from fwref.vectors import Dense, Vector

# Time and memory grow with this. A point that needs more atoms is taken on trust.
_MOST_ATOMS = 500


def spans(domain: FeasibleSet, x: Vector, rtol: float) -> bool:
    """Project atoms out of x, until nothing is left or all are orthogonal to it."""
    space, backend, norm = x.space, x.space.backend, np.linalg.norm
    rest = backend.to_host(x.flat()).astype(np.float64)
    enough, basis = rtol**0.5 * norm(rest), np.zeros((0, space.size))
    lmo = domain._new_lmo()
    while norm(rest) > enough and len(basis) < _MOST_ATOMS:
        direction = Vector(space, Dense(backend.from_host(rest / norm(rest))))
        ends = (lmo(each).atom.flat() for each in (direction, -direction))
        atom = max(map(backend.to_host, ends), key=lambda atom: abs(atom @ rest))
        if abs(atom @ rest) <= rtol * norm(atom) * norm(rest):
            return False
        for _ in range(2):  # once leaves rounding
            atom = atom - (basis @ atom) @ basis
        basis = np.vstack([basis, atom / norm(atom)])
        rest -= (basis @ rest) @ basis
    return True
