"""The faces of a polytope {lower ≤ x ≤ upper, A x = b}, from its bounds and its LMO.

The smallest face that holds x consists of the points that share the bounds at which x
is.
"""

from typing import Any

import numpy as np

from fwref.backend import Array
from fwref.backend.select import HOST
from fwref.domains.capabilities import StandardForm
from fwref.domains.decomposition import ConvexDecomposition
from fwref.domains.oracle import Oracle
from fwref.vectors import Dense, Space, Vector

# The penalty for leaving a face, against the direction's largest entry. The least that
# works is wanted, since a large one rounds the direction away. It grows until it works.
_FIRST_PENALTY, _GROWTH = 4.0, 32.0


class Faces:
    """Searches within faces, for a set that offers `StandardForm`."""

    def __init__(self, oracle: Oracle) -> None:
        self._oracle, self._backend, self._xp = (
            oracle,
            oracle.backend,
            oracle.backend.xp,
        )
        self._lower, self._upper = oracle.offers(StandardForm).bounds()
        self._penalty = _FIRST_PENALTY
        # The size of each entry's bounds and values so far, which sets its rounding.
        self._sizes = self._backend.zeros(oracle.space.size)

    def away_vertex(self, gradient: Vector, x: Vector) -> Vector:
        """Return the vertex of x's smallest face with the largest ⟨gradient, v⟩."""
        flat = x.flat()
        found = self.vertex(-gradient.flat(), flat <= self._lower, flat >= self._upper)
        # x lies in its own face, so a step away from it is always feasible.
        return x if found is None else Vector(x.space, Dense(found))

    def largest_step(self, x: Vector, d: Vector) -> float:
        """Return the largest γ for which x + γd stays within the bounds."""
        self._sizes = self._xp.maximum(self._sizes, abs(x.flat()))
        return _room(x.flat(), d.flat(), self._lower, self._upper, self._xp)

    def snapped(self, x: Vector) -> Vector:
        """Put each entry that a step has brought within rounding of a bound onto it."""
        xp, flat = self._xp, x.flat()
        rounding = 4 * self._backend.eps * xp.maximum(self._sizes, abs(flat))
        flat = xp.where(flat - self._lower <= rounding, self._lower, flat)
        flat = xp.where(self._upper - flat <= rounding, self._upper, flat)
        return x.rounded_to(Dense(flat))

    def vertex(
        self, direction: Array, at_lower: Array, at_upper: Array
    ) -> Array | None:
        """Return the best vertex that is at these bounds, or None if none is found.

        Leaving a bound is penalized. If the LMO's answer stays, it is the best that
        does.
        """
        backend, xp, space = self._backend, self._xp, self._oracle.space
        pull = backend.cast(at_lower) - backend.cast(at_upper)
        free = xp.where(at_lower | at_upper, 0.0, direction)
        scale = float(xp.max(abs(free))) or 1.0
        penalty = self._penalty
        while penalty < backend.eps**-0.75:
            costs = Vector(space, Dense(free / scale + penalty * pull))
            v = self._oracle.solve(costs).atom.flat()
            inside = xp.where(at_lower, self._lower, xp.where(at_upper, self._upper, v))
            if bool(xp.max(abs(v - inside)) <= 4 * backend.eps * xp.max(abs(v))):
                self._penalty = penalty
                return inside
            penalty *= _GROWTH
        return None


def _room(x: Array, d: Array, lower: Array, upper: Array, xp: Any) -> float:
    """Return the largest γ with lower ≤ x + γd ≤ upper, for entries off a bound."""
    distance = xp.where(d < 0, x - lower, upper - x)
    moves = (d != 0) & (distance > 0)
    return float(
        xp.min(xp.where(moves, distance, xp.inf) / xp.where(moves, abs(d), 1.0))
    )


def decompose_by_faces(oracle: Oracle, x: np.ndarray) -> ConvexDecomposition:
    """Write a host point as a mixture of vertices, by Carathéodory's construction.

    Each round takes as much as it can of one vertex of the smallest face, which brings
    one more entry of what is left to a bound.
    """
    host = oracle.domain._oracle(Space(HOST, oracle.space.shape), 1.0)
    faces, (lower, upper), eps = Faces(host), host.bounds(), oracle.backend.eps
    rest, share, weights = x, 1.0, []
    vertices: list[tuple[np.ndarray, np.ndarray]] = []  # their indices and values
    while share > 64 * eps and len(vertices) <= x.size:
        mean, rounding = rest / share, 8 * eps * abs(x) / share
        at_lower, at_upper = mean <= lower + rounding, mean >= upper - rounding
        # Taking the largest entries first leaves fewer vertices. Once only rounding is
        # left there may be no vertex in the face, and the nearest one takes the rest.
        v = faces.vertex(-mean, at_lower, at_upper)
        if v is None:
            v, ratio = host.solve(Vector(host.space, Dense(-mean))).atom.flat(), np.inf
        else:
            ratio = _room(
                mean, np.where(at_lower | at_upper, 0, mean - v), lower, upper, np
            )
        weights.append(share if ratio == np.inf else share * ratio / (1 + ratio))
        vertices.append((np.flatnonzero(v), v[v != 0]))
        rest, share = rest - weights[-1] * v, share - weights[-1]
    ends = np.cumsum(weights) / sum(weights)

    def vertex(u: float) -> np.ndarray:
        indices, values = vertices[ends[:-1].searchsorted(u)]
        return np.bincount(indices, values, x.size)

    return ConvexDecomposition(ends, vertex)
