"""A Newton step on each problem's face of a simplex or a box.

The free entries are gathered first, so a system is no larger than the largest face.
FreeEntries arrays have an entry in each row, and a problem in each column.
"""

from math import inf
from typing import NamedTuple

from fwref.backend import Array, Backend
from fwref.batch.constraint_forms import Bounds
from fwref.batch.elimination import newton_direction
from fwref.batch.rows import gather

# From this size on, it pays to try leaving many entries at once.
_LARGE_FACE = 10


class FacePoint(NamedTuple):
    """Each problem's point, its free entries, and whether it is optimal on its face."""

    w: Array
    is_free: Array
    is_settled: Array


class LocalModel(NamedTuple):
    """The gradient and Hessian of f at w. `signs` flip the Hessian's axes.

    `H` has the shape (problems, size, size), or (1, size, size) if all share it.
    """

    g: Array
    H: Array
    signs: Array = None


class StepLimits(NamedTuple):
    """The shares that a step may take of the Newton step and of the way to a bound."""

    of_step: Array
    of_room: Array


class FreeEntries:
    """Selects each problem's free entries: the first `counts`, sorted by `keys`."""

    def __init__(self, keys: Array, counts: Array, backend: Backend) -> None:
        xp, (rows, size) = backend.xp, keys.shape
        self._backend, self._order = backend, xp.argsort(keys, axis=1, stable=False)
        self.size = min(backend.rounded_size(max(2, int(xp.max(counts)))), size)
        self._rows = backend.arange(rows)
        flat = xp.reshape(self._order[:, : self.size].T, (-1,))  # a contiguous copy
        self.indices = xp.reshape(flat, (self.size, rows))
        self._places = self.indices + size * self._rows
        self.is_free = backend.cast(backend.arange(self.size))[:, None] < counts[:, 0]

    def of(self, array: Array) -> Array:
        """Return the selected entries of an array, with a column for each problem."""
        return gather(array, self._places, self._backend)

    def model(self, model: LocalModel) -> tuple[Array, Array]:
        """Return the model's gradient and Hessian on the selected entries."""
        shared, size, _ = model.H.shape
        starts = size * (self.indices if shared == 1 else self._places)
        H = gather(model.H, starts[:, None, :] + self.indices, self._backend)
        if model.signs is not None:
            signs = self.of(model.signs)
            H = H * signs * signs[:, None, :]
        return self.of(model.g), H

    def put_back(self, face: FacePoint, w: Array, is_blocked: Array) -> FacePoint:
        """Return `face` with the selected entries set to w, and blocked ones fixed."""
        backend, xp, rows = self._backend, self._backend.xp, self._rows.shape[0]
        ranks = xp.argsort(self._order, axis=1, stable=False)
        is_among = ranks < self.size
        places = xp.where(is_among, ranks, 0) * rows + self._rows[:, None]
        is_free = gather(self.is_free & ~is_blocked, places, backend) & is_among
        w = xp.where(is_among, gather(w, places, backend), face.w)
        return FacePoint(w, is_free, ~xp.any(is_blocked, axis=0)[:, None])


def simplex_step(
    face: FacePoint,
    model: LocalModel,
    limits: StepLimits,
    backend: Backend,
    may_enter: bool = True,
) -> FacePoint:
    """Take an active-set Newton step for each problem on the unit simplex.

    A point that is optimal on its face first frees the entries that lead most downhill.
    """
    xp, w = backend.xp, face.w
    counts, keys = backend.row_sum(backend.cast(face.is_free)), 0.0 * w
    if may_enter:
        slopes = model.g - backend.row_dot(w, model.g)
        enters = backend.cast((slopes < 0) & ~face.is_free & face.is_settled)
        keys = enters * slopes
        keys = keys / (backend.tiny**2 - 2 * backend.row_sum(keys))  # above −1
        # A small face takes in one entry, and a large one may grow by half.
        most = 1 + xp.floor(backend.positive_part(counts - 6) / 2)
        counts = counts + xp.minimum(backend.row_sum(enters), most)
    # The heaviest entry comes first, and pays for the changes of the others.
    part = FreeEntries(xp.where(face.is_free, -1 - w, keys), counts, backend)
    if part.size == 1:  # the simplex is a point
        return face
    (g, H), w = part.model(model), part.of(w)
    diagonal = _diagonal(H, backend)
    first = H[0, 1:, :] - H[0, 0, :]
    g, H = g[1:, :] - g[0, :], H[1:, 1:, :] - H[1:, :1, :]
    H -= first
    floor = _least_curvature(diagonal[1:, :] + diagonal[0, :], g, 1.0, backend)
    d = newton_direction(H, g, part.is_free[1:, :], floor, backend)
    whole = xp.concat([-xp.sum(d, axis=0, keepdims=True), d])
    room = xp.where(whole < 0, w / -whole, inf)
    t = _best_step(H, g, d, xp.min(room, axis=0), limits, backend)
    is_blocked = room <= t
    y = backend.positive_part(w + t * whole) * backend.cast(~is_blocked)
    if part.size > _LARGE_FACE:
        far = backend.positive_part(w + limits.of_step[:, 0] * whole)
        far = far / xp.sum(far, axis=0)
        gain = _decrease(H, g, (far - w)[1:, :], backend)
        is_better = gain > _decrease(H, g, t * d, backend)
        is_better = is_better & (limits.of_room[:, 0] == 1)
        y = xp.where(is_better, far, y)
        is_blocked = xp.where(is_better, (far == 0) & part.is_free, is_blocked)
    return part.put_back(face, y / xp.sum(y, axis=0), is_blocked)


def box_step(
    face: FacePoint,
    model: LocalModel,
    limits: StepLimits,
    bounds: Bounds,
    backend: Backend,
) -> FacePoint:
    """Take an active-set Newton step for each problem within a box.

    A point that is optimal on its face first frees all entries that lead downhill.
    """
    xp, w, g = backend.xp, face.w, model.g
    leads_in = ((g < 0) & (w < bounds.upper)) | ((g > 0) & (w > bounds.lower))
    free = backend.cast(face.is_free | (leads_in & face.is_settled))
    part = FreeEntries(-free, backend.row_sum(free), backend)
    (g, H), w = part.model(model), part.of(w)
    lower, upper = (gather(bound, part.indices, backend) for bound in bounds)
    sides = xp.where(upper > lower, upper - lower, 1.0)
    floor = _least_curvature(_diagonal(H, backend), g, sides, backend)
    d = newton_direction(H, g, part.is_free, floor, backend)
    walls = xp.where(d < 0, lower, upper)
    room = xp.where(d != 0, (walls - w) / d, inf)
    t = _best_step(H, g, d, xp.min(room, axis=0), limits, backend)

    def clipped(t: Array) -> Array:
        inside = xp.minimum(xp.maximum(w + t * d, lower), upper)
        return xp.where(room <= t, walls, inside)

    gain = _decrease(H, g, clipped(t) - w, backend)
    for far in limits.of_step[:, 0], limits.of_step[:, 0] / 4:
        other = _decrease(H, g, clipped(far) - w, backend)
        is_better = (other > gain) & (limits.of_room[:, 0] == 1)
        t, gain = xp.where(is_better, far, t), xp.where(is_better, other, gain)
    return part.put_back(face, clipped(t), room <= t)


def _diagonal(H: Array, backend: Backend) -> Array:
    """Return the absolute diagonal of each matrix in H, which is (q, q, problems)."""
    size = H.shape[0]
    return abs(backend.xp.reshape(H, (size * size, -1))[:: size + 1, :])


def _least_curvature(
    diagonal: Array, g: Array, sides: Array, backend: Backend
) -> Array:
    """Return the curvature below which it is rounding, or a step goes far outside."""
    return backend.eps * (4 * diagonal + abs(g) / sides) + backend.tiny


def _curvature(H: Array, d: Array, backend: Backend) -> Array:
    """Return dᵀHd for each problem."""
    return backend.xp.sum(backend.xp.sum(H * d, axis=1) * d, axis=0)


def _decrease(H: Array, g: Array, d: Array, backend: Backend) -> Array:
    """Return how much each problem's quadratic model falls over the step d."""
    return -backend.xp.sum(g * d, axis=0) - _curvature(H, d, backend) / 2


def _best_step(
    H: Array, g: Array, d: Array, room: Array, limits: StepLimits, backend: Backend
) -> Array:
    """Return the step size along d that minimizes the model, within the limits.

    `room` is the step size at which the first bound is reached.
    """
    xp, curvature = backend.xp, _curvature(H, d, backend)
    best = xp.where(curvature > 0, -xp.sum(g * d, axis=0) / curvature, room)
    t = xp.minimum(limits.of_step[:, 0] * best, limits.of_room[:, 0] * room)
    return xp.where((t > 0) & (t < inf), t, 0.0)
