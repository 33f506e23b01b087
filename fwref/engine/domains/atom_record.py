"""The atoms that a user's LMO has returned. A mixture of them is feasible."""

import numpy as np

from fwref.engine.vectors import Dense, Space, Vector
from fwref.engine.vectors.atoms import Atoms

# Two fingerprints of one atom differ by the rounding of a sum, in units of ε.
_ULPS = 64


class AtomRecord:
    """It keeps one number for each atom: the inner product with a random vector."""

    def __init__(self, space: Space) -> None:
        self._space, self._fingerprints = space, [np.inf]  # which ends any search
        self._probe = Vector(space, Dense(space.backend.random(space.size, seed=1)))

    def _fingerprint(self, atom: Vector) -> float:
        return float(self._space.dot(self._probe, atom))

    def add(self, atom: Vector) -> None:
        """Record an atom that is known to be feasible."""
        self._fingerprints.append(self._fingerprint(atom))

    def mean(self, atoms: Atoms, weights: np.ndarray) -> list[tuple[Vector, float]]:
        """Return the mean of the recorded ones among these atoms, with their weight.

        The mean is then recorded too. If its fingerprint is not the mean of theirs, the
        store has spoilt it, and the list is empty.
        """
        backend, known = self._space.backend, np.sort(self._fingerprints)
        stored = backend.to_float64(atoms.scores(self._probe))
        above = known.searchsorted(stored).clip(1, known.size - 1)
        is_below = stored - known[above - 1] < known[above] - stored
        nearest = known[above - is_below]
        # The terms of a fingerprint may cancel, so an atom's norm counts too.
        example = atoms.atom(int(weights.argmax()))
        size = abs(known[:-1]).max() + example.norm2() ** 0.5
        weights = weights * (abs(stored - nearest) <= _ULPS * backend.eps * size)
        if not (total := float(weights.sum())) > 0:
            return []
        mean = Vector(self._space, atoms.combine(backend.from_host(weights / total)))
        expected = float(weights @ nearest) / total
        if abs(self._fingerprint(mean) - expected) > _ULPS * backend.eps * size:
            return []
        self.add(mean)
        return [(mean, total), (example, 0.0)]  # the second shows the size of the set
