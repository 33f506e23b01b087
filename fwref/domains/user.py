"""A user's own set, behind an adapter that copies and checks."""

import math
import operator
from typing import Any

import numpy as np

from fwref.backend import Array, ArrayLike, adopt, call_user
from fwref.domains.base import FeasibleSet
from fwref.domains.nearest import Nearest, by_differences
from fwref.domains.protocols import SparseAtom
from fwref.errors import Failure, check_number, check_shape, is_overridden
from fwref.vectors import Dense, Entries, Space, Vector

# A sparse atom with more entries is cheaper as an array.
_MOST_ENTRIES = 16
_OPTIONAL = "contains", "diameter", "project", "best_atoms"


class UserSet(FeasibleSet):
    """A callable ``lmo(gradient) -> atom``, or an object with the methods of `Domain`.

    They get copies and their results are copied, so they may change their argument or
    return the same buffer each time.
    """

    _is_trusted = False

    def __init__(self, domain: Any) -> None:
        self._lmo = getattr(domain, "lmo", domain)
        if isinstance(domain, type) or not callable(self._lmo):
            raise TypeError(
                "domain must be a feasible set such as L1Ball(1.0), an object with a "
                f"method lmo, or a callable lmo(gradient) -> atom, got {domain!r:.60}"
            )
        offered = {name: getattr(domain, name, None) for name in _OPTIONAL}
        self._methods = {k: v for k, v in offered.items() if callable(v)}
        self._projects = "project" in self._methods
        self._can_tell = "contains" in self._methods
        shape = getattr(domain, "shape", None)
        if isinstance(shape, int | tuple | list):
            self._shape = check_shape("domain.shape", shape)

    def __repr__(self) -> str:
        return "your own domain"

    def _best_atom(self, gradient: Vector) -> Vector:
        space = gradient.space
        atom = call_user(self._lmo, space.export(gradient))
        return _as_atom(atom, space, "the LMO's atom (from lmo)")

    def _best_atoms(self, gradient: Vector, count: int) -> list[Vector]:
        if "best_atoms" not in self._methods:
            return []
        space, name = gradient.space, "an atom from best_atoms"
        atoms = call_user(self._methods["best_atoms"], space.export(gradient), count)
        if isinstance(atoms, SparseAtom) or not hasattr(atoms, "__iter__"):
            raise Failure("bad_lmo", "best_atoms must return a list of atoms")
        pairs = zip(range(count), atoms, strict=False)
        return [_as_atom(atom, space, name) for _, atom in pairs]

    def _project(self, z: Array, space: Space) -> Nearest:
        if not self._projects:
            raise NotImplementedError("your own domain has no method project(x)")

        def project(flat: Array) -> Array:
            given = space.export(Vector(space, Dense(flat)))
            found = call_user(self._methods["project"], given)
            return _as_atom(found, space, "the result of project").flat()

        return by_differences(z, project, space.backend)

    def _outward(self, z: Vector) -> None:
        return None

    def _contains(self, x: Vector, rtol: float) -> bool:
        if "contains" not in self._methods:
            return True  # an LMO alone cannot tell, so the user's word stands
        verdict = call_user(self._methods["contains"], x.space.export(x))
        if verdict is None or math.prod(getattr(verdict, "shape", ())) != 1:
            raise TypeError(f"contains must return True or False, got {verdict!r:.60}")
        return bool(verdict)

    def _diameter(self, shape: tuple[int, ...]) -> float:
        if "diameter" not in self._methods:
            raise NotImplementedError("your own domain has no method diameter(shape)")
        return check_number("diameter", self._methods["diameter"](shape), "[0, inf)")


class OverriddenSet(UserSet):
    """A subclass of a built-in set that has changed what the set is."""

    def __init__(self, domain: FeasibleSet) -> None:
        super().__init__(domain)
        self._parent = domain
        self._shape, self._arrays = domain._shape, domain._arrays
        self._is_polytope = domain._is_polytope
        self._can_tell = is_overridden(domain, "contains")
        if not is_overridden(domain, "lmo") and is_overridden(domain, "__call__"):
            self._lmo = domain
        for name in "project", "best_atoms":  # inherited, they are the parent set's
            if not is_overridden(domain, name):
                self._methods.pop(name, None)
        self._projects = "project" in self._methods

    def _check_shape(self, shape: tuple[int, ...], owner: str) -> None:
        self._parent._check_shape(shape, owner)


def as_domain(domain: Any) -> FeasibleSet:
    """Resolve the argument `domain`."""
    if not isinstance(domain, FeasibleSet):
        return UserSet(domain)
    names = "lmo", "__call__", "contains", "project", "best_atoms"
    if any(is_overridden(domain, name) for name in names):
        return OverriddenSet(domain)
    return domain


def _as_atom(atom: ArrayLike, space: Space, name: str) -> Vector:
    backend = space.backend
    try:
        if isinstance(atom, SparseAtom):
            entries = Entries(_entries(atom, space.size, name))
            is_long = len(entries.entries) > _MOST_ENTRIES
            return Vector(space, _spread(entries, space) if is_long else entries)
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
    try:
        indices = [_index(j) for j in _items(atom.indices)]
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


def _index(j: Any) -> int:
    if isinstance(j, bool):  # a mask is no list of positions
        raise TypeError
    return operator.index(j)


def _items(values: ArrayLike) -> Any:
    if isinstance(values, list | tuple | range):
        return values
    if not getattr(values, "ndim", 0):
        return [values]
    return values.tolist() if hasattr(values, "tolist") else values


def _spread(atom: Entries, space: Space) -> Dense:
    flat = np.zeros(space.size)
    flat[list(atom.entries)] = list(atom.entries.values())
    return Dense(space.backend.from_host(flat))
