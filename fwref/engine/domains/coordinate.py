"""Sets whose atoms are multiples of unit vectors: the ℓ1 ball and the simplex."""

import math
from abc import abstractmethod
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fwref.certificates import formulas
from fwref.certificates.verify import ConvexSet
from fwref.engine.backend import Array, ArrayLike, Backend
from fwref.engine.domains import decomposition, mirror
from fwref.engine.domains.base import FeasibleSet
from fwref.engine.domains.capabilities import RadiusOracle, StandardForm
from fwref.engine.domains.oracle import Answer, RowAnswers
from fwref.engine.domains.projections import ProjectedPoint, onto_l1_ball, onto_simplex
from fwref.engine.domains.protocols import SparseAtom
from fwref.engine.domains.screen import screen_for
from fwref.engine.errors import check_count, check_number
from fwref.engine.vectors import Entries, Space, Vector
from fwref.engine.vectors.atoms import Atoms, CoordinateAtoms, Mixture
from fwref.engine.vectors.basis import Basis, EntryBasis

# A working set grows in proportion to its size. From one atom, this saves four passes.
FEWEST_NEW_ATOMS = 16
Weights = dict[tuple[int, float], float]  # by the index and the value of an atom


class CoordinateOracle(RadiusOracle):
    """The best atom lies on the coordinate with the largest `score`."""

    has_origin: bool  # whether 0 is feasible

    def __init__(self, domain: Any, space: Space) -> None:
        super().__init__(domain, space)
        self.screen = screen_for(space.operator, self.score)

    @abstractmethod
    def score(self, slopes: Array) -> Array:
        """Return −⟨gradient, s⟩ / radius for the best atom s on each coordinate."""

    @abstractmethod
    def atom_value(self, slope: float) -> float:
        """Return the entry of the best atom on a coordinate that has this slope."""

    @abstractmethod
    def _add_spare_weight(self, weights: Weights, x: np.ndarray) -> None:
        """Bring the sum of `weights` up to 1, without changing their mixture x."""

    def minimize_linear(self, direction: Vector) -> Answer:
        """Return the best atom, from a few entries of the gradient if screening can."""
        found = self.screen and self.screen.best_entry(direction.coordinates())
        if not found:
            slopes = direction.flat()
            found = self.backend.best_entry(self.score(slopes), slopes)
        j, slope = found
        value = self.atom_value(slope)
        atom = Vector(direction.space, Entries({j if value else 0: value}))
        return Answer(atom.remember_inner(direction, value * slope))

    def solve_rows(self, directions: Array) -> RowAnswers:
        """Return the best atom for each row of `directions`, as dense rows."""
        backend = self.backend
        best = backend.xp.argmax(self.score(directions), axis=-1, keepdims=True)
        if_positive, if_negative = self.atom_value(1), self.atom_value(-1)
        chosen = backend.cast(backend.arange(self.space.size) == best)
        if if_positive == if_negative:
            return if_positive * chosen, 0.0
        # A slope of exactly 0 must get the same atom as in `solve`.
        zero_is_negative = self.atom_value(0) == if_negative
        is_positive = directions > 0 if zero_is_negative else directions >= 0
        values = if_negative + (if_positive - if_negative) * backend.cast(is_positive)
        return chosen * values + 0.0, 0.0  # the sum turns −0.0 into 0.0

    def gauge(self, x: Vector) -> float:
        return float(self.backend.total(abs(x.flat()))) / self.radius

    def best_entries(
        self, slopes: np.ndarray, among: np.ndarray, count: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the indices and values of the `count` best atoms, best first.

        `slopes` is the gradient. Only the coordinates listed in `among` compete.
        """
        scores = self.score(slopes[among])
        best = np.argpartition(-scores, min(count, scores.size) - 1)[:count]
        best = among[best[np.lexsort((best, -scores[best]))]]
        is_negative = (slopes[best] > 0) & self.is_symmetric
        return best, np.where(is_negative, -self.radius, self.radius)

    def least_weights(self, x: np.ndarray) -> Weights:
        """Return the weight |xⱼ| / radius of the atom of each nonzero entry of x."""
        support = np.flatnonzero(x != 0 if self.is_symmetric else x > 0)
        values = np.copysign(self.radius, x[support]).tolist()
        atoms = zip(support.tolist(), values, strict=True)
        return dict(zip(atoms, (abs(x[support]) / self.radius).tolist(), strict=True))

    def atoms_of(self, x: Vector) -> Mixture:
        point = self.backend.to_float64(x.flat())
        weights = self.least_weights(point)
        self._add_spare_weight(weights, point)
        atoms = CoordinateAtoms(x.space, list(weights))
        alpha = self.backend.padded_from_host([*weights.values()], atoms.capacity)
        return Mixture(atoms, alpha)

    def are_own(self, atoms: Atoms) -> bool:
        if atoms.holds_any or not isinstance(atoms, CoordinateAtoms):
            return False
        own_values = {self.atom_value(slope) for slope in (-1, 1)}
        return set(map(atoms.value, atoms.slots())) <= own_values

    def working_set(
        self, gradient: Vector, x: Vector, growth: int = 1
    ) -> tuple[Basis, np.ndarray]:
        """Return the atoms of x and the best others, and x's weights on them.

        Up to `growth` new atoms join for each atom of x, or `FEWEST_NEW_ATOMS` if that
        is more. The origin joins too, if it is feasible.
        """
        point, slopes = (self.backend.to_host(each.flat()) for each in (x, gradient))
        support = np.flatnonzero(point != 0 if self.is_symmetric else point > 0)
        values = np.sign(point[support], dtype=np.float64) * self.radius
        weights = point[support] / values

        # An atom leads downhill if it scores above x. Near the end few do, and the
        # others would only enlarge the Hessian.
        score_of_x = -(slopes[support] @ point[support]) / self.radius
        scores = self.score(slopes)
        candidates = np.flatnonzero(scores > score_of_x)
        new_count = max(FEWEST_NEW_ATOMS, min(growth * support.size, candidates.size))
        total_count = support.size + new_count
        # Selecting from a shortlist is much faster than selecting from all.
        if candidates.size < total_count:
            candidates = np.flatnonzero(scores > score_of_x - abs(score_of_x) / 2)
        if candidates.size < total_count:
            candidates = np.arange(point.size)
        best, best_values = self.best_entries(slopes, candidates, total_count)
        new = np.flatnonzero(~(point[best] * best_values > 0))[:new_count]
        indices = np.append(support, best[new])
        values = np.append(values, best_values[new])
        weights = np.append(weights, np.zeros(new.size))
        if self.has_origin:
            # Over a few atoms the optimum may lie inside, wherever the true one is.
            indices, values = np.append(indices, 0), np.append(values, 0.0)
            weights = np.append(weights, max(0.0, 1 - weights.sum()))
        return EntryBasis(x.space, indices, values), weights / weights.sum()


class L1Oracle(CoordinateOracle):
    """The atoms are ± radius times the unit vectors."""

    is_symmetric = has_origin = True

    def score(self, slopes: Array) -> Array:
        return abs(slopes)

    def atom_value(self, slope: float) -> float:
        return -self.radius if slope > 0 else self.radius

    def plain_set(self, wide: Backend) -> ConvexSet:
        return formulas.LpBall(1, self.radius)

    def project(self, z: Array) -> ProjectedPoint:
        return onto_l1_ball(z, self.radius, self.backend)

    def decompose(self, x: np.ndarray) -> decomposition.ConvexDecomposition:
        return decomposition.of_sparse(x, self.radius, 1)

    def _add_spare_weight(self, weights: Weights, x: np.ndarray) -> None:
        spare, j = 1 - abs(x).sum() / self.radius, int(abs(x).argmax())
        if spare > self.rtol:
            for atom in (j, self.radius), (j, -self.radius):
                weights[atom] = weights.get(atom, 0.0) + spare / 2


class SimplexOracle(CoordinateOracle):
    """The atoms are radius times the unit vectors, and with `at_most` also 0."""

    def __init__(self, domain: Any, space: Space) -> None:
        super().__init__(domain, space)
        self.has_origin = domain.at_most

    def score(self, slopes: Array) -> Array:
        return -slopes

    def atom_value(self, slope: float) -> float:
        return 0.0 if self.has_origin and slope >= 0 else self.radius

    def plain_set(self, wide: Backend) -> ConvexSet:
        return formulas.Simplex(self.radius, self.has_origin)

    def project(self, z: Array) -> ProjectedPoint:
        return onto_simplex(z, self.radius, self.backend, self.has_origin)

    def bounds(self) -> tuple[Array, Array]:
        return self.backend.zeros(1), self.backend.zeros(1) + np.inf

    def offers(self, protocol: type[Any]) -> Any:
        # With the origin, the sum is bounded and not fixed, as the standard form needs.
        is_missing = protocol is StandardForm and self.has_origin
        return None if is_missing else super().offers(protocol)

    def to_dual(self, x: Array) -> Array:
        return mirror.log_weights(x / self.radius, self.backend, self.has_origin)

    def from_dual(self, u: Array) -> Array:
        return self.radius * mirror.softmax(u, self.backend, self.has_origin)

    def decompose(self, x: np.ndarray) -> decomposition.ConvexDecomposition:
        return decomposition.of_simplex(x, self.radius)

    def _add_spare_weight(self, weights: Weights, x: np.ndarray) -> None:
        if self.has_origin and (spare := 1 - sum(weights.values())) > self.rtol:
            weights[0, 0.0] = spare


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
