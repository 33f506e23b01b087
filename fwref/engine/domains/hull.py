"""The convex hull of given atoms."""

import math

import numpy as np

from fwref.certificates import witnessed
from fwref.certificates.composed import RowByRow
from fwref.certificates.verify import ConvexSet
from fwref.engine.backend import Array, ArrayLike, Backend
from fwref.engine.domains.arguments import checked_copies, on_backend
from fwref.engine.domains.base import FeasibleSet
from fwref.engine.domains.min_norm_point import nearest_mixture
from fwref.engine.domains.oracle import Oracle, RowwiseOracle
from fwref.engine.vectors import Space, Vector


class ConvexHull(FeasibleSet):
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
        host, own = checked_copies(atoms, "atoms")
        if host.ndim < 2 or not host.size:
            raise ValueError(
                f"atoms must have a row for each atom, got shape {host.shape}"
            )
        self._shape, self._arrays = host.shape[1:], (own,)
        self._rows = host.reshape(len(host), -1)

    def __repr__(self) -> str:
        return f"ConvexHull({len(self._rows)} atoms)"

    def _definition(self) -> tuple[object, ...]:
        return self._rows, self._shape

    def _oracle(self, space: Space, delta: float) -> Oracle:
        return HullOracle(self, space)

    def _diameter(self, shape: tuple[int, ...]) -> float:
        return math.sqrt(
            max(((self._rows - row) ** 2).sum(axis=1).max() for row in self._rows)
        )


class HullOracle(RowwiseOracle):
    """The best atom is found by scoring them all. `rows` holds them on the host."""

    is_verified_on_host = True

    def __init__(self, hull: ConvexHull, space: Space) -> None:
        super().__init__(hull, space)
        self.rows = hull._rows
        atoms = on_backend(self.rows, hull._arrays[0], "atoms", self.backend)
        self._atoms = self.backend.xp.reshape(atoms, self.rows.shape)

    def minimizers(self, directions: Array) -> Array:
        xp = self.backend.xp
        best = xp.reshape(xp.argmin(directions @ self._atoms.T, axis=-1), (-1,))
        return xp.reshape(self.backend.take(self._atoms, best), directions.shape)

    def plain_set(self, wide: Backend) -> ConvexSet:
        rows = self.rows.astype(np.float64, copy=False)
        return RowByRow(witnessed.ConvexHull(rows, lambda x: nearest_mixture(rows - x)))

    def spans(self, x: Vector, rtol: float) -> bool:
        point, norm = self.backend.to_host(x.flat()), np.linalg.norm
        nearest = self.rows.T @ np.linalg.lstsq(self.rows.T, point)[0]
        return bool(norm(nearest - point) <= rtol**0.5 * norm(point))
