"""The box."""

import numpy as np

from fwref.certificates import formulas
from fwref.certificates.verify import ConvexSet
from fwref.engine.backend import Array, ArrayLike, Backend
from fwref.engine.domains import decomposition, mirror
from fwref.engine.domains.arguments import checked_copies, on_backend
from fwref.engine.domains.base import FeasibleSet
from fwref.engine.domains.capabilities import ProjectingOracle
from fwref.engine.domains.oracle import Oracle, RowwiseOracle
from fwref.engine.domains.projections import ProjectedPoint, onto_box
from fwref.engine.domains.span import spans_by_lmo
from fwref.engine.errors import NEEDS_A_BOUND
from fwref.engine.vectors import Space, Vector


class Box(FeasibleSet):
    """The box lower ≤ x ≤ upper.

    Parameters
    ----------
    lower, upper : float or array_like
        Finite bounds: each a number, or an array of the shape of x.

    Examples
    --------
    >>> import fwref
    >>> fwref.Box(0, [1, 2, 3]).lmo([1.0, -1.0, -1.0])
    array([0., 2., 3.])
    """

    def __init__(self, lower: ArrayLike, upper: ArrayLike) -> None:
        low, own_low = checked_copies(lower, "lower", NEEDS_A_BOUND)
        high, own_high = checked_copies(upper, "upper", NEEDS_A_BOUND)
        if low.ndim and high.ndim and low.shape != high.shape:
            raise ValueError(f"lower has shape {low.shape} but upper has {high.shape}")
        if np.any(low > high):
            raise ValueError("the box is empty: lower must be at most upper")
        self._lower, self._upper, self._arrays = low, high, (own_low, own_high)
        self._shape = low.shape or high.shape or None

    def __repr__(self) -> str:
        return f"Box({self._lower}, {self._upper})"

    def _definition(self) -> tuple[object, ...]:
        return self._lower, self._upper

    def _oracle(self, space: Space, delta: float) -> Oracle:
        return BoxOracle(self, space)

    def _diameter(self, shape: tuple[int, ...]) -> float:
        return float(np.linalg.norm(np.broadcast_to(self._upper - self._lower, shape)))


class BoxOracle(ProjectingOracle, RowwiseOracle):
    """Each entry of the best atom is one of its two bounds."""

    def __init__(self, box: Box, space: Space) -> None:
        super().__init__(box, space)
        backend, reshape = self.backend, self.backend.xp.reshape
        self.lower = reshape(
            on_backend(box._lower, box._arrays[0], "lower", backend), (-1,)
        )
        self.upper = reshape(
            on_backend(box._upper, box._arrays[1], "upper", backend), (-1,)
        )

    def minimizers(self, directions: Array) -> Array:
        return self.backend.xp.where(directions >= 0, self.lower, self.upper)

    def plain_set(self, wide: Backend) -> ConvexSet:
        bounds = self.domain._lower.ravel(), self.domain._upper.ravel()
        return formulas.Box(*map(wide.from_host, bounds))

    def project(self, z: Array) -> ProjectedPoint:
        return onto_box(z, self.lower, self.upper, self.backend)

    def diagonal_scaling(self, weights: Array) -> Array:
        return weights

    def bounds(self) -> tuple[Array, Array]:
        return self.lower, self.upper

    def to_dual(self, x: Array) -> Array:
        return mirror.logit(x, self.lower, self.upper, self.backend)

    def from_dual(self, u: Array) -> Array:
        return mirror.sigmoid(u, self.lower, self.upper, self.backend)

    def decompose(self, x: np.ndarray) -> decomposition.ConvexDecomposition:
        box = self.domain
        return decomposition.of_box(x, box._lower.ravel(), box._upper.ravel())

    def spans(self, x: Vector, rtol: float) -> bool:
        has_interior = bool(np.all(self.domain._lower < self.domain._upper))
        return has_interior or spans_by_lmo(self, x, rtol)
