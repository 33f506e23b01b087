"""Euclidean projections along the last axis, with their derivatives.

The derivative of a projection shows the face that the point lies on: it is 0 across a
flat face, 1 along it, and in between along a curved one.
"""

from collections.abc import Callable
from math import inf
from typing import NamedTuple

from fwref.engine.backend import Array, Backend

# Newton's method needs a few steps, and bisection about as many as a float has bits.
_MOST_ROOT_STEPS = 100
# A norm or a bracket within this many units of the last place cannot get any closer.
_ULPS = 4


class ProjectedPoint(NamedTuple):
    """The projection of z. `derivative(v)` is its Jacobian times v, or each row."""

    point: Array
    derivative: Callable[[Array], Array]


class NotProjected(ArithmeticError):
    """An iterative projection has not converged, because z is too far from the set."""

    def __str__(self) -> str:
        return "the projection did not converge: x is too far from the set"


def project_each_row(
    project: Callable[[Array], ProjectedPoint], z: Array, backend: Backend
) -> ProjectedPoint:
    """Apply a projection that takes one flat point to each row of the matrix z."""
    xp = backend.xp
    found = [project(z[i, ...]) for i in range(z.shape[0])]

    def derivative(v: Array) -> Array:
        rows = [each.derivative(v[..., i, :]) for i, each in enumerate(found)]
        return xp.stack(rows, axis=v.ndim - 2)

    return ProjectedPoint(xp.stack([each.point for each in found]), derivative)


def onto_box(z: Array, lower: Array, upper: Array, backend: Backend) -> ProjectedPoint:
    """Project onto lower ≤ x ≤ upper."""
    x = backend.xp.minimum(backend.xp.maximum(z, lower), upper)
    return ProjectedPoint(x, lambda v: v * backend.cast((lower < z) & (z < upper)))


def onto_simplex(
    z: Array, radius: float, backend: Backend, at_most: bool = False
) -> ProjectedPoint:
    """Project onto x ≥ 0 with Σ x = radius, or with a sum of `at_most` that."""
    xp, ordered = backend.xp, backend.descending(z)
    # Far from the set, the radius would be lost in the rounding of z.
    shift = ordered[..., :1] - backend.clip(ordered[..., :1], -radius, radius)
    sums = backend.running_sum(ordered - shift) - radius
    level = backend.row_max(sums / backend.cast(backend.arange(z.shape[-1]) + 1))
    x = backend.positive_part(z - shift - level)
    x = x * (radius / backend.row_sum(x))
    is_tight = level + shift > 0 if at_most else True
    if at_most:
        x = xp.where(is_tight, x, backend.positive_part(z))
    return ProjectedPoint(
        x, lambda v: _along_face(v, backend.cast(x > 0), is_tight, backend)
    )


def onto_capped_simplex(
    z: Array, cap: Array | float, total: float, backend: Backend, at_most: bool = False
) -> ProjectedPoint:
    """Project onto 0 ≤ x ≤ cap with Σ x = total, or with a sum of `at_most` that.

    The answer is z − level, clipped to the bounds, for the level that gives the sum.
    """
    xp, size = backend.xp, z.shape[-1]
    cap = cap + xp.zeros_like(z)
    # Far from the set, the caps would be lost in the rounding of z. So measure z from
    # the entry at which the caps of the largest ones reach the total.
    order = xp.argsort(-z, axis=-1, stable=False)
    ordered, caps = (xp.take_along_axis(each, order, axis=-1) for each in (z, cap))
    is_needed = backend.running_sum(caps) - caps < total
    pivot = -backend.row_max(xp.where(is_needed, -ordered, -inf))
    widest = backend.row_max(cap)
    near = xp.minimum(xp.maximum(z - pivot, -widest), widest)
    # As the level falls, the sum is linear between the kinks near and near − cap.
    kinks = xp.concat([near, near - cap], axis=-1)
    order = xp.argsort(-kinks, axis=-1, stable=False)
    kinks = xp.take_along_axis(kinks, order, axis=-1)
    slopes = backend.running_sum(2 * backend.cast(order < size) - 1)[..., :-1]
    drops = kinks[..., :-1] - kinks[..., 1:]
    rises = slopes * drops
    missing = total - (backend.running_sum(rises) - rises)
    falls = xp.where(missing >= rises, drops, missing / backend.clip(slopes, 1.0, inf))
    level = kinks[..., :1] - backend.row_sum(xp.where(missing > 0, falls, 0.0))
    x = xp.minimum(backend.positive_part(near - level), cap)
    free = backend.cast((x > 0) & (x < cap))
    # Spread what rounding has left of the sum's error over the free entries.
    excess = (backend.row_sum(x) - total) / backend.clip(
        backend.row_sum(free), 1.0, inf
    )
    x, is_tight = xp.minimum(backend.positive_part(x - free * excess), cap), True
    if at_most:
        clipped = xp.minimum(backend.positive_part(z), cap)
        is_tight = backend.row_sum(clipped) > total
        x = xp.where(is_tight, x, clipped)
        free = xp.where(is_tight, free, backend.cast((z > 0) & (z < cap)))
    return ProjectedPoint(x, lambda v: _along_face(v, free, is_tight, backend))


def _along_face(v: Array, free: Array, is_tight: Array, backend: Backend) -> Array:
    """Project v onto the face: only `free` entries move, and a tight sum stays."""
    v, count = v * free, backend.row_sum(free)
    mean = backend.row_sum(v) / backend.xp.where(count > 0, count, 1.0)
    return v - free * (mean if is_tight is True else mean * backend.cast(is_tight))


def with_signs(sizes: ProjectedPoint, z: Array, backend: Backend) -> ProjectedPoint:
    """Project z onto a set that ignores signs, given the projection `sizes` of |z|."""
    signs = backend.sign(z)
    return ProjectedPoint(
        signs * sizes.point, lambda v: signs * sizes.derivative(signs * v)
    )


def onto_l1_ball(z: Array, radius: float, backend: Backend) -> ProjectedPoint:
    """Project onto ‖x‖₁ ≤ radius."""
    return with_signs(onto_simplex(abs(z), radius, backend, at_most=True), z, backend)


def onto_l2_ball(z: Array, radius: float, backend: Backend) -> ProjectedPoint:
    """Project onto ‖x‖₂ ≤ radius."""
    size = backend.xp.sqrt(backend.row_sum((z / radius) ** 2))
    x = z / backend.clip(size, 1.0, inf)

    def derivative(v: Array) -> Array:
        normal = backend.cast(size > 1) * x / radius
        along = v - normal * backend.row_sum(normal * v)
        return along / backend.clip(size, 1.0, inf)

    return ProjectedPoint(x, derivative)


def onto_lp_ball(z: Array, p: float, radius: float, backend: Backend) -> ProjectedPoint:
    """Project onto ‖x‖ₚ ≤ radius, for 1 < p < ∞.

    In units of the radius, |xᵢ| + λ |xᵢ|^(p−1) = |zᵢ|. Newton's method finds λ within a
    bracket, and for each λ the logarithms of the |xᵢ|.
    """
    xp, eps = backend.xp, backend.eps
    sizes = abs(z) / radius
    is_outside = _norm(sizes, p, backend) > 1
    sizes = xp.where(is_outside, sizes, 2.0)  # any problem that has a root
    high = _norm(sizes, p / (p - 1), backend)
    target = xp.log(xp.maximum(sizes, high * eps**2))
    low, multiplier = 0 * high, high
    for _ in range(_MOST_ROOT_STEPS):
        x, share = _shrink(target, multiplier, p, backend)
        norm = _norm(x, p, backend)
        if not float(xp.max(abs(norm - 1))) > 2 * _ULPS * eps * max(1, 1 / (p - 1)):
            break
        low = xp.where(norm > 1, multiplier, low)
        high = xp.where(norm > 1, high, multiplier)
        # −d log ‖x‖ / d log λ. The power 1 − p of the norm is nearly linear in λ.
        rate = backend.row_sum((x / norm) ** p * share / (1 + (p - 2) * share))
        guess = multiplier * (1 + (norm ** (p - 1) - 1) / ((p - 1) * rate))
        middle = xp.where(low > 0, xp.sqrt(low * high), high / 16)
        multiplier = xp.where(
            (low <= guess) & (guess <= high) & (guess > 0), guess, middle
        )
        if not float(xp.max(1 - low / high)) > _ULPS * eps:
            break
    x = x / norm

    def derivative(v: Array) -> Array:
        slopes = (1 - share) / (1 + (p - 2) * share)
        normal = backend.sign(z) * x ** (p - 1)
        pull = backend.row_sum(slopes * normal * v) / backend.row_sum(
            slopes * normal**2
        )
        return xp.where(is_outside, slopes * (v - normal * pull), v)

    return ProjectedPoint(
        xp.where(is_outside, radius * backend.sign(z) * x, z), derivative
    )


def _shrink(
    target: Array, multiplier: Array, p: float, backend: Backend
) -> tuple[Array, Array]:
    """Solve log(x + λ x^(p−1)) = target. Also return the second term's share."""
    xp, offset = backend.xp, backend.xp.log(multiplier)
    u = xp.minimum(target, (target - offset) / (p - 1))  # above the root: no overshoot
    for _ in range(_MOST_ROOT_STEPS):
        first, second = xp.exp(u - target), xp.exp(offset + (p - 1) * u - target)
        total = first + second
        share, error = second / total, xp.log(total)
        u = u - error / (1 + (p - 2) * share)
        # Convergence is quadratic, so the step just taken has made it exact.
        if not float(xp.max(abs(error))) > backend.eps**0.6:
            break
    return xp.exp(u), share


def _norm(sizes: Array, p: float, backend: Backend) -> Array:
    """Return the ℓp norm of non-negative rows, without overflow."""
    largest = backend.row_max(sizes)
    unit = sizes / backend.xp.where(largest > 0, largest, 1.0)
    return largest * backend.row_sum(unit**p) ** (1 / p)


def by_differences(
    z: Array, project: Callable[[Array], Array], backend: Backend
) -> ProjectedPoint:
    """Apply `project` to each row of z, with a Jacobian by finite differences."""
    xp = backend.xp

    def each_row(array: Array) -> Array:
        rows = xp.reshape(array, (-1, array.shape[-1]))
        found = [project(rows[i, :]) for i in range(rows.shape[0])]
        return xp.reshape(xp.stack(found), array.shape)

    def derivative(v: Array) -> Array:
        reach, length = backend.row_max(abs(z) + abs(x)), backend.row_max(abs(v))
        h = backend.eps**0.5 * xp.where(reach > 0, reach, 1.0)
        h = h / xp.where(length > 0, length, 1.0)
        return (each_row(z + h * v) - x) / h

    x = project(z) if z.ndim == 1 else each_row(z)
    return ProjectedPoint(x, derivative)
