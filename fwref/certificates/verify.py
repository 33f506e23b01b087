"""Join an objective and a set into a verdict on x.

Each row of an array is one flat point, so a single problem is a batch of one.
"""

from collections.abc import Callable, Iterable
from math import inf, nan
from typing import Any, NamedTuple, Protocol

import numpy as np
from array_api_compat import array_namespace, device

Array = Any
EPS = float(np.finfo(np.float64).eps)
# The rounding error of an inner product in units of ε. Its terms' errors mostly cancel.
ULPS_OF_SUM = 4
# An error this many times below what it is compared with is not measured more closely.
_FAR_BELOW = 1000


class FirstOrder(NamedTuple):
    """f, its gradient, and how far `value` may lie above f, given its intercept."""

    value: Array
    gradient: Array
    excess: Array = 0.0


class Bound(NamedTuple):
    """⟨G, x⟩ − m, the rounding error of m, and an atom at which ⟨G, s⟩ is about m."""

    gap: Array
    error: Array
    atom: Array


class ConvexSet(Protocol):
    """A set, as the verifier knows it. Its arrays are float64."""

    @property
    def basis(self) -> str: ...
    def violation(self, x: Array) -> Array: ...
    def bound(self, G: Array, x: Array) -> Bound: ...


class Verdict(NamedTuple):
    """Each row's f, gap, the gap's rounding error, and violation of the set."""

    value: Array
    gap: Array
    rounding: Array
    violation: Array


def verify(
    objective: Callable[[Array], FirstOrder],
    domain: ConvexSet,
    x: Array,
    widen: Callable[[Array], Array],
    tol: Array,
    nudges: Iterable[Array],
) -> Verdict:
    """Compute f, the gap and the violation of x.

    `widen` converts an array like x to float64. `nudges` are changes of x by a rounding
    error. What they do to the gradient shows its own rounding, which is measured only
    as closely as it matters beside the gap and `tol`.
    """
    at_x = objective(x)
    eps = float(array_namespace(at_x.gradient).finfo(at_x.gradient.dtype).eps)
    value, G, point = widen(at_x.value), widen(at_x.gradient), widen(x)
    xp = array_namespace(point)
    is_point = xp.isfinite(dot(point, point * 0))
    is_finite = is_point & xp.isfinite(value + dot(G, G * 0))
    if not xp.all(is_finite):  # a solver or a factorization would raise
        G, point = xp.where(is_finite[:, None], G, 0.0), _finite_or(point, 0.0)
    gap, error, atom = domain.bound(G, point)
    size = dot(abs(G), abs(point - atom))
    rounding = ULPS_OF_SUM * eps * size
    matters = xp.maximum(gap, gap * 0 + tol) / _FAR_BELOW
    for nudge in nudges:
        # f may be undefined just outside the set.
        nudged = _finite_or(widen(objective(x + nudge).gradient), G)
        change = dot(abs(nudged - G), abs(point) + abs(atom))
        if is_large := bool(xp.any(change > matters)):
            change = abs(positive(domain.bound(nudged, point).gap) - positive(gap))
        # One sample may miss the worst case, so it counts twice.
        rounding = xp.maximum(rounding, 2 * change)
        if not is_large and xp.any(change > 0):
            break
    if domain.basis == "lmo":
        # No atom of a right LMO is worse than a feasible x, beyond their rounding.
        terms, extent = size + dot(abs(G), abs(point)), xp.max(abs(point), axis=1)
        noise = eps**0.5 * terms + eps**0.75 * xp.sum(abs(G), axis=1) * extent
        is_finite = is_finite & (gap >= -noise)
    if not isinstance(at_x.excess, float):
        gap = gap + widen(at_x.excess)
    # Just outside the set the gap is negative, which makes up for an error in m.
    rounding = rounding + positive(error - positive(-gap))
    gap = xp.where(is_finite, positive(gap), nan)
    violation = xp.where(is_point, positive(domain.violation(point)), inf)
    return Verdict(value, gap, rounding, violation)


def dot(a: Array, b: Array) -> Array:
    """Return the inner product of each pair of rows."""
    if isinstance(a, np.ndarray):  # this is several times as fast for short rows
        return np.einsum("...j,...j->...", a, b)
    return array_namespace(a).sum(a * b, axis=-1)


def positive(a: Array) -> Array:
    """Return max(a, 0), in which NaN stays NaN."""
    return array_namespace(a).where(a < 0, 0.0, a)


def columns(like: Array) -> Array:
    """Return 0, 1, 2, ... for the columns of an array, on its device."""
    return array_namespace(like).arange(like.shape[-1], device=device(like))


def _finite_or(a: Array, other: Array) -> Array:
    xp = array_namespace(a)
    return xp.where(xp.isfinite(a), a, other)
