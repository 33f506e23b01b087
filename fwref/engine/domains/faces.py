"""The faces of a polytope {lower ≤ x ≤ upper, A x = b}, from its bounds and its LMO.

The smallest face that holds x consists of the points that share the bounds at which x
is.
"""

from typing import Any

import numpy as np

from fwref.engine.backend import Array
from fwref.engine.backend.arrays import HOST
from fwref.engine.domains.capabilities import StandardForm
from fwref.engine.domains.decomposition import ULPS_OF_WEIGHT, ConvexDecomposition
from fwref.engine.domains.oracle import Oracle
from fwref.engine.vectors import Dense, Space, Vector

# The penalty for leaving a face, relative to the direction's largest entry. A large one
# rounds the direction away, so it starts small and grows only as needed.
_FIRST_PENALTY, _PENALTY_GROWTH = 4.0, 32.0
# An entry this many units of its last place from a bound has only been rounded off it.
_ULPS = 4


class Faces:
    """Searches within faces, for a set that offers `StandardForm`."""

    def __init__(self, oracle: Oracle) -> None:
        self._oracle, self._backend = oracle, oracle.backend
        self._xp = oracle.backend.xp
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
        return _max_step(x.flat(), d.flat(), self._lower, self._upper, self._xp)

    def snapped(self, x: Vector) -> Vector:
        """Put each entry that a step has brought within rounding of a bound onto it."""
        xp, flat = self._xp, x.flat()
        rounding = _ULPS * self._backend.eps * xp.maximum(self._sizes, abs(flat))
        flat = xp.where(flat - self._lower <= rounding, self._lower, flat)
        flat = xp.where(self._upper - flat <= rounding, self._upper, flat)
        return x.rounded_to(Dense(flat))

    def vertex(
        self, direction: Array, at_lower: Array, at_upper: Array
    ) -> Array | None:
        """Return the vertex v of a face that minimizes ⟨direction, v⟩, or None.

        The masks `at_lower` and `at_upper` mark the entries that the face fixes at a
        bound. The set's LMO is called with a growing penalty for leaving those bounds,
        until its answer lies in the face. None means that no penalty achieved this.
        """
        backend, xp, space = self._backend, self._xp, self._oracle.space
        inward = backend.cast(at_lower) - backend.cast(at_upper)
        free_part = xp.where(at_lower | at_upper, 0.0, direction)
        scale = float(xp.max(abs(free_part))) or 1.0
        penalty = self._penalty
        # A larger penalty would leave the direction only a quarter of its digits.
        while penalty < backend.eps**-0.75:
            costs = Vector(space, Dense(free_part / scale + penalty * inward))
            v = self._oracle.solve(costs).atom.flat()
            v_face = xp.where(at_lower, self._lower, xp.where(at_upper, self._upper, v))
            if bool(xp.max(abs(v - v_face)) <= _ULPS * backend.eps * xp.max(abs(v))):
                self._penalty = penalty
                return v_face
            penalty *= _PENALTY_GROWTH
        return None


def _max_step(x: Array, d: Array, lower: Array, upper: Array, xp: Any) -> float:
    """Return the largest γ with lower ≤ x + γd ≤ upper, for entries off a bound."""
    distance = xp.where(d < 0, x - lower, upper - x)
    moves = (d != 0) & (distance > 0)
    return float(
        xp.min(xp.where(moves, distance, xp.inf) / xp.where(moves, abs(d), 1.0))
    )


def decompose_by_faces(oracle: Oracle, x: np.ndarray) -> ConvexDecomposition:
    """Write a host point as a mixture of vertices, by Carathéodory's construction.

    Each round picks a vertex of the smallest face that holds the remainder of x, and
    subtracts as large a multiple as it can. That brings one more entry to a bound.
    """
    host = oracle.domain._oracle(Space(HOST, oracle.space.shape), 1.0)
    faces, (lower, upper), eps = Faces(host), host.bounds(), oracle.backend.eps
    remainder, weight_left, weights = x, 1.0, []
    vertices: list[tuple[np.ndarray, np.ndarray]] = []  # their indices and values
    while weight_left > ULPS_OF_WEIGHT * eps and len(vertices) <= x.size:
        point, rounding = (
            remainder / weight_left,
            2 * _ULPS * eps * abs(x) / weight_left,
        )
        at_lower, at_upper = point <= lower + rounding, point >= upper - rounding
        # Taking the largest entries first leaves fewer vertices. Once only rounding is
        # left there may be no vertex in the face, and the nearest one takes the rest.
        v = faces.vertex(-point, at_lower, at_upper)
        if v is None:
            v, step = host.solve(Vector(host.space, Dense(-point))).atom.flat(), np.inf
        else:
            away = np.where(at_lower | at_upper, 0, point - v)
            step = _max_step(point, away, lower, upper, np)
        weight = weight_left if step == np.inf else weight_left * step / (1 + step)
        weights.append(weight)
        vertices.append((np.flatnonzero(v), v[v != 0]))
        remainder, weight_left = remainder - weight * v, weight_left - weight
    ends = np.cumsum(weights) / sum(weights)

    def vertex(u: float) -> np.ndarray:
        indices, values = vertices[ends[:-1].searchsorted(u)]
        return np.bincount(indices, values, x.size)

    return ConvexDecomposition(ends, vertex)
