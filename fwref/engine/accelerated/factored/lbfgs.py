"""L-BFGS on a sphere, with a diagonal preconditioner."""

from collections.abc import Callable
from functools import partial
from math import sqrt
from typing import NamedTuple

from fwref.engine.accelerated.line_search import armijo_steps, slopes_show_descent
from fwref.engine.backend import Array, Backend
from fwref.engine.objectives import Evaluation

# Each pair is as large as the factors, so the memory is short.
_MEMORY = 6


class SpherePoint(NamedTuple):
    """A point z of the sphere, f there, and a function for its tangent gradient."""

    z: Array
    point: Evaluation
    gradient: Callable[[], Array]


class _Memory:
    """The last steps s and changes y of the gradient, as the rows of S and Y.

    Each loop of the usual two-loop recursion solves a triangular system with the
    matrix R of the products sᵢ · yⱼ, where pair i is no newer than pair j. With R⁻¹ at
    hand, a loop is a few matrix products and never waits for the device. Unused rows
    are 0, and a new pair overwrites the oldest, so no shape changes.
    """

    def __init__(self, backend: Backend, size: int) -> None:
        self._backend, self._count = backend, 0
        self._S, self._Y = (backend.zeros((_MEMORY, size)) for _ in range(2))
        self._inverse = backend.zeros((_MEMORY, _MEMORY))
        self._diagonal = backend.zeros(_MEMORY)  # of R

    def add(self, s: Array, y: Array, sy: float) -> None:
        """Remember a pair, whose inner product `sy` is positive."""
        put, k = self._backend.set_at, self._count % _MEMORY
        self._S, self._Y = put(self._S, k, s), put(self._Y, k, y)
        self._diagonal = put(self._diagonal, k, sy)
        # The oldest pair's column of R⁻¹ is 0 off the diagonal, so clearing its row
        # forgets it. The new column then follows from R⁻¹ R = I.
        inverse = put(self._inverse, k, 0.0)
        column = put(inverse @ (self._S @ y), k, -1.0) / -sy
        self._inverse, self._count = put(inverse.T, k, column).T, self._count + 1

    def times(self, v: Array, initial_inverse: Callable[[Array], Array]) -> Array:
        """Multiply v by the L-BFGS inverse Hessian, which updates `initial_inverse`."""
        minus_rows, shares = self._backend.minus_rows, self._inverse @ (self._S @ v)
        v = initial_inverse(minus_rows(v, shares, self._Y))
        excess = self._Y @ v - self._diagonal * shares
        return minus_rows(v, excess @ self._inverse, self._S)


def descend(
    evaluate: Callable[[Array], SpherePoint],
    z: Array,
    scaling: Array,
    backend: Backend,
    rounding: float,
    is_done: Callable[[int, float], bool],
) -> SpherePoint:
    """Minimize by L-BFGS from z, over the sphere onto which `evaluate` scales z.

    `scaling` is the diagonal preconditioner, and `rounding` the rounding error of f.
    Return the last point, once ``is_done(steps, gradient norm)`` or no step lowers f.
    """
    dot = backend.dot

    def at_step(z: Array, d: Array, gamma: float) -> tuple[float, SpherePoint]:
        trial = evaluate(backend.plus(z, -gamma, d))
        return trial.point.value, trial

    def initial_inverse(v: Array) -> Array:
        # Precondition v, and project it onto the tangent space in the same metric.
        normal = (scaling * here.z)[None, :]
        share = (normal @ v) / (normal @ here.z)
        return theta * backend.minus_rows(scaling * v, share, normal)

    here, theta, steps = evaluate(z), 1.0, 0
    g, memory = here.gradient(), _Memory(backend, z.shape[0])
    gg = float(dot(g, g))
    while not is_done(steps, sqrt(gg)):
        d = memory.times(g, initial_inverse)  # the step goes along −d
        if not (slope := -float(dot(g, d))) < 0:
            break
        along = partial(at_step, here.z, d)
        for _, trial, is_clear in armijo_steps(
            along, here.point.value, slope, rounding
        ):
            new_g = trial.gradient()
            if is_clear or slopes_show_descent(slope, -float(dot(new_g, d))):
                break
        else:
            break
        s, y = trial.z - here.z, new_g - g
        sy, yy, gg = backend.read(dot(s, y), dot(y, scaling * y), dot(new_g, new_g))
        if sy > 0 and yy > 0:
            memory.add(s, y, sy)
            theta = sy / yy
        here, g, steps = trial, new_g, steps + 1
    return here
