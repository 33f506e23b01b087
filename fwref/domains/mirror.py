"""Mirror maps: coordinates in which the boundary of a set is infinitely far away.

A gradient step in them changes a tiny entry by a factor, which suits an entropy. All
work along the last axis, and keep points strictly inside the set.
"""

from collections.abc import Callable

from fwref.backend import Array, Backend


def log_weights(x: Array, backend: Backend, at_most: bool = False) -> Array:
    """Map the unit simplex to its dual. With `at_most`, the slack is one more entry."""
    logs = backend.xp.log(backend.clip(x, backend.eps**2, 1.0))
    if not at_most:
        return logs
    return logs - backend.xp.log(backend.clip(1 - backend.row_sum(x), backend.eps, 1.0))


def softmax(u: Array, backend: Backend, at_most: bool = False) -> Array:
    """Invert `log_weights`."""
    xp, top = backend.xp, backend.row_max(u)
    top = backend.positive_part(top) if at_most else top
    odds = xp.exp(u - top) + backend.eps**2
    slack = xp.exp(-top) + 4 * backend.eps if at_most else 0.0
    return odds / (backend.row_sum(odds) + slack)


def logit(x: Array, lower: Array, upper: Array, backend: Backend) -> Array:
    """Map a box to its dual."""
    xp, (above, below) = backend.xp, _least_distances(lower, upper, backend)
    return xp.log(xp.maximum(x - lower, above) / xp.maximum(upper - x, below))


def sigmoid(u: Array, lower: Array, upper: Array, backend: Backend) -> Array:
    """Invert `logit`."""
    xp, (above, below) = backend.xp, _least_distances(lower, upper, backend)
    distance = (upper - lower) / (1 + xp.exp(abs(u)))
    from_lower = lower + xp.maximum(distance, above)
    x = xp.where(u < 0, from_lower, upper - xp.maximum(distance, below))
    return xp.minimum(xp.maximum(x, lower), upper)


def _least_distances(lower: Array, upper: Array, backend: Backend) -> list[Array]:
    """Return how near to each bound x can be without being rounded onto it."""
    eps, width = backend.eps, upper - lower
    return [
        backend.xp.where(width > 0, eps * (abs(bound) + eps * width), 1.0)
        for bound in (lower, upper)
    ]


def on_eigenvalues(
    change: Callable[[Array], Array], flat: Array, n: int, backend: Backend
) -> Array:
    """Apply a function to the eigenvalues of flattened symmetric n × n matrices."""
    M = backend.xp.reshape(flat, (*flat.shape[:-1], n, n))
    values, E = backend.eigh((M + M.mT) / 2)
    M = (E * change(values)[..., None, :]) @ E.mT
    return backend.xp.reshape((M + M.mT) / 2, flat.shape)
