"""The linear minimization oracle (LMO) that a set makes for one run."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fwref.certificates.verify import ConvexSet
from fwref.engine.backend import Array, ArrayLike, Backend
from fwref.engine.backend.arrays import HOST, widened
from fwref.engine.deadline import check_time
from fwref.engine.domains.atom_record import AtomRecord
from fwref.engine.vectors import Dense, Space, Vector, inner

# An atom for each row, and on the host the error bound of each, or of all alike.
RowAnswers = tuple[Array, np.ndarray | float]
# It gives the atoms and weights of a convex combination.
Weighted = Callable[[], Iterable[tuple[Vector, float]]]


@dataclass(slots=True)
class Answer:
    """An atom s, and a bound on how much lower ⟨gradient, s⟩ is for the best atom."""

    atom: Vector
    error: float = 0.0


class Claim(NamedTuple):
    """Points and their set as the verifier takes them, and the way to its arrays."""

    domain: ConvexSet
    rows: Array
    wide: Backend
    widen: Callable[[Array], Array]


class Oracle(ABC):
    """The paper's `domain`. A subclass supplies `minimize_linear` and `plain_set`.

    What only some sets can do is in the protocols of `capabilities.py`.
    """

    is_symmetric = False  # whether −s is an atom whenever s is
    is_polytope = True  # whether the atoms are finitely many
    span = False  # whether the feasible set is the atoms' span, and not their hull
    tests_membership = True  # False if `contains` can only take a point on trust
    has_free_gap = True  # False if `lmo` is a quick approximation of `best`
    delta = 1.0  # the share of the true gap that `best` is sure to find
    is_verified_on_host = False  # whether `plain_set` takes only NumPy arrays
    accuracy = 0.0  # an error of `solve` that is too small to matter, if one is known

    def __init__(self, domain: Any, space: Space) -> None:
        self.domain, self.space, self.backend = domain, space, space.backend
        self.rtol, self._n_calls = feasibility_rtol(space.backend), 0
        # The last gradient that `best` was asked about, and its answer.
        self.last: tuple[Vector, Answer] | None = None

    @property
    def projection_work(self) -> float:
        """About how many operations a projection takes, if the set has one."""
        return 10.0 * self.space.size  # a sort, and a few passes

    def __str__(self) -> str:
        return f"{self.domain!r:.80}"

    @abstractmethod
    def minimize_linear(self, direction: Vector) -> Answer:
        """Find an atom s that minimizes ⟨direction, s⟩. Call it through `solve`."""

    def solve(self, direction: Vector) -> Answer:
        """Make one call of the LMO."""
        self.count_call()
        return self.minimize_linear(direction)

    def count_call(self) -> None:
        """Count a call of the LMO that is about to be made, if there is time for it."""
        check_time()
        self._n_calls += 1

    @property
    def n_calls(self) -> int:
        """How often the LMO has been called."""
        return self._n_calls

    @abstractmethod
    def plain_set(self, wide: Backend) -> ConvexSet:
        """Describe the set to the verifier, in the float64 arrays of `wide`."""

    @cached_property
    def _plain(self) -> tuple[ConvexSet, Backend]:
        on_host = self.is_verified_on_host or self.backend.compiles
        wide = HOST if on_host else widened(self.backend)
        return self.plain_set(wide), wide

    @property
    def basis(self) -> str:
        """What the verifier's bound for this set rests on."""
        return self._plain[0].basis

    def claim_rows(self, rows: Array) -> Claim:
        """Hand some flat points to the verifier."""
        domain, wide = self._plain
        return Claim(domain, rows, wide, lambda a: wide.converted(a, self.backend))

    def claim(self, x: Vector, mixture: Weighted | None = None) -> Claim:
        """Hand x to the verifier. `mixture` is a witness that it is feasible."""
        return self.claim_rows(x.flat()[None, :])

    def contains_rows(self, rows: Array, rtol: float) -> np.ndarray:
        """Return for each flat point whether it is feasible, to a relative `rtol`."""
        domain, _, wide, widen = self.claim_rows(rows)
        return wide.to_host(domain.violation(widen(rows))) <= rtol

    def contains(self, x: Vector, rtol: float) -> bool:
        """Return whether x is feasible, up to a relative error of `rtol`."""
        return bool(self.contains_rows(x.flat()[None, :], rtol)[0])

    def start_record(self) -> AtomRecord | None:
        """Record the LMO's atoms from now on, if only they can prove x feasible."""
        return None

    def require(self, tol: float) -> None:
        """Note the gap to reach, most of which an error of `solve` must leave free."""
        self.accuracy = tol / 8  # the method's own margin and rounding need the rest

    def solve_rows(self, directions: Array) -> RowAnswers:
        """Call `solve` for each row of an array of flat directions."""
        rows = (directions[i, :] for i in range(directions.shape[0]))
        answers = [self.solve(Vector(self.space, Dense(row))) for row in rows]
        atoms = self.backend.xp.stack([answer.atom.flat() for answer in answers])
        return atoms, np.array([answer.error for answer in answers])

    def best(self, gradient: Vector) -> Answer:
        """Call `solve`, unless this is the same gradient as last time."""
        last = self.last
        if last is None or last[0] is not gradient:
            last = self.last = gradient, self.solve(gradient)
        return last[1]

    def lmo(self, gradient: Vector | ArrayLike) -> Vector:
        """Return an atom s that minimizes ⟨gradient, s⟩, well enough for a step."""
        if type(gradient) is not Vector:
            gradient = self.space.as_vector(gradient, "the argument of lmo")
        return self.best(gradient).atom

    def gap(self, gradient: Vector, x: Vector) -> float:
        """Return the Frank-Wolfe gap of x, or over a span the matching pursuit gap."""
        best = self.best(gradient)
        at_x = 0.0 if self.span else inner(gradient, x)
        return max(0.0, at_x - inner(gradient, best.atom)) + best.error

    def try_harder(self) -> None:  # noqa: B027
        """Make `lmo` more accurate, because a method has stopped too early on it."""

    def admissible(self, direction: Vector) -> Vector:
        """Adjust a direction that is no gradient, so that `solve` can take it."""
        return direction

    def offers(self, protocol: type[Any]) -> Any:
        """Return an object with the methods of this protocol, or else None."""
        # Python remembers the answer for a class, but not for an instance.
        return self if issubclass(type(self), protocol) else None


class RowwiseOracle(Oracle):
    """An oracle in closed form, which handles many directions as easily as one."""

    @abstractmethod
    def minimizers(self, directions: Array) -> Array:
        """Return the best atom for each flat direction along the last axis."""

    def minimize_linear(self, direction: Vector) -> Answer:
        return Answer(Vector(self.space, Dense(self.minimizers(direction.flat()))))

    def solve_rows(self, directions: Array) -> RowAnswers:
        return self.minimizers(directions), 0.0


def feasibility_rtol(backend: Backend) -> float:
    """Return how far outside a set, relative to its size, rounding may leave a point.

    That is the rounding of a sum of thousands of atoms in float64, or 100 in float32.
    """
    return 1e-12 if backend.dtype_name == "float64" else 1e-5


def probe(oracle: Oracle, direction: Vector) -> Vector:
    """Call the LMO on a direction that is not a gradient of f, and return its atom.

    The direction is first made one that a user's LMO can take: see `admissible`.
    """
    return oracle.solve(oracle.admissible(direction)).atom


def other_atoms(oracle: Oracle, gradient: Vector) -> Iterator[Vector]:
    """Yield a few atoms spread over the set: the worst one, then three random ones."""
    yield probe(oracle, -gradient)
    for seed in range(3):
        noise = oracle.backend.random(gradient.flat().shape[0], seed)
        yield probe(oracle, Vector(oracle.space, Dense(noise)))
