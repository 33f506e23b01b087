"""A Newton step on each problem's face of a simplex or a box.

The free entries are gathered first, so a system is no larger than the largest face.
Gathered arrays have an entry in each row, and a problem in each column.
"""

from math import inf
from typing import NamedTuple

from fwref.backend import Array, Backend
from fwref.batch.constraint_forms import Bounds
from fwref.batch.elimination import descent
from fwref.batch.rows import gather

# From this size on, it pays to try leaving many entries at once.
_LARGE_FACE = 10


class Face(NamedTuple):
    """Each problem's point, its free entries, and whether it is the best on them."""

    w: Array
    is_free: Array
    is_settled: Array


class Model(NamedTuple):
    """f near w. `H` is (problems or 1, size, size), and `signs` turn its axes."""

    g: Array
    H: Array
    signs: Array = None


class Reach(NamedTuple):
    """How much a step may take of the model's step, and of the way to a bound."""

    of_step: Array
    of_room: Array


class Gathered:
    """The first `counts` entries of each row, in the order of `keys`."""

    def __init__(self, keys: Array, counts: Array, backend: Backend) -> None:
        xp, (rows, size) = backend.xp, keys.shape
        self._backend, self._order = backend, xp.argsort(keys, axis=1, stable=False)
        self.size = min(backend.rounded_size(max(2, int(xp.max(counts)))), size)
        self._rows = backend.arange(rows)
        self.indices = xp.reshape(
            xp.reshape(self._order[:, : self.size].T, (-1,)), (self.size, rows)
        )  # which lays each row out in one piece
        self._places = self.indices + size * self._rows
        self.is_free = backend.cast(backend.arange(self.size))[:, None] < counts[:, 0]

    def of(self, array: Array) -> Array:
        """Those entries of each row."""
        return gather(array, self._places, self._backend)

    def model(self, model: Model) -> tuple[Array, Array]:
        """The gradient and the Hessian on them."""
        shared, size, _ = model.H.shape
        starts = size * (self.indices if shared == 1 else self._places)
        H = gather(model.H, starts[:, None, :] + self.indices, self._backend)
        if model.signs is not None:
            signs = self.of(model.signs)
            H = H * signs * signs[:, None, :]
        return self.of(model.g), H

    def put_back(self, face: Face, w: Array, is_blocked: Array) -> Face:
        """The face with these entries, less those that have reached a bound."""
        backend, xp, rows = self._backend, self._backend.xp, self._rows.shape[0]
        ranks = xp.argsort(self._order, axis=1, stable=False)
        is_among = ranks < self.size
        places = xp.where(is_among, ranks, 0) * rows + self._rows[:, None]
        is_free = gather(self.is_free & ~is_blocked, places, backend) & is_among
        w = xp.where(is_among, gather(w, places, backend), face.w)
        return Face(w, is_free, ~xp.any(is_blocked, axis=0)[:, None])


def simplex_step(
    face: Face, model: Model, reach: Reach, backend: Backend, may_enter: bool = True
) -> Face:
    """w ≥ 0 with Σ w = 1. A settled face first takes in the entries most downhill."""
    xp, w = backend.xp, face.w
    counts, keys = backend.row_sum(backend.cast(face.is_free)), 0.0 * w
    if may_enter:
        slopes = model.g - backend.row_dot(w, model.g)
        enters = backend.cast((slopes < 0) & ~face.is_free & face.is_settled)
        keys = enters * slopes
        keys = keys / (backend.tiny**2 - 2 * backend.row_sum(keys))  # above −1
        most = 1 + xp.floor(backend.positive_part(counts - 6) / 2)
        counts = counts + xp.minimum(backend.row_sum(enters), most)
    # The heaviest entry comes first, and pays for the changes of the others.
    part = Gathered(xp.where(face.is_free, -1 - w, keys), counts, backend)
    if part.size == 1:  # the simplex is a point
        return face
    (g, H), w = part.model(model), part.of(w)
    diagonal = _diagonal(H, backend)
    floor = _floor(diagonal[1:, :] + diagonal[0, :], g[1:, :] - g[0, :], 1.0, backend)
    g, H, first = (
        g[1:, :] - g[0, :],
        H[1:, 1:, :] - H[1:, :1, :],
        H[0, 1:, :] - H[0, 0, :],
    )
    H -= first
    d = descent(H, g, part.is_free[1:, :], floor, backend)
    whole = xp.concat([-xp.sum(d, axis=0, keepdims=True), d])
    room = xp.where(whole < 0, w / -whole, inf)
    t = _best_step(H, g, d, xp.min(room, axis=0), reach, backend)
    is_blocked = room <= t
    y = backend.positive_part(w + t * whole) * backend.cast(~is_blocked)
    if part.size > _LARGE_FACE:
        far = backend.positive_part(w + reach.of_step[:, 0] * whole)
        far = far / xp.sum(far, axis=0)
        is_better = _gain(H, g, (far - w)[1:, :], backend) > _gain(H, g, t * d, backend)
        is_better = is_better & (reach.of_room[:, 0] == 1)
        y = xp.where(is_better, far, y)
        is_blocked = xp.where(is_better, (far == 0) & part.is_free, is_blocked)
    return part.put_back(face, y / xp.sum(y, axis=0), is_blocked)


def box_step(
    face: Face, model: Model, reach: Reach, bounds: Bounds, backend: Backend
) -> Face:
    """A settled face first frees all entries whose slope leads into the box."""
    xp, w, g = backend.xp, face.w, model.g
    leads_in = ((g < 0) & (w < bounds.upper)) | ((g > 0) & (w > bounds.lower))
    free = backend.cast(face.is_free | (leads_in & face.is_settled))
    part = Gathered(-free, backend.row_sum(free), backend)
    (g, H), w = part.model(model), part.of(w)
    lower, upper = (gather(bound, part.indices, backend) for bound in bounds)
    sides = xp.where(upper > lower, upper - lower, 1.0)
    floor = _floor(_diagonal(H, backend), g, sides, backend)
    d = descent(H, g, part.is_free, floor, backend)
    walls = xp.where(d < 0, lower, upper)
    room = xp.where(d != 0, (walls - w) / d, inf)
    t = _best_step(H, g, d, xp.min(room, axis=0), reach, backend)

    def clipped(t: Array) -> Array:
        inside = xp.minimum(xp.maximum(w + t * d, lower), upper)
        return xp.where(room <= t, walls, inside)

    gain = _gain(H, g, clipped(t) - w, backend)
    for far in reach.of_step[:, 0], reach.of_step[:, 0] / 4:
        other = _gain(H, g, clipped(far) - w, backend)
        is_better = (other > gain) & (reach.of_room[:, 0] == 1)
        t, gain = xp.where(is_better, far, t), xp.where(is_better, other, gain)
    return part.put_back(face, clipped(t), room <= t)


def _diagonal(H: Array, backend: Backend) -> Array:
    size = H.shape[0]
    return abs(backend.xp.reshape(H, (size * size, -1))[:: size + 1, :])


def _floor(diagonal: Array, g: Array, sides: Array, backend: Backend) -> Array:
    """Less curvature than this is rounding, or would send a step far outside."""
    return backend.eps * (4 * diagonal + abs(g) / sides) + backend.tiny


def _bend(H: Array, d: Array, backend: Backend) -> Array:
    return backend.xp.sum(backend.xp.sum(H * d, axis=1) * d, axis=0)


def _gain(H: Array, g: Array, d: Array, backend: Backend) -> Array:
    return -backend.xp.sum(g * d, axis=0) - _bend(H, d, backend) / 2


def _best_step(
    H: Array, g: Array, d: Array, room: Array, reach: Reach, backend: Backend
) -> Array:
    """At full reach it is 1, unless a bound is nearer or a pivot was changed."""
    xp, bend = backend.xp, _bend(H, d, backend)
    best = xp.where(bend > 0, -xp.sum(g * d, axis=0) / bend, room)
    t = xp.minimum(reach.of_step[:, 0] * best, reach.of_room[:, 0] * room)
    return xp.where((t > 0) & (t < inf), t, 0.0)
