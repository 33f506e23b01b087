"""The preconditioned conjugate gradient method."""

from collections.abc import Callable

from fwref.engine.backend import Array
from fwref.engine.deadline import check_time


def conjugate_gradients(
    times: Callable[[Array, Array], Array],
    precondition: Callable[[Array], tuple[Array, Array] | None],
    residual: Array,
    max_steps: int,
) -> tuple[Array, bool]:
    """Solve A x = residual. Return x, and whether A has looked positive definite.

    ``precondition(r)`` returns None to stop. Otherwise it returns the preconditioned
    residual z, and a companion vector. Each direction p is a sum of such z, and
    ``times(p, q)`` returns A p, given the same sum q of their companions. So A may hold
    the inverse of a matrix J without ever applying it, if each z is J times its
    companion.
    """
    x = p = q = 0 * residual
    rz = float("inf")
    for _ in range(max_steps):
        check_time()
        if (preconditioned := precondition(residual)) is None:
            break
        z, companion = preconditioned
        rz, previous_rz = float(residual @ z), rz
        if not rz > 0:
            break
        p, q = z + rz / previous_rz * p, companion + rz / previous_rz * q
        Ap = times(p, q)
        if not (curvature := float(p @ Ap)) > 0:
            return x, False
        x, residual = x + rz / curvature * p, residual - rz / curvature * Ap
    return x, True
