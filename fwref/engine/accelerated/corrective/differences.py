"""A user's f on the weights, with a Hessian from `hessp` or from differences."""

import numpy as np

from fwref.engine.accelerated.corrective.quasi_newton import QuasiNewton
from fwref.engine.backend.scipy_sparse import dense
from fwref.engine.objectives.restricted import Hessian

# Beyond this many atoms, a gradient for each costs more than it brings.
_MOST_ATOMS = 600
# A probe starts at this share of its atom's weight, and grows by the inverse.
_FIRST_SHARE = 1e-3


class Differences(QuasiNewton):
    """f on the atoms' weights, with its Hessian from `hessp` or finite differences.

    Each probe goes toward one atom, by a small share of that atom's weight. So it is
    feasible, and sees the curvature of an entropy at a weight of 1e-10.
    """

    def hessian(self, max_dense_size: int) -> Hessian:
        """Return the Hessian in the weights. With too many atoms, use L-BFGS."""
        if self._weights.size > _MOST_ATOMS:
            return super().hessian(max_dense_size)
        if (hessp := self._f.model.hessp) is not None:
            rows, backend = self.basis.rows, self._f.model.backend
            atoms = (dense(rows[[k]]).ravel() for k in range(rows.shape[0]))
            images = (
                hessp(self._evaluation.x, backend.from_host(atom)) for atom in atoms
            )
            H = np.array([rows @ backend.to_float64(image) for image in images])
            return Hessian.explicit((H + H.T) / 2)
        weights, slopes = self._weights, self._slopes(self._evaluation)
        probes = [self._probe(k, slopes) for k in range(weights.size)]
        shares, changes = map(np.array, zip(*probes, strict=True))
        changes -= (changes @ weights)[:, None]
        # Probes i and j both measure entry (i, j). The longer one has less rounding.
        trust = (1 + np.sign(shares[:, None] - shares)) / 2
        return Hessian.explicit(trust * changes + (trust * changes).T)

    def _probe(self, k: int, slopes: np.ndarray) -> tuple[float, np.ndarray]:
        """Step toward atom k. Return the step size and the slopes' rate of change.

        `slopes` is the gradient in the weights before the step. The step is lengthened
        until their change stands out from rounding.
        """
        longest = self.eps ** (1 / 3)
        share = min(longest, _FIRST_SHARE * self._weights[k] or longest)
        while True:
            weights = (1 - share) * self._weights
            weights[k] += share
            point = self._f.at(self.point(weights))
            change = (
                self._slopes(point) - slopes if point.value < np.inf else 0 * slopes
            )
            is_clear = abs(change).max() > self.eps**0.5 * abs(slopes).max()
            if is_clear or share >= longest:
                return share, np.nan_to_num(change / share, posinf=0, neginf=0)
            share = min(longest, share / _FIRST_SHARE)
