"""What a user's own set must offer, and what it may return."""

from typing import NamedTuple, Protocol, runtime_checkable

from fwref.engine.backend import Array, ArrayLike


class SparseAtom(NamedTuple):
    """An atom with few non-zero entries, for an LMO to return in place of an array.

    A step toward it then reads only those columns of a linear model's data.

    Parameters
    ----------
    indices : int or array_like of int
        Positions in the flattened x. The values of a repeated one add up.
    values : float or array_like
        The entry at each.

    Examples
    --------
    >>> import fwref
    >>> def simplex(gradient):
    ...     return fwref.SparseAtom([gradient.argmin()], [1.0])
    >>> f = fwref.Quadratic([[2.0, 0.0], [0.0, 2.0]], [0.0, 0.0])
    >>> fwref.minimize(f, simplex).x.round(6)
    array([0.5, 0.5])
    """

    indices: ArrayLike
    values: ArrayLike


@runtime_checkable
class Domain(Protocol):
    """A bounded convex set. Any object with a method `lmo` is one.

    It may have more, which fwref then uses.

    ``contains(x) -> bool``
        Whether x lies in the set, up to rounding. `x0` and the answer are held to it.
    ``diameter(shape) -> float``
        The largest distance between two of its points.
    ``project(x) -> array``
        The nearest point of the set, with which ``method="auto"`` is much faster.
    ``best_atoms(gradient, count) -> list``
        Up to `count` atoms with the least ⟨gradient, s⟩, which the corrective method
        adds at once.
    ``shape``
        The shape of its points, so that a run needs no `x0`.
    """

    def lmo(self, gradient: Array) -> Array | SparseAtom:
        """Return an atom s that minimizes ⟨gradient, s⟩."""
