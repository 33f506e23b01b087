"""What every built-in set offers.

The methods with an underscore work on a run's vectors. Only this package calls them:
the rest of fwref asks the run's `Oracle`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fwref.backend import Array, ArrayLike, Backend, adopt, backend_of
from fwref.domains import lottery
from fwref.domains.mirror import Mirror
from fwref.domains.nearest import Nearest
from fwref.domains.outlines import Outline
from fwref.errors import check_shape
from fwref.vectors import Dense, Space, Vector

# An atom for each row, and on the host the shortfall of each, or of all alike.
RowAnswers = tuple[Array, np.ndarray | float]


@dataclass(slots=True)
class Answer:
    """An atom, and how much lower ⟨gradient, s⟩ might be for the best one."""

    atom: Vector
    shortfall: float = 0.0


class FeasibleSet(ABC):
    """A `Domain`: the hull of a bounded set of atoms. It holds no state of a run."""

    # Whether -s is an atom whenever s is.
    _is_symmetric = False
    # Whether the atoms are finitely many.
    _is_polytope = True
    # Whether it has `_project`.
    _projects = False
    # Whether `_contains` is a whole test.
    _can_tell = True
    # Whether we wrote all of it, so that its LMO is exact.
    _is_trusted = True
    # The shape of its points if it knows one, and the arguments that tell the backend.
    _shape: tuple[int, ...] | None = None
    _arrays: tuple[ArrayLike, ...] = ()
    # All atoms as the rows of a host matrix, if the set was given so.
    _listed: np.ndarray | None = None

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
        with vector.space.backend.active():
            return vector.space.export(self._best_atom(vector))

    def __call__(self, gradient: ArrayLike) -> Array:
        """Return `lmo(gradient)`, so that a domain serves wherever a callable does."""
        return self.lmo(gradient)

    def __eq__(self, other: object) -> bool:
        """Whether both are built-in sets of one kind, with the same arguments."""
        if type(other) is not type(self) or not isinstance(other, FeasibleSet):
            return NotImplemented
        if not type(self).__module__.startswith("fwref.") or not self._definition():
            return self is other  # a subclass may have state that we cannot see
        pairs = zip(self._definition(), other._definition(), strict=True)
        return all(
            np.array_equal(a, b) if isinstance(a, np.ndarray) else a == b
            for a, b in pairs
        )

    def __hash__(self) -> int:
        return hash((type(self), self._shape))

    def _definition(self) -> tuple[Array, ...]:
        """What tells it from others of its kind. A dataclass needs none."""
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
            return self._contains(vector, slack(vector.space.backend))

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
            For `Birkhoff`, `ConvexHull` and `Polytope`, where that is a problem of its
            own, and for a `Product` with such a block.
        """
        vector = self._vector(x, "x")
        space = vector.space
        with space.backend.active():
            nearest = self._project(vector.flat(), space).point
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
            For a `Polytope`, and for a `Product` with a block that has no diameter.
        """
        known = self._shape if shape is None else check_shape("shape", shape)
        if known is None:
            raise ValueError(f"shape is needed, since {self!r} does not know it")
        self._check_shape(known, "shape")
        return self._diameter(known)

    def _diameter(self, shape: tuple[int, ...]) -> float:
        raise NotImplementedError(f"the diameter of {self!r} has no closed form")

    def _vector(self, value: ArrayLike, name: str) -> Vector:
        backend = backend_of(value, *self._arrays, name=name)
        with backend.active():
            array = adopt(value, name, backend, name)
            space = Space(backend, tuple(array.shape))
            self._check_shape(space.shape, name)
            return space.vector(array)

    def _check_shape(self, shape: tuple[int, ...], owner: str) -> None:
        """Raise if the set has no points of this shape."""
        if 0 in shape:
            raise ValueError(f"{owner} must have at least one entry")
        if self._shape not in (None, shape):
            raise ValueError(
                f"the domain holds points of shape {self._shape}, but {owner} has "
                f"shape {shape}"
            )

    def _check_space(self, space: Space, owner: str) -> None:
        """Raise if the set's atoms cannot be vectors of this space."""
        if not space.is_dense:
            raise TypeError(
                "domain must be a NuclearBall, with its own lmo and contains, for "
                "MatrixCompletion"
            )
        self._check_shape(space.shape, owner)

    @abstractmethod
    def _best_atom(self, gradient: Vector) -> Vector:
        """The LMO."""

    def _solve(self, gradient: Vector) -> Answer:
        """The same, with its error."""
        return Answer(self._best_atom(gradient))

    def _new_lmo(self) -> Callable[[Vector], Answer]:
        """`_solve` for one run. Each call may start from what the last one left."""
        return self._solve

    def _solve_rows(self, gradients: Array, space: Space) -> RowAnswers:
        """The LMO for each row of flat gradients."""
        lmo, rows = (
            self._new_lmo(),
            (gradients[i, :] for i in range(gradients.shape[0])),
        )
        answers = [lmo(Vector(space, Dense(row))) for row in rows]
        atoms = space.backend.xp.stack([answer.atom.flat() for answer in answers])
        return atoms, np.array([answer.shortfall for answer in answers])

    def _outline(self, space: Space) -> Outline | None:
        """Its inequalities, if they are of a simple kind."""
        return None

    def _coordinate_atoms(self) -> tuple[list[float], bool] | None:
        """If atoms have one entry: the values that it takes, and whether 0 is one."""
        return None

    def _project(self, z: Array, space: Space) -> Nearest:
        """The projection of a flat z, or of each of its rows."""
        raise NotImplementedError(f"{self!r} has no cheap projection")

    def _evened(self, weights: Array, space: Space) -> Array:
        """Weights for the entries, made equal where that keeps `_project` the same."""
        return 0 * weights + space.backend.row_sum(weights) / space.size

    def _mirror(self, space: Space) -> Mirror | None:
        """Its dual coordinates, if it has any."""
        return None

    def _lottery(self, x: np.ndarray) -> lottery.Lottery:
        """A flat host point as vertices, if the set is a polytope that projects."""
        raise NotImplementedError

    def _best_atoms(self, gradient: Vector, count: int) -> list[Vector]:
        """Up to so many good atoms, if the set can list them."""
        return []

    @abstractmethod
    def _contains(self, x: Vector, rtol: float) -> bool:
        """The feasibility test."""

    def _spans(self, x: Vector, rtol: float) -> bool:
        """Whether x lies in the span of the atoms, as far as the set can tell."""
        return True

    def _outward(self, z: Vector) -> Array | None:
        """A direction in which the atom near z is the farthest, if one is known.

        z itself will do where all atoms are equally far from 0.
        """
        return z.flat()

    def _size(self, x: Vector) -> float | None:
        """x's norm or trace as a multiple of the radius, if the set has one."""
        return None

    def _shrunk(self, x: Vector) -> Vector:
        """A point of the set that is like x, if that is simple; or else x."""
        size = self._size(x)
        if size and size > 0:
            return x.space.afresh(1 / size * x)
        if self._projects:
            return Vector(x.space, Dense(self._project(x.flat(), x.space).point))
        return x


class ArraySet(FeasibleSet):
    """A set whose atoms are plain arrays."""

    @abstractmethod
    def _minimizer(self, gradient: Array, space: Space) -> Array:
        """The LMO, on flat arrays."""

    def _best_atom(self, gradient: Vector) -> Vector:
        space = gradient.space
        return Vector(space, Dense(self._minimizer(gradient.flat(), space)))


class RowwiseSet(ArraySet):
    """One whose `_minimizer` also takes many gradients, as rows."""

    def _solve_rows(self, gradients: Array, space: Space) -> RowAnswers:
        return self._minimizer(gradients, space), 0.0


def slack(backend: Backend) -> float:
    """How far outside a set, relative to its size, rounding may have left a point."""
    return 1e-12 if backend.dtype_name == "float64" else 1e-5
