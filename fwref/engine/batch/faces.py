"""A Newton step on each problem's face of a simplex or a box.

The free entries are gathered first, so a system is no larger than the largest face.
FreeEntries arrays have an entry in each row, and a problem in each column.
"""

from math import inf
from typing import NamedTuple

from fwref.engine.backend import Array, Backend
from fwref.engine.batch.constraint_forms import Bounds
from fwref.engine.batch.elimination import newton_direction
from fwref.engine.batch.rows import gather

# On a face of more entries than this, it pays to try setting many to 0 in one step.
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
    """A step's largest shares of the Newton step and of the way to the first bound."""

    newton_share: Array
    boundary_share: Array


class FreeEntries:
    """Selects each problem's free entries: the first `counts`, sorted by `keys`."""

    def __init__(self, keys: Array, counts: Array, backend: Backend) -> None:
        xp, (rows, size) = backend.xp, keys.shape
        self._backend, self._order = backend, xp.argsort(keys, axis=1, stable=False)
        self.size = min(backend.rounded_size(max(2, int(xp.max(counts)))), size)
        self._rows = backend.arange(rows)
        flat = xp.reshape(self._order[:, : self.size].T, (-1,))  # a contiguous copy
        self.indices = xp.reshape(flat, (self.size, rows))
        self._flat_indices = self.indices + size * self._rows
        self.is_free = backend.cast(backend.arange(self.size))[:, None] < counts[:, 0]

    def of(self, array: Array) -> Array:
        """Return the selected entries of an array, with a column for each problem."""
        return gather(array, self._flat_indices, self._backend)

    def model(self, model: LocalModel) -> tuple[Array, Array]:
        """Return the model's gradient and Hessian on the selected entries."""
        hessians, size, _ = model.H.shape
        row_starts = size * (self.indices if hessians == 1 else self._flat_indices)
        H = gather(model.H, row_starts[:, None, :] + self.indices, self._backend)
        if model.signs is not None:
            signs = self.of(model.signs)
            H = H * signs * signs[:, None, :]
        return self.of(model.g), H

    def put_back(self, face: FacePoint, w: Array, is_blocked: Array) -> FacePoint:
        """Return `face` with the selected entries set to w, in their original order.

        Entries that `is_blocked` marks have reached a bound, and are no longer free. A
        problem with no such entry counts as optimal on its face.
        """
        backend, xp, rows = self._backend, self._backend.xp, self._rows.shape[0]
        ranks = xp.argsort(self._order, axis=1, stable=False)
        is_selected = ranks < self.size
        places = xp.where(is_selected, ranks, 0) * rows + self._rows[:, None]
        is_free = gather(self.is_free & ~is_blocked, places, backend) & is_selected
        w = xp.where(is_selected, gather(w, places, backend), face.w)
        return FacePoint(w, is_free, ~xp.any(is_blocked, axis=0)[:, None])


def simplex_step(
    face: FacePoint,
    model: LocalModel,
    limits: StepLimits,
    backend: Backend,
    may_enter: bool = True,
) -> FacePoint:
    """Return the points after an active-set Newton step on the unit simplex.

    If `may_enter`, a point that is optimal on its face first frees the zero entries
    with the most negative slopes. The step keeps the sum at 1, and stops where an entry
    reaches 0. On a large face, the step that goes on, with negative entries clipped and
    the rest rescaled, is taken instead if it lowers the model more.
    """
    xp, w = backend.xp, face.w
    counts, keys = backend.row_sum(backend.cast(face.is_free)), 0.0 * w
    if may_enter:
        slopes = model.g - backend.row_dot(w, model.g)
        enters = backend.cast((slopes < 0) & ~face.is_free & face.is_settled)
        keys = enters * slopes
        # Scale the keys to above −1, so that they sort after those of free entries.
        keys = keys / (backend.tiny**2 - 2 * backend.row_sum(keys))
        # A small face takes in one entry, and a large one may grow by half.
        max_entering = 1 + xp.floor(backend.positive_part(counts - 6) / 2)
        counts = counts + xp.minimum(backend.row_sum(enters), max_entering)
    # The largest entry comes first. It is eliminated from the model, since it changes
    # by minus the sum of the other entries' changes.
    selection = FreeEntries(xp.where(face.is_free, -1 - w, keys), counts, backend)
    if selection.size == 1:  # the simplex is a point
        return face
    (g, H), w = selection.model(model), selection.of(w)
    diagonal = _diagonal(H, backend)
    first_row = H[0, 1:, :] - H[0, 0, :]
    g, H = g[1:, :] - g[0, :], H[1:, 1:, :] - H[1:, :1, :]
    H -= first_row
    min_curvature = _min_curvature(diagonal[1:, :] + diagonal[0, :], g, 1.0, backend)
    d = newton_direction(H, g, selection.is_free[1:, :], min_curvature, backend)
    direction = xp.concat([-xp.sum(d, axis=0, keepdims=True), d])
    t_bound = xp.where(direction < 0, w / -direction, inf)
    t = _best_step(H, g, d, xp.min(t_bound, axis=0), limits, backend)
    is_blocked = t_bound <= t
    y = backend.positive_part(w + t * direction) * backend.cast(~is_blocked)
    if selection.size > _LARGE_FACE:
        clipped = backend.positive_part(w + limits.newton_share[:, 0] * direction)
        clipped = clipped / xp.sum(clipped, axis=0)
        clipped_decrease = _decrease(H, g, (clipped - w)[1:, :], backend)
        is_better = clipped_decrease > _decrease(H, g, t * d, backend)
        is_better = is_better & (limits.boundary_share[:, 0] == 1)
        y = xp.where(is_better, clipped, y)
        is_blocked = xp.where(is_better, (clipped == 0) & selection.is_free, is_blocked)
    return selection.put_back(face, y / xp.sum(y, axis=0), is_blocked)


def box_step(
    face: FacePoint,
    model: LocalModel,
    limits: StepLimits,
    bounds: Bounds,
    backend: Backend,
) -> FacePoint:
    """Return the points after an active-set Newton step within a box.

    A point that is optimal on its face first frees all entries along which f falls into
    the box. The step stops at the first bound, unless the whole step or a quarter of
    it, clipped to the box, lowers the model more.
    """
    xp, w, g = backend.xp, face.w, model.g
    falls_inward = ((g < 0) & (w < bounds.upper)) | ((g > 0) & (w > bounds.lower))
    free = backend.cast(face.is_free | (falls_inward & face.is_settled))
    selection = FreeEntries(-free, backend.row_sum(free), backend)
    (g, H), w = selection.model(model), selection.of(w)
    lower, upper = (gather(bound, selection.indices, backend) for bound in bounds)
    widths = xp.where(upper > lower, upper - lower, 1.0)
    min_curvature = _min_curvature(_diagonal(H, backend), g, widths, backend)
    d = newton_direction(H, g, selection.is_free, min_curvature, backend)
    bounds_ahead = xp.where(d < 0, lower, upper)
    t_bound = xp.where(d != 0, (bounds_ahead - w) / d, inf)
    t = _best_step(H, g, d, xp.min(t_bound, axis=0), limits, backend)

    def clipped(t: Array) -> Array:
        inside = xp.minimum(xp.maximum(w + t * d, lower), upper)
        return xp.where(t_bound <= t, bounds_ahead, inside)

    decrease = _decrease(H, g, clipped(t) - w, backend)
    for other_t in limits.newton_share[:, 0], limits.newton_share[:, 0] / 4:
        other_decrease = _decrease(H, g, clipped(other_t) - w, backend)
        is_better = (other_decrease > decrease) & (limits.boundary_share[:, 0] == 1)
        t = xp.where(is_better, other_t, t)
        decrease = xp.where(is_better, other_decrease, decrease)
    return selection.put_back(face, clipped(t), t_bound <= t)


def _diagonal(H: Array, backend: Backend) -> Array:
    """Return the absolute diagonal of each matrix in H, which is (q, q, problems)."""
    size = H.shape[0]
    return abs(backend.xp.reshape(H, (size * size, -1))[:: size + 1, :])


def _min_curvature(diagonal: Array, g: Array, widths: Array, backend: Backend) -> Array:
    """Return the smallest curvature that the Newton system may use for each entry.

    A smaller one would be lost in the rounding of the Hessian's `diagonal`, or would
    give a step of over 1/ε times the set's `widths`.
    """
    return backend.eps * (4 * diagonal + abs(g) / widths) + backend.tiny


def _curvature(H: Array, d: Array, backend: Backend) -> Array:
    """Return dᵀHd for each problem."""
    return backend.xp.sum(backend.xp.sum(H * d, axis=1) * d, axis=0)


def _decrease(H: Array, g: Array, d: Array, backend: Backend) -> Array:
    """Return how much each problem's quadratic model falls over the step d."""
    return -backend.xp.sum(g * d, axis=0) - _curvature(H, d, backend) / 2


def _best_step(
    H: Array, g: Array, d: Array, t_bound: Array, limits: StepLimits, backend: Backend
) -> Array:
    """Return the step size along d that minimizes the model, within the limits.

    `step_to_bound` is the step size at which the first bound is reached.
    """
    xp, curvature = backend.xp, _curvature(H, d, backend)
    best = xp.where(curvature > 0, -xp.sum(g * d, axis=0) / curvature, t_bound)
    newton_share, boundary_share = (share[:, 0] for share in limits)
    t = xp.minimum(newton_share * best, boundary_share * t_bound)
    return xp.where((t > 0) & (t < inf), t, 0.0)
