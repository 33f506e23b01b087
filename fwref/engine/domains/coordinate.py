"""Sets whose atoms are multiples of unit vectors: the ℓ1 ball and the simplex."""

import math
from abc import abstractmethod
from dataclasses import dataclass, field

import numpy as np

from fwref.engine.backend import ArrayLike
from fwref.engine.domains.base import FeasibleSet
from fwref.engine.domains.coordinate_oracle import (
    CoordinateOracle,
    L1Oracle,
    SimplexOracle,
)
from fwref.engine.domains.protocols import SparseAtom
from fwref.engine.errors import check_count, check_number
from fwref.engine.vectors import Space


class CoordinateSet(FeasibleSet):
    """A set whose atoms each have one entry."""

    radius: float

    def __post_init__(self) -> None:
        self.radius = check_number("radius", self.radius, "(0, inf)")

    @abstractmethod
    def _oracle(self, space: Space, delta: float) -> CoordinateOracle: ...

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
        oracle = self._oracle(vector.space, 1.0)
        indices, values = oracle.best_entries(slopes, np.arange(slopes.size), count)
        return [
            SparseAtom([j], [value])
            for j, value in zip(indices.tolist(), values.tolist(), strict=True)
        ]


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

    def _oracle(self, space: Space, delta: float) -> CoordinateOracle:
        return L1Oracle(self, space)

    def _diameter(self, shape: tuple[int, ...]) -> float:
        return 2 * self.radius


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

    def _oracle(self, space: Space, delta: float) -> CoordinateOracle:
        return SimplexOracle(self, space)

    def _diameter(self, shape: tuple[int, ...]) -> float:
        return self.radius * (math.sqrt(2) if math.prod(shape) > 1 else self.at_most)
