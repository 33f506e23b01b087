"""Sets whose atoms are multiples of unit vectors: the ℓ1 ball and the simplex."""

import math
from abc import abstractmethod
from dataclasses import dataclass, field

import numpy as np

from fwref.backend import Array, ArrayLike
from fwref.domains import lottery
from fwref.domains.base import FeasibleSet, RowAnswers
from fwref.domains.mirror import Mirror, of_simplex
from fwref.domains.nearest import Nearest, onto_l1_ball, onto_simplex
from fwref.domains.outlines import Budget
from fwref.domains.protocols import SparseAtom
from fwref.errors import check_count, check_number
from fwref.vectors import Entries, Space, Vector


class CoordinateSet(FeasibleSet):
    """An atom is an index and a value, so its image is one column of A."""

    radius: float
    _projects = True

    def __post_init__(self) -> None:
        self.radius = check_number("radius", self.radius, "(0, inf)")

    @abstractmethod
    def _merit(self, gradient: Array) -> Array:
        """For each coordinate, −⟨gradient, s⟩ / radius for its best atom s."""

    @abstractmethod
    def _atom_value(self, slope: float) -> float:
        """The value of a coordinate's best atom, given the gradient's entry."""

    def _best_atom(self, gradient: Vector) -> Vector:
        backend, slopes = gradient.space.backend, gradient.flat()
        return self._atom(gradient, *backend.best_entry(self._merit(slopes), slopes))

    def _atom(self, gradient: Vector, j: int, slope: float) -> Vector:
        """The best atom on coordinate j, where the gradient's entry is `slope`."""
        value = self._atom_value(slope)
        atom = Vector(gradient.space, Entries({j if value else 0: value}))
        return atom.remember_inner(gradient, value * slope)

    def _solve_rows(self, gradients: Array, space: Space) -> RowAnswers:
        backend, xp = space.backend, space.backend.xp
        best = xp.argmax(self._merit(gradients), axis=-1, keepdims=True)
        uphill, downhill = self._atom_value(1), self._atom_value(-1)
        chosen = backend.cast(backend.arange(space.size) == best)
        if uphill == downhill:
            return uphill * chosen, 0.0
        is_up = gradients > 0 if self._atom_value(0) == downhill else gradients >= 0
        values = downhill + (uphill - downhill) * backend.cast(is_up)
        return chosen * values + 0.0, 0.0  # and no −0.0

    def _outline(self, space: Space) -> Budget:
        return Budget(self.radius, self._holds_origin, self._is_symmetric)

    def _coordinate_atoms(self) -> tuple[list[float], bool]:
        if self._is_symmetric:
            return [self.radius, -self.radius], False
        return [self.radius], self._holds_origin

    def _size(self, x: Vector) -> float:
        return float(x.space.backend.total(abs(x.flat()))) / self.radius

    def best_atoms(self, gradient: ArrayLike, count: int) -> list[SparseAtom]:
        """Return the best atom of each of the `count` best coordinates, best first.

        Parameters
        ----------
        gradient : array_like
        count : int

        Returns
        -------
        list of SparseAtom
        """
        vector = self._vector(gradient, "gradient")
        slopes = vector.space.backend.to_host(vector.flat())
        count = check_count("count", count, 1)
        indices, values = self._best_entries(slopes, np.arange(slopes.size), count)
        return [
            SparseAtom([j], [value])
            for j, value in zip(indices.tolist(), values.tolist(), strict=True)
        ]

    def _best_entries(
        self, gradient: np.ndarray, among: np.ndarray, count: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The indices and values of the best atoms `among` some indices, best first."""
        merits = self._merit(gradient[among])
        best = np.argpartition(-merits, min(count, merits.size) - 1)[:count]
        best = among[best[np.lexsort((best, -merits[best]))]]
        is_negative = (gradient[best] > 0) & self._is_symmetric
        return best, np.where(is_negative, -self.radius, self.radius)

    @property
    def _holds_origin(self) -> bool:
        return self._is_symmetric or self._atom_value(1) == 0

    def _sure_weights(self, x: np.ndarray) -> dict[tuple[int, float], float]:
        support = np.flatnonzero(x != 0 if self._is_symmetric else x > 0)
        entries = x[support]
        atoms = zip(
            support.tolist(), np.copysign(self.radius, entries).tolist(), strict=True
        )
        return dict(zip(atoms, (abs(entries) / self.radius).tolist(), strict=True))

    @abstractmethod
    def _weights(self, x: np.ndarray, rtol: float) -> dict[tuple[int, float], float]:
        """The weight of each atom, by index and value, in a feasible x."""


@dataclass
class L1Ball(CoordinateSet):
    """The ball Σ abs(xᵢ) ≤ radius. Its atoms are ± radius times the unit vectors.

    Parameters
    ----------
    radius : float

    Examples
    --------
    >>> import fwref
    >>> fwref.L1Ball(2.0).lmo([1.0, -3.0, 2.0])
    array([0., 2., 0.])
    """

    radius: float
    _is_symmetric = True

    def _merit(self, gradient: Array) -> Array:
        return abs(gradient)

    def _atom_value(self, slope: float) -> float:
        return -self.radius if slope > 0 else self.radius

    def _contains(self, x: Vector, rtol: float) -> bool:
        return self._size(x) <= 1 + rtol

    def _diameter(self, shape: tuple[int, ...]) -> float:
        return 2 * self.radius

    def _project(self, z: Array, space: Space) -> Nearest:
        return onto_l1_ball(z, self.radius, space.backend)

    def _lottery(self, x: np.ndarray) -> lottery.Lottery:
        return lottery.of_sparse(x, self.radius, 1)

    def _weights(self, x: np.ndarray, rtol: float) -> dict[tuple[int, float], float]:
        weights = self._sure_weights(x)
        # Inside the ball, the weight left over goes to two atoms that cancel.
        spare, j = 1 - np.abs(x).sum() / self.radius, int(np.abs(x).argmax())
        if spare > rtol:
            for atom in (j, self.radius), (j, -self.radius):
                weights[atom] = weights.get(atom, 0.0) + spare / 2
        return weights


@dataclass
class Simplex(CoordinateSet):
    """The simplex x ≥ 0, Σ xᵢ = radius. Its atoms are radius times the unit vectors.

    Parameters
    ----------
    radius : float, optional
    at_most : bool, optional
        Whether the sum may also be smaller, which makes 0 an atom too.

    Examples
    --------
    >>> import fwref
    >>> fwref.Simplex().lmo([3.0, 1.0, 2.0])
    array([0., 1., 0.])
    """

    radius: float = 1.0
    at_most: bool = field(default=False, kw_only=True)

    def _merit(self, gradient: Array) -> Array:
        return -gradient

    def _atom_value(self, slope: float) -> float:
        return 0.0 if self.at_most and slope >= 0 else self.radius

    def _project(self, z: Array, space: Space) -> Nearest:
        return onto_simplex(z, self.radius, space.backend, self.at_most)

    def _mirror(self, space: Space) -> Mirror:
        return of_simplex(self.radius, space.backend, self.at_most)

    def _lottery(self, x: np.ndarray) -> lottery.Lottery:
        return lottery.of_simplex(x, self.radius)

    def _outward(self, z: Vector) -> Array:
        return z.flat() - self.radius / 2

    def _contains(self, x: Vector, rtol: float) -> bool:
        backend, margin = x.space.backend, rtol * self.radius
        least, total = backend.read(backend.xp.min(x.flat()), backend.total(x.flat()))
        excess = total - self.radius
        return least >= -margin and (excess if self.at_most else abs(excess)) <= margin

    def _diameter(self, shape: tuple[int, ...]) -> float:
        return self.radius * (math.sqrt(2) if math.prod(shape) > 1 else self.at_most)

    def _weights(self, x: np.ndarray, rtol: float) -> dict[tuple[int, float], float]:
        weights = self._sure_weights(x)
        if self.at_most and (spare := 1 - sum(weights.values())) > rtol:
            weights[0, 0.0] = spare
        return weights
