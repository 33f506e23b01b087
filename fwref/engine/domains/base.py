"""The public face of the built-in sets."""

from abc import ABC, abstractmethod
from typing import TypeGuard

import numpy as np

from fwref.engine.backend import Array, ArrayLike, Backend, adopt, backend_of
from fwref.engine.backend.arrays import widened
from fwref.engine.domains.capabilities import Projection
from fwref.engine.domains.oracle import Oracle
from fwref.engine.domains.projections import NotProjected
from fwref.engine.errors import check_shape, is_ours, is_overridden
from fwref.engine.vectors import Dense, Space, Vector


class FeasibleSet(ABC):
    """The convex hull of a bounded set of atoms.

    A set holds only its arguments. The work is done by the `Oracle` that it makes for
    each run, so runs can share a set, and a pickle of it holds plain data.
    """

    # The shape of its points, if its arguments tell it.
    _shape: tuple[int, ...] | None = None
    # The arguments that were arrays, which may choose the library and device of a run.
    _arrays: tuple[ArrayLike, ...] = ()

    @abstractmethod
    def _oracle(self, space: Space, delta: float) -> Oracle:
        """Make the oracle of one run. δ matters only where a user's LMO is involved."""

    def lmo(self, gradient: ArrayLike) -> Array:
        """Return an atom s that minimizes ⟨gradient, s⟩.

        Parameters
        ----------
        gradient : array_like

        Returns
        -------
        array
            Of the gradient's shape, library, device and dtype.
        """
        vector = self._vector(gradient, "gradient")
        space = vector.space
        with space.backend.active():
            return space.export(self._oracle(space, delta=1.0).solve(vector).atom)

    def __call__(self, gradient: ArrayLike) -> Array:
        """Return `lmo(gradient)`, so that a domain serves wherever a callable does."""
        return self.lmo(gradient)

    def __eq__(self, other: object) -> bool:
        """Whether both are built-in sets of one kind, with the same arguments."""
        if type(other) is not type(self) or not isinstance(other, FeasibleSet):
            return NotImplemented
        if not is_ours(type(self)) or not self._definition():
            return self is other  # a subclass may have state that we cannot see
        pairs = zip(self._definition(), other._definition(), strict=True)
        return all(
            np.array_equal(a, b) if isinstance(a, np.ndarray) else a == b
            for a, b in pairs
        )

    def __hash__(self) -> int:
        return hash((type(self), self._shape))

    def _definition(self) -> tuple[Array, ...]:
        """Return the arguments that `__eq__` compares. A dataclass has its own."""
        return ()

    def contains(self, x: ArrayLike) -> bool:
        """Return whether x lies in the set, up to the rounding of its dtype.

        Parameters
        ----------
        x : array_like

        Returns
        -------
        bool
        """
        vector = self._vector(x, "x")
        with vector.space.backend.active():
            oracle = self._oracle(vector.space, delta=1.0)
            return oracle.contains(vector, oracle.rtol)

    def project(self, x: ArrayLike) -> Array:
        """Return the point of the set that is nearest to x.

        Parameters
        ----------
        x : array_like

        Returns
        -------
        array

        Raises
        ------
        NotImplementedError
            For `ConvexHull` and `Polytope`, where that is a problem of its own,
            and for a `Product` with such a block.
        ValueError
            If x is so far from `Birkhoff` or `Transport` that float64 overflows.
        """
        vector = self._vector(x, "x")
        space = vector.space
        with space.backend.active():
            projection = self._oracle(space, delta=1.0).offers(Projection)
            if projection is None:
                raise NotImplementedError(f"{self!r} has no cheap projection")
            nearest = _nearest(projection, vector.flat(), space.backend)
            return space.export(Vector(space, Dense(nearest)))

    def diameter(self, shape: int | tuple[int, ...] | None = None) -> float:
        """Return the largest Euclidean distance between two points of the set.

        Parameters
        ----------
        shape : int or tuple of int, optional
            The shape of x, unless the set knows it.

        Returns
        -------
        float

        Raises
        ------
        NotImplementedError
            For a `Polytope`, a `Transport`, a `CappedSimplex` with unequal caps, and a
            `Product` with a block that has no diameter.
        """
        known = self._shape if shape is None else check_shape("shape", shape)
        if known is None:
            raise ValueError(f"shape is needed, since {self!r} does not know it")
        self._check_shape(known, "shape")
        return self._diameter(known)

    def _diameter(self, shape: tuple[int, ...]) -> float:
        raise NotImplementedError(f"the diameter of {self!r} has no closed form")

    def _vector(self, value: ArrayLike, name: str) -> Vector:
        """Check the argument `name`, and wrap it in a space of its own."""
        backend = backend_of(value, *self._arrays, name=name)
        with backend.active():
            array = adopt(value, name, backend, name)
            space = Space(backend, tuple(array.shape))
            self._check_shape(space.shape, name)
            return space.vector(array)

    def _check_shape(self, shape: tuple[int, ...], owner: str) -> None:
        """Raise unless the set has points of the shape of the argument `owner`."""
        if 0 in shape:
            raise ValueError(f"{owner} must have at least one entry")
        if self._shape not in (None, shape):
            raise ValueError(
                f"the domain holds points of shape {self._shape}, but {owner} has "
                f"shape {shape}"
            )


def is_built_in_set(domain: object) -> TypeGuard[FeasibleSet]:
    """Return whether a set is ours, and no subclass has changed what it is."""
    names = "lmo", "__call__", "contains", "project", "best_atoms"
    is_changed = any(is_overridden(domain, name) for name in names)
    return isinstance(domain, FeasibleSet) and not is_changed


def hints_of(
    known: FeasibleSet,
) -> tuple[tuple[int, ...] | None, tuple[ArrayLike, ...]]:
    """Return the shape of x if the set knows it, and the arrays that it was given."""
    return known._shape, known._arrays


def oracle_of(
    known: FeasibleSet, space: Space, owner: str = "x", delta: float = 1.0
) -> Oracle:
    """Make a set's oracle for a space, whose shape the argument `owner` has given."""
    known._check_shape(space.shape, owner)
    return known._oracle(space, delta)


def _nearest(projection: Projection, z: Array, backend: Backend) -> Array:
    """Project z, in float64 if an iterative projection fails in z's own dtype."""
    try:
        return projection.project(z).point
    except (NotProjected, np.linalg.LinAlgError):
        if (wide := widened(backend)) is backend:
            raise ValueError(
                "x is too far from the set to be projected in float64. The projection "
                "of such a point is nearly lmo(-x)"
            ) from None
    point = _nearest(projection.for_backend(wide), wide.converted(z, backend), wide)
    return backend.converted(point, wide)
