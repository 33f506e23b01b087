"""A user's own set, behind an oracle that copies, checks and doubts what it returns."""

import math
from collections.abc import Callable
from itertools import islice
from typing import Any

import numpy as np

from fwref.certificates import witnessed
from fwref.certificates.composed import RowByRow
from fwref.certificates.verify import ConvexSet
from fwref.engine.backend import Array, ArrayLike, Backend, adopt, call_user
from fwref.engine.domains.atom_record import AtomRecord
from fwref.engine.domains.base import FeasibleSet, is_built_in_set
from fwref.engine.domains.capabilities import (
    AtomRanking,
    ProjectingOracle,
    Projection,
    Retraction,
)
from fwref.engine.domains.oracle import Answer, Claim, Oracle, Weighted, other_atoms
from fwref.engine.domains.projections import ProjectedPoint, by_differences
from fwref.engine.domains.protocols import SparseAtom
from fwref.engine.errors import (
    Failure,
    as_integer,
    check_number,
    check_shape,
    is_overridden,
)
from fwref.engine.vectors import Dense, Entries, Space, Vector, inner

# A sparse atom with more entries is cheaper as an array.
_MAX_SPARSE_ENTRIES = 16
_OPTIONAL = "contains", "diameter", "project", "best_atoms"
_NEEDED_FOR = {Projection: "project", Retraction: "project", AtomRanking: "best_atoms"}


class UserSet(FeasibleSet):
    """A callable ``lmo(gradient) -> atom``, or an object that is a `Domain`."""

    def __init__(self, domain: Any) -> None:
        methods = {name: getattr(domain, name, None) for name in _OPTIONAL}
        methods["lmo"] = getattr(domain, "lmo", domain)
        self._methods: dict[str, Callable[..., Any]] = {
            name: method for name, method in methods.items() if callable(method)
        }
        if isinstance(domain, type) or "lmo" not in self._methods:
            raise TypeError(
                "domain must be a feasible set such as L1Ball(1.0), an object with a "
                f"method lmo, or a callable lmo(gradient) -> atom, got {domain!r:.60}"
            )
        shape = getattr(domain, "shape", None)
        if isinstance(shape, int | tuple | list):
            self._shape = check_shape("domain.shape", shape)

    def __repr__(self) -> str:
        return "your own domain"

    def _oracle(self, space: Space, delta: float) -> Oracle:
        return UserOracle(self, space, delta)

    def _diameter(self, shape: tuple[int, ...]) -> float:
        if "diameter" not in self._methods:
            raise NotImplementedError("your own domain has no method diameter(shape)")
        found = call_user(self._methods["diameter"], shape)
        return check_number("diameter", found, "[0, inf)")


class OverriddenSet(UserSet):
    """A subclass of a built-in set that has changed what the set is."""

    def __init__(self, domain: FeasibleSet) -> None:
        super().__init__(domain)
        self._parent, self._shape, self._arrays = domain, domain._shape, domain._arrays
        if not is_overridden(domain, "lmo") and is_overridden(domain, "__call__"):
            self._methods["lmo"] = domain
        for name in "project", "best_atoms":  # inherited, they are the parent set's
            if not is_overridden(domain, name):
                self._methods.pop(name, None)

    def _oracle(self, space: Space, delta: float) -> Oracle:
        oracle = super()._oracle(space, delta)
        oracle.is_polytope = self._parent._oracle(space, delta).is_polytope
        oracle.tests_membership = is_overridden(self._parent, "contains")
        return oracle

    def _check_shape(self, shape: tuple[int, ...], owner: str) -> None:
        self._parent._check_shape(shape, owner)


def as_domain(domain: Any) -> FeasibleSet:
    """Return a built-in set as it is, and anything else behind an adapter."""
    if is_built_in_set(domain):
        return domain
    return OverriddenSet(domain) if isinstance(domain, FeasibleSet) else UserSet(domain)


def has_points_of_shape(domain: Any, shape: tuple[int, ...]) -> bool:
    """Return whether the set can hold points of this shape."""
    try:
        as_domain(domain)._check_shape(shape, "x")
    except ValueError:
        return False
    return True


class UserOracle(ProjectingOracle):
    """Calls the user's methods, which may be wrong or find only δ of the gap.

    They get copies and their results are copied, so they may change their argument or
    return the same buffer each time.
    """

    def __init__(self, domain: UserSet, space: Space, delta: float) -> None:
        super().__init__(domain, space)
        self._methods, self.delta = domain._methods, delta
        self.tests_membership = "contains" in self._methods
        self._has_seen_negatives = False
        self._record: AtomRecord | None = None

    def start_record(self) -> AtomRecord | None:
        self._record = None if "contains" in self._methods else AtomRecord(self.space)
        return self._record

    def _recorded(self, found: ArrayLike, name: str) -> Vector:
        atom = _as_atom(found, self.space, name)
        if self._record is not None:
            self._record.add(atom)
        return atom

    def offers(self, protocol: type[Any]) -> Any:
        is_given = _NEEDED_FOR.get(protocol, "lmo") in self._methods
        return super().offers(protocol) if is_given else None

    def _call(self, name: str, x: Vector, *more: Any) -> Any:
        return call_user(self._methods[name], self.space.export(x), *more)

    def minimize_linear(self, direction: Vector) -> Answer:
        if not self._has_seen_negatives:
            self._has_seen_negatives = bool(self.backend.xp.min(direction.flat()) < 0)
        found = self._call("lmo", direction)
        return Answer(self._recorded(found, "the LMO's atom (from lmo)"))

    def admissible(self, direction: Vector) -> Vector:
        """Shift a direction to be positive, unless the LMO has had negative entries.

        An LMO such as a shortest path may fail on a negative cost, so it gets none from
        us until a gradient has had one.
        """
        xp, flat = self.backend.xp, direction.flat()
        if self._has_seen_negatives or float(xp.min(flat)) >= 0:
            return direction
        # The small extra keeps costs off 0, which a sparse graph reads as no edge.
        return Vector(self.space, Dense(flat - xp.min(flat) + xp.max(abs(flat)) / 1000))

    def plain_set(self, wide: Backend, mixture: Weighted | None = None) -> ConvexSet:
        def narrow(array: Array) -> Vector:
            return Vector(self.space, Dense(self.backend.converted(array, wide)))

        def widen(vector: Vector) -> Array:
            return wide.converted(vector.flat(), self.backend)

        own = witnessed.Lmo(lambda G: widen(self.solve(narrow(G)).atom), self.delta)
        if "contains" in self._methods:
            own.contains = lambda x: self.contains(narrow(x), self.rtol)
        elif mixture is not None:
            own.mixture = lambda: ((weight, widen(s)) for s, weight in mixture())
        return RowByRow(own)

    def claim(self, x: Vector, mixture: Weighted | None = None) -> Claim:
        claim = super().claim(x)
        return claim._replace(domain=self.plain_set(claim.wide, mixture))

    def contains_rows(self, rows: Array, rtol: float) -> np.ndarray:
        each = (Vector(self.space, Dense(rows[i, :])) for i in range(rows.shape[0]))
        return np.array([self.contains(x, rtol) for x in each])

    def contains(self, x: Vector, rtol: float) -> bool:
        if "contains" not in self._methods:
            return True  # an LMO alone cannot tell, so the user's word stands
        verdict = self._call("contains", x)
        if verdict is None or math.prod(getattr(verdict, "shape", ())) != 1:
            raise TypeError(f"contains must return True or False, got {verdict!r:.60}")
        return bool(verdict)

    def verify(self, gradient: Vector, x: Vector) -> None:
        """Raise `Failure` if the LMO's atom for another direction beats its answer.

        That atom must also beat x, and both by more than rounding.
        """
        backend, abs_gradient = self.backend, abs(gradient.flat())
        best_value = min(inner(gradient, self.best(gradient).atom), inner(gradient, x))
        for s in other_atoms(self, gradient):
            magnitude = float(backend.dot(abs_gradient, abs(s.flat()) + abs(x.flat())))
            # Each entry of an atom may hold the rounding of its largest.
            spread = float(backend.total(abs_gradient) * backend.xp.max(abs(s.flat())))
            rounding = backend.eps**0.5 * magnitude + backend.eps**0.75 * spread
            if inner(gradient, s) < best_value - rounding:
                raise Failure(
                    "bad_lmo",
                    "the LMO does not minimize ⟨gradient, s⟩: one of its own atoms "
                    "beats the one it gave; see check_lmo",
                )

    def best_atoms(self, gradient: Vector, count: int) -> list[Vector]:
        atoms = self._call("best_atoms", gradient, count)
        if isinstance(atoms, SparseAtom) or not hasattr(atoms, "__iter__"):
            raise Failure("bad_lmo", "best_atoms must return a list of atoms")
        # A generator runs the user's code as it is read, and may reuse its buffer.
        each, found = islice(atoms, count), []
        while (atom := call_user(next, each, each)) is not each:
            found.append(self._recorded(atom, "an atom from best_atoms"))
        return found

    def project(self, z: Array) -> ProjectedPoint:
        """Call the user's projection. Its Jacobian comes from finite differences."""

        def checked(flat: Array) -> Array:
            found = self._call("project", Vector(self.space, Dense(flat)))
            return _as_atom(found, self.space, "the result of project").flat()

        return by_differences(z, checked, self.backend)

    def for_backend(self, backend: Backend) -> Projection:
        return _ConvertedProjection(self, backend)


class _ConvertedProjection:
    """A user's projection for another backend. Arrays are converted there and back."""

    def __init__(self, oracle: UserOracle, backend: Backend) -> None:
        self._oracle, self._backend = oracle, backend

    def project(self, z: Array) -> ProjectedPoint:
        run, user = self._backend, self._oracle.backend
        point, derivative = self._oracle.project(user.converted(z, run))
        return ProjectedPoint(
            run.converted(point, user),
            lambda v: run.converted(derivative(user.converted(v, run)), user),
        )

    def diagonal_scaling(self, weights: Array) -> Array:
        return 0 * weights + self._backend.row_sum(weights) / weights.shape[-1]

    def for_backend(self, backend: Backend) -> Projection:
        return _ConvertedProjection(self._oracle, backend)


def _as_atom(atom: ArrayLike, space: Space, name: str) -> Vector:
    """Check and copy an array or a `SparseAtom` that the user's set has returned."""
    backend = space.backend
    try:
        if isinstance(atom, SparseAtom):
            entries = Entries(_entries(atom, space.size, name))
            is_long = len(entries.entries) > _MAX_SPARSE_ENTRIES
            return Vector(space, _as_dense(entries, space) if is_long else entries)
        atom = adopt(atom, name, backend, "the gradient")
    except (TypeError, ValueError) as error:
        raise Failure("bad_lmo", str(error)) from None
    if tuple(atom.shape) != space.shape:
        raise Failure(
            "bad_lmo",
            f"{name} must have the gradient's shape, {space.shape}, "
            f"got {tuple(atom.shape)}",
        )
    return space.vector(backend.copy(atom))


def _entries(atom: SparseAtom, size: int, name: str) -> dict[int, float]:
    """Check a sparse atom, and return its values by index."""
    try:
        indices = [as_integer(j) for j in _items(atom.indices)]
        values = [float(value) for value in _items(atom.values)]
    except (TypeError, ValueError):
        raise TypeError(
            f"{name} must have a vector of integers as its indices, and of numbers as "
            "its values"
        ) from None
    if len(indices) != len(values):
        raise ValueError(f"{name} has {len(indices)} indices but {len(values)} values")
    entries: dict[int, float] = {}
    for j, value in zip(indices, values, strict=True):
        if not 0 <= j < size:
            raise ValueError(f"{name} has the index {j}, outside 0 to {size - 1}")
        if not math.isfinite(value):
            raise ValueError(f"{name} holds NaN or infinity")
        if value:
            entries[j] = entries.get(j, 0.0) + value
    return entries or {0: 0.0}


def _items(values: ArrayLike) -> Any:
    """Return a number, a sequence or an array as something to iterate over."""
    if isinstance(values, list | tuple | range):
        return values
    if not getattr(values, "ndim", 0):
        return [values]
    return values.tolist() if hasattr(values, "tolist") else values


def _as_dense(atom: Entries, space: Space) -> Dense:
    flat = np.zeros(space.size)
    flat[list(atom.entries)] = list(atom.entries.values())
    return Dense(space.backend.from_host(flat))
