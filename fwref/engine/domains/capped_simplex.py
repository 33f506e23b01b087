"""The simplex with an upper bound on each entry."""

import math

import numpy as np

from fwref.certificates import formulas
from fwref.certificates.verify import ConvexSet
from fwref.engine.backend import Array, ArrayLike, Backend
from fwref.engine.domains.arguments import checked_copies, on_backend
from fwref.engine.domains.base import FeasibleSet
from fwref.engine.domains.capabilities import ProjectingOracle
from fwref.engine.domains.decomposition import ConvexDecomposition
from fwref.engine.domains.faces import decompose_by_faces
from fwref.engine.domains.oracle import Oracle, RowwiseOracle
from fwref.engine.domains.projections import ProjectedPoint, onto_capped_simplex
from fwref.engine.domains.span import spans_by_lmo
from fwref.engine.errors import check_number
from fwref.engine.vectors import Space, Vector


class CappedSimplex(FeasibleSet):
    """The points with 0 ≤ x ≤ cap and Σ xᵢ = radius, such as a diversified portfolio.

    Parameters
    ----------
    cap : float or array_like
        The upper bound of all entries, or of each. They must add up to `radius` or
        more.
    radius : float, optional

    Examples
    --------
    >>> import fwref
    >>> fwref.CappedSimplex(0.4).lmo([3.0, 1.0, 2.0, 4.0])
    array([0.2, 0.4, 0.4, 0. ])
    """

    def __init__(self, cap: ArrayLike, radius: float = 1.0) -> None:
        self.radius = check_number("radius", radius, "(0, inf)")
        self._cap, own = checked_copies(cap, "cap")
        if (self._cap < 0).any() or not self._cap.any():
            raise ValueError("cap must not be negative, nor 0 everywhere")
        self._shape, self._arrays = self._cap.shape or None, (own,)
        if self._shape is not None:
            self._check_shape(self._shape, "cap")

    def __repr__(self) -> str:
        return f"CappedSimplex({self._cap}, radius={self.radius})"

    def _definition(self) -> tuple[object, ...]:
        return self._cap, self.radius

    def _check_shape(self, shape: tuple[int, ...], owner: str) -> None:
        super()._check_shape(shape, owner)
        total = np.broadcast_to(self._cap, shape).sum(dtype=np.float64)
        # Caps such as 1 / n add up to the radius only within a few ulps.
        if total < self.radius * (1 - 4 * np.finfo(self._cap.dtype).eps):
            raise ValueError(
                f"the capped simplex is empty: the caps of {math.prod(shape)} entries "
                f"add up to {total:g}, which is less than radius = {self.radius:g}"
            )

    def _oracle(self, space: Space, delta: float) -> Oracle:
        return CappedOracle(self, space)

    def _diameter(self, shape: tuple[int, ...]) -> float:
        if np.ptp(self._cap):
            return super()._diameter(shape)
        # Two vertices are farthest apart if they fill the entries in opposite orders.
        cap = self._cap.max()
        vertex = np.clip(self.radius - cap * np.arange(math.prod(shape)), 0, cap)
        return float(np.linalg.norm(vertex - vertex[::-1]))


class CappedOracle(ProjectingOracle, RowwiseOracle):
    """The best atom fills the entries to their caps, lowest slope first."""

    def __init__(self, domain: CappedSimplex, space: Space) -> None:
        super().__init__(domain, space)
        backend, self._radius = self.backend, domain.radius
        cap = on_backend(domain._cap, domain._arrays[0], "cap", backend)
        self._cap = backend.xp.reshape(cap, (-1,)) + backend.zeros(space.size)

    def minimizers(self, directions: Array) -> Array:
        """Fill entries to their caps, lowest slope first, until they sum to radius."""
        backend, xp = self.backend, self.backend.xp
        order = xp.argsort(directions, axis=-1, stable=True)
        caps = xp.take_along_axis(
            xp.broadcast_to(self._cap, order.shape), order, axis=-1
        )
        # A running sum is too rough for the entry that is filled in part, so that one
        # is found from a plain sum of the full ones.
        rounding = 4 * backend.eps * self._radius
        is_full = backend.running_sum(caps) <= self._radius + rounding
        remainder = self._radius - backend.row_sum(xp.where(is_full, caps, 0.0))
        is_next = backend.running_sum(backend.cast(~is_full)) == 1
        is_partial = is_next & (remainder > rounding)
        partial = xp.where(is_partial, xp.minimum(remainder, caps), 0.0)
        filled = xp.where(is_full, caps, partial)
        return xp.take_along_axis(filled, xp.argsort(order, axis=-1), axis=-1)

    def plain_set(self, wide: Backend) -> ConvexSet:
        return formulas.CappedSimplex(
            wide.from_host(self.domain._cap.ravel()), self._radius
        )

    def project(self, z: Array) -> ProjectedPoint:
        return onto_capped_simplex(z, self._cap, self._radius, self.backend)

    def bounds(self) -> tuple[Array, Array]:
        return 0 * self._cap, self._cap

    def decompose(self, x: np.ndarray) -> ConvexDecomposition:
        return decompose_by_faces(self, x)

    def spans(self, x: Vector, rtol: float) -> bool:
        return spans_by_lmo(self, x, rtol)
