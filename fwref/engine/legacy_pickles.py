"""Load the pickles of releases bafb0c0 and 36cbc8f, which name private modules.

Those of bafb0c0 name private classes too. Such an old object serves only as a record of
attributes, from which the public object that held it is built anew.
"""

import pkgutil
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache
from importlib import import_module
from operator import attrgetter
from types import SimpleNamespace
from typing import Any

import numpy as np

import fwref
from fwref.engine.backend import Backend
from fwref.engine.backend.arrays import array_info
from fwref.engine.domains import Box, ConvexHull, GroupL1Ball, Polytope, Product
from fwref.engine.solve.result import Decomposition
from fwref.engine.vectors.low_rank import LowRank

Attributes = Mapping[str, Any]

# The private classes of bafb0c0 that are only records now.
_RECORDS = {
    *("_vertices", "Placed", "Constraints", "Program", "Solver", "UserSet"),
    *("OverriddenSet", "CoordinateAtoms", "DenseAtoms", "MostlyCoordinateAtoms"),
    *("Dense", "Factors", "Terms", "Space", "Vector"),
}
# The attributes that the sets gave themselves. Any other belongs to a user's subclass.
_SET_ATTRIBUTES = {
    *("_shape", "_arrays", "_lower", "_upper", "_labels", "_count", "_atoms", "_rows"),
    *("_listed", "_constraints", "_solver", "_blocks", "_runs", "_is_symmetric"),
    *("_is_polytope", "_is_trusted", "_can_tell", "_projects"),
}


@cache
def find(old_module: str, name: str) -> Any:
    """Return what stands today for a name in an old module."""
    _teach_old_states()
    if name in fwref.__all__:
        return getattr(fwref, name)
    if name in _RECORDS:
        return type(name, (), {"__module__": __name__})
    if name.startswith("__"):
        raise AttributeError(name)
    package = import_module(f"fwref.engine.{old_module.split('.')[1]}")
    others = pkgutil.iter_modules(package.__path__, f"{package.__name__}.")
    # A backend's own file comes first, since each other one imports its library.
    names = [old_module.replace("fwref", "fwref.engine", 1)]
    for module in [*names, *(each.name for each in others)]:
        with suppress(ImportError, AttributeError):
            return getattr(import_module(module), name)
    raise AttributeError(f"module {old_module!r} has no attribute {name!r}")


@cache
def _teach_old_states() -> None:
    """Teach today's classes to read the state that they had in bafb0c0."""
    # A backend was saved as an empty array of its library, device and dtype.
    Backend.__setstate__ = lambda self, state: Backend.__init__(  # type: ignore[attr-defined]
        self, *array_info(state[0]), state[0].dtype
    )
    _rebuild_set(Box, lambda old: (_array(old["_lower"]), _array(old["_upper"])))
    _rebuild_set(ConvexHull, lambda old: (_array(old["_atoms"]),))
    _rebuild_set(GroupL1Ball, lambda old: (old["_labels"].host, old["radius"]))
    _rebuild_set(Polytope, _polytope_arguments)
    _rebuild_set(
        Product, lambda old: ([(_unwrapped(d), n) for d, n in old["_blocks"]],)
    )
    _convert_state(Decomposition, "shape", _decomposition_state)
    _convert_state(LowRank, "U", _low_rank_state)


def _rebuild_set(kind: Any, arguments: Callable[[Attributes], tuple[Any, ...]]) -> None:
    """Make a set load from an old state by calling its constructor on `arguments`."""

    def setstate(self: Any, state: Any) -> None:
        # The state is a pair if a user's subclass has __slots__.
        state, slots = state if isinstance(state, tuple) else (state, {})
        holds_placed = any(type(value).__name__ == "Placed" for value in state.values())
        if holds_placed or "_solver" in state or "_is_trusted" in state:
            kind.__init__(self, *arguments(state))
            state = {k: v for k, v in state.items() if k not in _SET_ATTRIBUTES}
        vars(self).update(state)
        for name, value in slots.items():
            setattr(self, name, value)

    kind.__setstate__ = setstate


def _convert_state(kind: Any, key: str, convert: Callable[[Attributes], Any]) -> None:
    """Make a class load a state that lacks today's `key` through `convert`."""
    setstate = kind.__setstate__
    kind.__setstate__ = lambda self, s: setstate(self, s if key in s else convert(s))


def _array(placed: Any) -> Any:
    """Return the argument that an old `Placed` held. A list had no array of its own."""
    own = vars(placed)["_array"]
    return placed.host.tolist() if own is None else own


def _polytope_arguments(old: Attributes) -> tuple[Any, ...]:
    """Return A_ub, b_ub, A_eq, b_eq and bounds, from the stacked constraints."""
    given = SimpleNamespace(**vars(old["_constraints"]))

    def as_given(part: Any) -> Any:
        # Data that came in float32 is held to a looser tolerance, and must stay so.
        if given.eps == np.finfo(np.float64).eps:
            return part
        with np.errstate(over="ignore"):
            narrow = part.astype(np.float32)
        return part if (narrow != part).sum() else narrow

    arguments = []
    for rows in map(np.flatnonzero, (~given.is_equality, given.is_equality)):
        pair = given.A[rows], given.b[rows]
        arguments += [as_given(part) if rows.size else None for part in pair]
    return *arguments, as_given(np.column_stack([given.lower, given.upper]))


def _unwrapped(block: Any) -> Any:
    """Return the user's own set or LMO, which an old `Product` held in an adapter."""
    if type(block).__module__ != __name__:
        return block
    old = vars(block)
    if "_parent" in old:
        return old["_parent"]
    lmo, methods = old["_lmo"], old["_methods"]
    owner = getattr(lmo, "__self__", lmo)
    optional = "contains", "diameter", "project", "best_atoms"
    offered = {name for name in optional if callable(getattr(owner, name, None))}
    if getattr(owner, "lmo", owner) == lmo and offered == methods.keys():
        return owner
    return SimpleNamespace(lmo=lmo, **methods) if methods else lmo


def _decomposition_state(old: Attributes) -> Attributes:
    """Return a result's active set as `Decomposition` pickles it today."""
    if old.get("_search") is not None:
        domain, x = old["_search"].args
        flat = attrgetter("_coordinates.array")(x)
        return {"shape": vars(x.space)["shape"], "domain": domain, "x": flat}
    store, slots, alpha = vars(old["_atoms"]), old["_slots"], old["_alpha"]
    backend = store["backend"]
    return {
        "shape": vars(store["space"])["shape"],
        "atoms": [_atom(store, slot) for slot in slots],
        "weights": backend.take(alpha, backend.indices_from_host(slots)),
        "holds_any": "rows" in store or "_others" in store,
    }


def _atom(store: Attributes, slot: int) -> Any:
    """Return an atom of an old store, as a flat array or as {index: value}."""
    if slot in store.get("_rows", ()):  # a dense atom among coordinate atoms
        return _atom(vars(store["_others"]), store["_rows"][slot])
    return (
        store["rows"][slot, :] if "rows" in store else dict([store["_entries"][slot]])
    )


def _low_rank_state(old: Attributes) -> Attributes:
    """Return the factors of a `LowRank`, without the unused rows of its arrays."""
    factors = vars(old["_factors"])
    terms, weights = vars(factors["terms"]), factors["_weights"]
    k = min(terms["count"], weights.shape[0])
    return {"U": terms["U"][:k, :], "V": terms["V"][:k, :], "weights": weights[:k]}
