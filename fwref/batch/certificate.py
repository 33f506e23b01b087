"""The rounding error of each problem's gap, which its certificate must allow for."""

from functools import cache
from typing import NamedTuple

import numpy as np

from fwref.backend import Array
from fwref.batch.objectives.base import Problems
from fwref.batch.oracle import RowOracle
from fwref.batch.rows import Points, read
from fwref.objectives.noise import Noise

# The number of random perturbations of x. One alone may miss the gradient's error.
_JITTERS = 4


class Certificates(NamedTuple):
    """What is known of the gaps' accuracy, as host arrays with an entry a problem."""

    rounding: np.ndarray  # of the gap
    rounding_scale: np.ndarray  # the sum of the sizes of the gap's terms
    scale_at_x: np.ndarray  # how much f would change if x changed by its own size


def certify(
    f: Problems, here: Points, s: Array, oracle: RowOracle, tol: np.ndarray
) -> Certificates:
    """Estimate the rounding error of each problem's Frank-Wolfe gap ⟨∇f(x), x − s⟩.

    The gradient's error is sampled by evaluating it again with each entry of x
    perturbed by a relative ±ε. One sample gives a rough bound. Where that is not far
    below `tol`, the gap is computed again for several perturbed gradients, and its
    largest change is taken. Only there is `scale_at_x` given; elsewhere it is 0.
    """
    backend, (x, _, g, _) = f.objective.backend, here
    xp, dot, d = backend.xp, backend.row_dot, s - x

    def gradient_change(factors: Array) -> Array:
        """Return how the gradient changes when x grows by these relative amounts."""
        change = f.at(x + factors * x, here).gradient - g
        # f may be undefined just outside the set.
        return xp.where(xp.isfinite(change), change, 0.0)

    def sample_error(seed: int) -> Array:
        signs = _signs(x.shape[1], seed)
        return gradient_change(backend.from_host(backend.eps * signs))

    errors = [sample_error(0)]
    terms = dot(abs(g), abs(d)), dot(abs(g), abs(x))
    rough = dot(abs(errors[0]), abs(d) + abs(x))
    size, size_at_x, rough = read(backend, tol.size, *terms, rough)
    sum_rounding = Noise(backend.eps).of_gap(size)
    # A rough estimate will do where it is a thousandth of the tolerance.
    if not (needs_care := 1000 * (sum_rounding + rough) > tol).any():
        return Certificates(sum_rounding + rough, size + size_at_x, 0 * size)
    # An error of the gradient can make another atom the best, so ask the LMO again.
    errors += map(sample_error, range(1, _JITTERS))
    perturbed = (oracle.perturbed(g, k * error) for error in errors for k in (-2, 2))
    gap_changes = [dot(each, x - oracle.lmo(each)[0]) + dot(g, d) for each in perturbed]
    h = backend.eps**0.5
    sensitivity = abs(dot(g, x)) + abs(dot(gradient_change(-h), x)) / h
    scale_at_x, *gap_changes = read(backend, tol.size, sensitivity, *gap_changes)
    rounding = np.maximum(sum_rounding, np.abs(gap_changes).max(axis=0))
    rounding = np.where(needs_care, rounding, sum_rounding + rough)
    return Certificates(rounding, size + size_at_x, scale_at_x * needs_care)


@cache
def _signs(size: int, seed: int) -> np.ndarray:
    """Return a reproducible vector of random signs."""
    return np.sign(np.random.default_rng(seed).standard_normal(size))
