"""The atoms that a user's LMO has returned. A mixture of them is feasible."""

from collections.abc import Iterable

import numpy as np

from fwref.vectors import Dense, Space, Vector

# Two fingerprints of one atom differ by the rounding of a sum, in units of ε.
_ULPS = 64


class AtomRecord:
    """It keeps one number for each atom: the inner product with a random vector."""

    def __init__(self, space: Space) -> None:
        self._space, self._fingerprints = space, [np.inf]
        self._probe = Vector(space, Dense(space.backend.random(space.size, seed=1)))

    def _fingerprint(self, atom: Vector) -> float:
        return float(self._space.dot(self._probe, atom))

    def add(self, atom: Vector) -> None:
        """Record an atom that is known to be feasible."""
        self._fingerprints.append(self._fingerprint(atom))

    def add_mean(self, parts: Iterable[tuple[Vector, float]]) -> None:
        """Record what the weighted mean of some atoms must be, if they are recorded."""
        known = self.recorded(parts)
        self._fingerprints.append(sum(w * self._fingerprint(s) for s, w in known))

    def recorded(
        self, parts: Iterable[tuple[Vector, float]]
    ) -> Iterable[tuple[Vector, float]]:
        """Yield those pairs of an atom and its weight whose atom is recorded."""
        known, eps = np.array(self._fingerprints), self._space.backend.eps
        largest = abs(known[1:]).max(initial=0)
        for atom, weight in parts:
            rounding = _ULPS * eps * (largest + atom.norm2() ** 0.5)
            if abs(known - self._fingerprint(atom)).min() <= rounding:
                yield atom, weight
