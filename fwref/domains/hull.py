"""The convex hull of given atoms."""

import math

import numpy as np

from fwref.backend import Array, ArrayLike
from fwref.domains.base import RowwiseSet
from fwref.domains.placed import Placed
from fwref.vectors import Space, Vector


def nearest_mixture(offsets: np.ndarray) -> np.ndarray:
    """The weights, with a sum of 1, that bring these rows' mean nearest to 0."""
    from scipy.optimize import nnls  # slow to import

    system = np.vstack([offsets.T / (abs(offsets).max() or 1), np.ones(len(offsets))])
    target = np.append(np.zeros(offsets.shape[1]), 1.0)
    weights = nnls(system, target, maxiter=100 * len(offsets))[0]
    return weights / weights.sum()


class ConvexHull(RowwiseSet):
    """The convex hull of finitely many atoms; for ``"mp"``, a dictionary.

    The LMO runs on the device. The feasibility test solves a least-squares problem
    on the host.

    Parameters
    ----------
    atoms : (k, ...) array_like
        One atom in each row.

    Examples
    --------
    >>> import fwref
    >>> fwref.ConvexHull([[0, 0], [2, 1], [1, 3]]).lmo([-1.0, 0.0])
    array([2., 1.])
    """

    def __init__(self, atoms: ArrayLike) -> None:
        self._atoms, self._arrays = Placed(atoms, "atoms"), (atoms,)
        host = self._atoms.host
        if host.ndim < 2 or not host.size:
            raise ValueError(
                f"atoms must have a row for each atom, got shape {host.shape}"
            )
        self._shape, self._rows = host.shape[1:], host.reshape(len(host), -1)
        self._listed = self._rows

    def __repr__(self) -> str:
        return f"ConvexHull({len(self._rows)} atoms)"

    def _definition(self) -> tuple[object, ...]:
        return (self._atoms.host,)

    def _minimizer(self, gradient: Array, space: Space) -> Array:
        xp = space.backend.xp
        rows = xp.reshape(self._atoms.on(space.backend), self._rows.shape)
        best = xp.reshape(xp.argmin(gradient @ rows.T, axis=-1), (-1,))
        return xp.reshape(space.backend.take(rows, best), gradient.shape)

    def _outward(self, z: Vector) -> None:
        return None

    def _contains(self, x: Vector, rtol: float) -> bool:
        offsets = self._rows - x.space.backend.to_host(x.flat())
        error = abs(nearest_mixture(offsets) @ offsets).max()
        return bool(error <= rtol * abs(self._rows).max())

    def _spans(self, x: Vector, rtol: float) -> bool:
        point = x.space.backend.to_host(x.flat())
        nearest = self._rows.T @ np.linalg.lstsq(self._rows.T, point)[0]
        return bool(
            np.linalg.norm(nearest - point) <= rtol**0.5 * np.linalg.norm(point)
        )

    def _diameter(self, shape: tuple[int, ...]) -> float:
        return math.sqrt(
            max(((self._rows - row) ** 2).sum(axis=1).max() for row in self._rows)
        )
