"""Mirror maps: coordinates in which the boundary of a set is infinitely far away.

A gradient step in them changes a tiny entry by a factor, which suits an entropy. All
work along the last axis, and keep points strictly inside the set.
"""

from collections.abc import Callable

from fwref.engine.backend import Array, Backend


def log_weights(x: Array, backend: Backend, at_most: bool = False) -> Array:
    """Return log x for x in the unit simplex, or with `at_most` log(x / (1 − Σx))."""
    logs = backend.xp.log(backend.clip(x, backend.eps**2, 1.0))
    if not at_most:
        return logs
    return logs - backend.xp.log(backend.clip(1 - backend.row_sum(x), backend.eps, 1.0))


def softmax(u: Array, backend: Backend, at_most: bool = False) -> Array:
    """Invert `log_weights`."""
    xp, top = backend.xp, backend.row_max(u)
    top = backend.positive_part(top) if at_most else top
    odds = xp.exp(u - top) + backend.eps**2
    # A few ulps of slack keep the rounded sum below 1.
    slack = xp.exp(-top) + 4 * backend.eps if at_most else 0.0
    return odds / (backend.row_sum(odds) + slack)


def logit(x: Array, lower: Array, upper: Array, backend: Backend) -> Array:
    """Return log((x − lower) / (upper − x)), kept finite at the bounds."""
    xp, (low_gap, high_gap) = backend.xp, _min_distances(lower, upper, backend)
    return xp.log(xp.maximum(x - lower, low_gap) / xp.maximum(upper - x, high_gap))


def sigmoid(u: Array, lower: Array, upper: Array, backend: Backend) -> Array:
    """Invert `logit`."""
    xp, (low_gap, high_gap) = backend.xp, _min_distances(lower, upper, backend)
    distance = (upper - lower) / (1 + xp.exp(abs(u)))
    from_lower = lower + xp.maximum(distance, low_gap)
    x = xp.where(u < 0, from_lower, upper - xp.maximum(distance, high_gap))
    return xp.minimum(xp.maximum(x, lower), upper)


def _min_distances(lower: Array, upper: Array, backend: Backend) -> list[Array]:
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
