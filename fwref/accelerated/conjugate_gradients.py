"""The preconditioned conjugate gradient method."""

from collections.abc import Callable

from fwref.backend import Array


def conjugate_gradients(
    times: Callable[[Array, Array], Array],
    precondition: Callable[[Array], tuple[Array, Array] | None],
    residual: Array,
    most_steps: int,
) -> tuple[Array, bool]:
    """Solve A x = residual. Return x, and whether A has looked positive definite.

    ``precondition(r)`` returns None to stop. Otherwise it returns the preconditioned
    residual z, and a companion vector. Each direction p is a sum of such z, and
    ``times(p, q)`` returns A p, given the same sum q of their companions. So A may hold
    the inverse of a matrix J without ever applying it, if each z is J times its
    companion.
    """
    x = p = q = 0 * residual
    size = float("inf")
    for _ in range(most_steps):
        if (found := precondition(residual)) is None:
            break
        z, companion = found
        size, size_before = float(residual @ z), size
        if not size > 0:
            break
        p, q = z + size / size_before * p, companion + size / size_before * q
        image = times(p, q)
        if not (curvature := float(p @ image)) > 0:
            return x, False
        x, residual = x + size / curvature * p, residual - size / curvature * image
    return x, True
