"""What every feasible set offers."""

from abc import ABC, abstractmethod
from typing import Any, Protocol

from fwref.backend import Array, Backend, adopt, backend_of
from fwref.errors import check_count
from fwref.vectors import Dense, Space, Vector
from fwref.vectors.atoms import Atoms, DenseAtoms


class QuickOracle(Protocol):
    """An approximate LMO, which may learn from the earlier steps of its run."""

    def best_atom(self, gradient: Vector) -> Vector:
        """A good atom."""

    def try_harder(self) -> None:
        """Spend more from now on."""


class Domain(ABC):
    """The convex hull of a bounded set of atoms. It holds no state of a run."""

    # Whether -s is an atom whenever s is.
    _is_symmetric = False
    # Whether the atoms are finitely many.
    _is_polytope = True
    # Whether a user wrote the LMO, so that it may be approximate, or wrong.
    _is_users = False
    # The shape of its points if it knows one, and the arguments that tell the backend.
    _shape: Any = None
    _arrays: tuple[Any, ...] = ()
    # All atoms as the rows of a host matrix, if the set was given so.
    _listed: Any = None

    def lmo(self, gradient: Array) -> Array:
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

    def __call__(self, gradient: Array) -> Array:
        """Return `lmo(gradient)`, so that a domain serves wherever a callable does."""
        return self.lmo(gradient)

    def contains(self, x: Array) -> bool:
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

    def diameter(self, shape: int | tuple[int, ...] | None = None) -> float:
        """Return the largest Euclidean distance between two points of the set.

        Parameters
        ----------
        shape : int or tuple of int, optional
            The shape of x, unless the set knows it.

        Returns
        -------
        float
        """
        if shape is None and self._shape is None:
            raise ValueError(f"shape is needed, since {self!r} does not know it")
        shape = self._shape if shape is None else as_shape(shape)
        self._check_shape(shape, "shape")
        return self._diameter(shape)

    def _diameter(self, shape: tuple[int, ...]) -> float:
        raise NotImplementedError(f"the diameter of {self!r} has no closed form")

    def _vector(self, value: Any, name: str) -> Vector:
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

    @abstractmethod
    def _best_atom(self, gradient: Vector) -> Vector:
        """The LMO."""

    def _quick_oracle(self, space: Space) -> QuickOracle | None:
        """A cheaper LMO for the steps of one run, if the exact one is costly."""
        return None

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

    def _sure_weights(self, x: Any) -> dict[tuple[int, float], float]:
        """The weights that coordinate atoms have however a host x is split."""
        return {}

    def _size(self, x: Vector) -> float | None:
        """x's norm or trace as a multiple of the radius, if the set has one."""
        return None

    def _fitted(self, x: Vector) -> Vector:
        """Scale a point into the set, if it is not well inside and that is simple."""
        size = self._size(x)
        if not size or self._contains(x, slack(x.space.backend) / 8):
            return x
        return x.space.afresh(1 / size * x)

    def _takes_over(self, atoms: Atoms, slots: list[int]) -> bool:
        """Whether the active set of an earlier run can serve in this set."""
        return isinstance(atoms, DenseAtoms) and all(
            self._contains(atoms.atom(slot), slack(atoms.backend)) for slot in slots
        )

    def _decompose(self, x: Vector) -> tuple[Atoms, Array]:
        """Write x as atoms and their weights. Any feasible point can serve as one."""
        backend, atoms = x.space.backend, DenseAtoms(x.space)
        slot = atoms.slot_of(x)
        return atoms, backend.set_at(backend.zeros(atoms.capacity), slot, 1.0)


class ArrayDomain(Domain):
    """A set whose atoms are plain arrays."""

    @abstractmethod
    def _minimizer(self, gradient: Array, space: Space) -> Array:
        """The LMO, on flat arrays."""

    def _best_atom(self, gradient: Vector) -> Vector:
        space = gradient.space
        return Vector(space, Dense(self._minimizer(gradient.flat(), space)))


def as_shape(shape: Any) -> tuple[int, ...]:
    """Check the argument `shape`, which may be one number."""
    sides = shape if isinstance(shape, tuple | list) else [shape]
    return tuple(check_count("shape", side, 1) for side in sides)


def slack(backend: Backend) -> float:
    """How far outside a set, relative to its size, rounding may have left a point."""
    return 1e-12 if backend.dtype_name == "float64" else 1e-5
