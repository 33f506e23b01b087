"""The rounding error of each problem's gap, which its certificate must allow for."""

from functools import cache
from typing import NamedTuple

import numpy as np

from fwref.backend import Array
from fwref.batch.objectives.base import Problems
from fwref.batch.oracle import RowOracle
from fwref.batch.rows import Points, read
from fwref.objectives.noise import Noise

# Random changes of x's last bits. One alone may miss the gradient's error by chance.
_JITTERS = 4


class Certificates(NamedTuple):
    """What is known of the gaps' accuracy, as host arrays with an entry a problem."""

    rounding: np.ndarray  # of the gap
    rounding_scale: np.ndarray  # the sum of the sizes of the gap's terms
    scale_at_x: np.ndarray  # how much f would change if x changed by its own size


def certify(
    f: Problems, here: Points, s: Array, oracle: RowOracle, tol: np.ndarray
) -> Certificates:
    """Estimate each gap's rounding error, by changing the last bits of x."""
    backend, (x, _, g, _) = f.objective.backend, here
    xp, dot, d = backend.xp, backend.row_dot, s - x

    def change(factors: Array) -> Array:
        """Return how the gradient changes when x grows by these relative amounts."""
        found = f.at(x + factors * x, here).gradient - g
        return xp.where(xp.isfinite(found), found, 0.0)  # f may end at the set's edge

    def jitter(seed: int) -> Array:
        return change(backend.from_host(backend.eps * _signs(x.shape[1], seed)))

    errors = [jitter(0)]
    terms = dot(abs(g), abs(d)), dot(abs(g), abs(x))
    rough = dot(abs(errors[0]), abs(d) + abs(x))
    size, size_at_x, rough = read(backend, tol.size, *terms, rough)
    least = Noise(backend.eps).of_gap(size)
    # A rough estimate will do where it is a thousandth of the tolerance.
    if not (is_near := 1000 * (least + rough) > tol).any():
        return Certificates(least + rough, size + size_at_x, 0 * size)
    # An error of the gradient can make another atom the best, so ask the LMO again.
    errors += map(jitter, range(1, _JITTERS))
    moved = (oracle.perturbed(g, k * error) for error in errors for k in (-2, 2))
    rises = [dot(each, x - oracle.lmo(each)[0]) + dot(g, d) for each in moved]
    h = backend.eps**0.5
    own_size = abs(dot(g, x)) + abs(dot(change(-h), x)) / h
    scale_at_x, *found = read(backend, tol.size, own_size, *rises)
    rounding = np.maximum(least, np.abs(found).max(axis=0))
    rounding = np.where(is_near, rounding, least + rough)
    return Certificates(rounding, size + size_at_x, scale_at_x * is_near)


@cache
def _signs(size: int, seed: int) -> np.ndarray:
    """Return a reproducible vector of random signs."""
    return np.sign(np.random.default_rng(seed).standard_normal(size))
