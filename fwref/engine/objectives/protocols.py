"""What a user's own objective or loss must offer. Ours offer the same."""

from typing import Protocol, runtime_checkable

from fwref.engine.backend import Array


@runtime_checkable
class Objective(Protocol):
    """A smooth function with its gradient. Any object with these methods is one.

    It may also have `shape`, the shape of x, so that a run needs no `x0`;
    ``lipschitz()``, a Lipschitz constant of the gradient, for ``step="fixed"``; and
    ``hessp(x, v)``, as the argument of `minimize`.

    Examples
    --------
    >>> import fwref
    >>> class Norm:
    ...     shape = (2,)
    ...     def __call__(self, x): return x @ x
    ...     def gradient(self, x): return 2 * x
    >>> fwref.minimize(Norm(), fwref.Simplex()).x.round(6)
    array([0.5, 0.5])
    """

    def __call__(self, x: Array) -> float:
        """Return f(x)."""

    def gradient(self, x: Array) -> Array:
        """Return the gradient of f at x, in the shape of x."""


@runtime_checkable
class Loss(Protocol):
    """The loss of a prediction z for a target y, for `LinearModel`.

    Any object with these methods is one. They work entry by entry, on arrays of the
    data's library. It may also have ``curvature(z, y)``, the second derivative in z.
    Without it, Newton's method takes a finite difference of `derivative`.
    """

    def value(self, z: Array, y: Array) -> Array:
        """Return the loss of each prediction."""

    def derivative(self, z: Array, y: Array) -> Array:
        """Return the derivative of the loss in each prediction z."""
