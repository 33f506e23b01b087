"""The built-in objectives, by their plain formulas."""

from collections.abc import Callable
from math import inf

from array_api_compat import array_namespace

from .verify import ULPS_OF_SUM, Array, FirstOrder, dot, positive

# It maps predictions z and targets y to each one's loss, and its derivative in z.
Loss = Callable[[Array, Array], tuple[Array, Array]]
Product = Callable[[Array], Array]
# The search for an intercept's far side takes strides that grow by this factor.
_GROWTH = 16


def squared(z: Array, y: Array) -> tuple[Array, Array]:
    """(z − y)² / 2."""
    error = z - y
    return error * error / 2, error


def huber(z: Array, y: Array, xi: float) -> tuple[Array, Array]:
    """Squared up to an error of ξ, and linear beyond."""
    error, where = z - y, array_namespace(z).where
    clipped = where(error > xi, xi, where(error < -xi, -xi, error))
    return clipped * (error - clipped / 2), clipped


def logistic(z: Array, y: Array) -> tuple[Array, Array]:
    """log(1 + exp(−y z)) for y = ±1, in a form that cannot overflow."""
    xp, u = array_namespace(z), -y * z
    small = xp.exp(-abs(u))
    value = xp.where(u > 0, u, 0.0) + xp.log1p(small)
    return value, -y * xp.where(u > 0, 1.0, small) / (1 + small)


def mean_loss(z: Array, y: Array, loss: Loss, shares: Array) -> tuple[Array, Array]:
    """Return Σ shares · loss(z, y) and its gradient in z. `shares` may be a number."""
    xp, (values, slopes) = array_namespace(z), loss(z, y)
    if isinstance(shares, float):
        return shares * xp.sum(values, axis=-1), shares * slopes
    # A sample without weight does not count, even where its loss is infinite.
    values, slopes = (xp.where(shares == 0, 0.0, shares * a) for a in (values, slopes))
    return xp.sum(values, axis=-1), slopes


def quadratic(x: Array, times: Product, c: Array) -> FirstOrder:
    """xᵀQx / 2 + cᵀx, where `times` multiplies by the symmetric Q."""
    Qx = times(x)
    return FirstOrder(dot(x, Qx / 2 + c), Qx + c)


def linear_model(
    x: Array,
    times: Product,
    transposed_times: Product,
    loss: Callable[[Array], tuple[Array, Array]],
    l2: float,
    intercept: Array = None,
) -> FirstOrder:
    """loss(A x + b) + l2/2 ‖x‖², minimized over b if `intercept` claims the best."""
    xp, z = array_namespace(x), times(x)

    def at(b: Array) -> tuple[Array, Array, Array]:
        value, slopes = loss(z + b[:, None])
        return value, xp.sum(slopes, axis=1), slopes

    if intercept is None:
        found = FirstOrder(*loss(z))
    else:
        found = over_intercept(at, intercept, xp.mean(abs(z), axis=1))
    return with_ridge(found._replace(gradient=transposed_times(found.gradient)), x, l2)


def with_ridge(f: FirstOrder, x: Array, l2: float) -> FirstOrder:
    """Add l2/2 ‖x‖²."""
    if not l2:
        return f
    return FirstOrder(f.value + l2 / 2 * dot(x, x), f.gradient + l2 * x, f.excess)


def over_intercept(
    at: Callable[[Array], tuple[Array, Array, Array]], b: Array, size: Array
) -> FirstOrder:
    """Minimize a convex loss over its intercept, given a claim b for the best one.

    ``at(b)`` gives the loss, its slope in b, and its gradient in all else. `size` is
    that of the predictions. A second intercept is found where the slope has the other
    sign. The two gradients are then mixed so that their slopes in b cancel.
    """
    xp, (value, slope, gradient) = array_namespace(b), at(b)
    eps, size = float(xp.finfo(b.dtype).eps), size + abs(b)
    size = xp.where(size > 0, size, 1.0)
    distance = eps**0.5 * size
    while True:
        far = xp.where(slope > 0, b - distance, b + distance)
        far_value, far_slope, far_gradient = at(far)
        is_short = xp.where(slope > 0, far_slope > 0, far_slope < 0) & (slope != 0)
        # A loss that only tends to its infimum has no far side, so the search must end.
        goes_on = is_short & (distance < (1 + size) / eps)
        if not xp.any(goes_on):
            break
        distance = xp.where(goes_on, _GROWTH * distance, distance)
    is_mixed = ~is_short & (slope != 0) & xp.isfinite(far_slope)
    share = slope / xp.where(is_mixed, slope - far_slope, inf)
    change = xp.where(is_mixed[:, None], far_gradient - gradient, 0.0)
    fall = value - far_value + abs(far_slope) * distance
    fall = xp.where(is_short, 1.0, share) * fall
    excess = xp.where(xp.isfinite(fall + far_slope), fall, abs(slope) * distance)
    excess = positive(excess - ULPS_OF_SUM * eps * abs(value))  # f shows no less
    return FirstOrder(value, gradient + share[:, None] * change, excess)
