"""The box."""

import numpy as np

from fwref.backend import Array, ArrayLike
from fwref.domains import lottery
from fwref.domains.base import RowwiseSet
from fwref.domains.mirror import Mirror, of_box
from fwref.domains.nearest import Nearest, onto_box
from fwref.domains.outlines import Bounds
from fwref.domains.placed import Placed
from fwref.domains.span import spans
from fwref.errors import NEEDS_A_BOUND
from fwref.vectors import Space, Vector


class Box(RowwiseSet):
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

    _projects = True

    def __init__(self, lower: ArrayLike, upper: ArrayLike) -> None:
        self._lower = Placed(lower, "lower", if_infinite=NEEDS_A_BOUND)
        self._upper = Placed(upper, "upper", if_infinite=NEEDS_A_BOUND)
        low, high = self._lower.host, self._upper.host
        if low.ndim and high.ndim and low.shape != high.shape:
            raise ValueError(f"lower has shape {low.shape} but upper has {high.shape}")
        if np.any(low > high):
            raise ValueError("the box is empty: lower must be at most upper")
        self._shape = low.shape or high.shape or None
        self._arrays = lower, upper

    def __repr__(self) -> str:
        return f"Box({self._lower.host}, {self._upper.host})"

    def _definition(self) -> tuple[object, ...]:
        return self._lower.host, self._upper.host

    def _bounds(self, space: Space) -> list[Array]:
        backend = space.backend
        return [
            backend.xp.reshape(each.on(backend), (-1,))
            for each in (self._lower, self._upper)
        ]

    def _minimizer(self, gradient: Array, space: Space) -> Array:
        return space.backend.xp.where(gradient >= 0, *self._bounds(space))

    def _outline(self, space: Space) -> Bounds:
        zeros = space.backend.zeros(space.size)
        return Bounds(*(bound + zeros for bound in self._bounds(space)))

    def _outward(self, z: Vector) -> Array:
        lower, upper = self._bounds(z.space)
        return z.flat() - (lower + upper) / 2

    def _contains(self, x: Vector, rtol: float) -> bool:
        return bool(self._outline(x.space).holds(x.flat(), rtol, x.space.backend)[0])

    def _project(self, z: Array, space: Space) -> Nearest:
        lower, upper = self._bounds(space)
        return onto_box(z, lower, upper, space.backend)

    def _evened(self, weights: Array, space: Space) -> Array:
        return weights

    def _mirror(self, space: Space) -> Mirror:
        lower, upper = self._bounds(space)
        return of_box(lower, upper, space.backend)

    def _lottery(self, x: np.ndarray) -> lottery.Lottery:
        return lottery.of_box(x, self._lower.host.ravel(), self._upper.host.ravel())

    def _spans(self, x: Vector, rtol: float) -> bool:
        return bool(np.all(self._lower.host < self._upper.host)) or spans(self, x, rtol)

    def _diameter(self, shape: tuple[int, ...]) -> float:
        sides = np.broadcast_to(self._upper.host - self._lower.host, shape)
        return float(np.linalg.norm(sides))
