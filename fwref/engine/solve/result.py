"""What a run gives back."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from fwref.engine.backend import Array, backend_of
from fwref.engine.domains.base import oracle_of
from fwref.engine.domains.capabilities import Decomposable
from fwref.engine.domains.decomposition import as_mixture
from fwref.engine.domains.oracle import Weighted
from fwref.engine.solve.trace import Trace
from fwref.engine.vectors import Dense, Space, Vector
from fwref.engine.vectors.atoms import ULPS_OF_MIXTURE, CoordinateAtoms, Mixture
from fwref.engine.vectors.coordinates import Entries
from fwref.engine.vectors.sparse_atoms import store_for


class _OnFirstUse:
    """A dataclass field that may be given as a function, which is called when read."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __set__(self, instance: object, value: Any) -> None:
        vars(instance)[self._name] = value

    def __get__(self, instance: object, owner: type | None = None) -> Any:
        if instance is None:
            raise AttributeError(self._name)  # so the field has no default
        if callable(value := vars(instance)[self._name]):
            value = vars(instance)[self._name] = value()
        return value


@dataclass(frozen=True, eq=False)
class State:
    """One iterate, as `iterate` yields it and a callback receives it.

    Attributes
    ----------
    t : int
        The number of steps taken.
    x : array or LowRank
        x_t. It is a copy, to keep or change.
    fun : float
        f(x_t).
    gamma : float
        The size of the step that led here; NaN at t = 0.
    """

    t: int
    x: Array
    fun: float = _OnFirstUse()  # type: ignore[assignment]
    gamma: float  # type: ignore[misc]
    _gap: float | Callable[[], float] = field(repr=False)  # type: ignore[misc]

    @cached_property
    def gap(self) -> float:
        """float : The Frank-Wolfe gap of x_t, or its matching pursuit gap.

        If the method has not called the LMO at x_t, that is done when you ask.
        """
        return self._gap() if callable(self._gap) else self._gap

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {
            "fun": self.fun,
            "_gap": self.gap,
        }  # numbers, in place of the run


class Decomposition:
    """A result's x as a convex combination: the sum of ``weights[i] * atoms[i]``.

    Its length is the number of atoms.
    """

    # The set and x, as long as nobody has asked for the vertices that make up x.
    _pending: tuple[Any, Vector] | None = None

    def __init__(self, source: Mixture | tuple[Any, Vector]) -> None:
        if isinstance(source, Mixture):
            self._set_mixture(source)
        else:
            self._pending = source

    def __getstate__(self) -> dict[str, Any]:
        """Return plain data. A sparse atom is a dict from index to value."""
        if self._pending is not None:
            domain, x = self._pending
            return {"shape": x.space.shape, "domain": domain, "x": x.flat()}
        with self._atoms.backend.active():
            atoms = [_as_plain(self._atoms.atom(slot)) for slot in self._slots]
        return {
            "shape": self._atoms.space.shape,
            "atoms": atoms,
            "weights": self.weights,
            "holds_any": self._atoms.holds_any,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        is_pending = "domain" in state
        space = Space(
            backend_of(state["x" if is_pending else "weights"]), state["shape"]
        )
        if is_pending:
            self._pending = state["domain"], Vector(space, Dense(state["x"]))
            return
        with space.backend.active():
            self._set_mixture(_as_mixture(space, state))

    def _set_mixture(self, mixture: Mixture) -> None:
        """Store the atoms and weights, and note the slots whose weight is positive."""
        self._atoms, self._alpha = mixture
        on_host = self._atoms.backend.to_host(self._alpha)
        self._slots = (on_host > 0).nonzero()[0].tolist()

    def _active_slots(self) -> list[int]:
        """Return the slots of the atoms in use, decomposing x first if need be."""
        if self._pending is not None:
            domain, x = self._pending
            with x.space.backend.active():
                polytope = oracle_of(domain, x.space).offers(Decomposable)
                parts = polytope.decompose(x.space.backend.to_float64(x.flat()))
                self._set_mixture(as_mixture(parts, x.space))
            self._pending = None
        return self._slots

    def __len__(self) -> int:
        return len(self._active_slots())

    def __repr__(self) -> str:
        return f"<{'some' if self._pending else len(self)} atoms>"

    @cached_property
    def weights(self) -> Array:
        """(k,) array : Positive weights that sum to 1."""
        slots, backend = self._active_slots(), self._atoms.backend
        with backend.active():
            return backend.take(self._alpha, backend.indices_from_host(slots))

    @cached_property
    def atoms(self) -> Array:
        """(k, ...) array : The atoms, dense, each of the shape of x."""
        slots, space = self._active_slots(), self._atoms.space
        with space.backend.active():
            rows = [space.export(self._atoms.atom(slot)) for slot in slots]
            return space.backend.xp.stack(rows)


def _as_plain(atom: Vector) -> dict[int, float] | Array:
    """Return an atom as {index: value} if it is sparse, or else as a flat array."""
    if isinstance(coordinates := atom.coordinates(), Entries):
        return coordinates.entries
    flat = atom.flat()
    if (
        atom.space.backend.on_host
        and 0 < 8 * (support := flat.nonzero()[0]).size < flat.size
    ):
        return dict(zip(support.tolist(), flat[support].tolist(), strict=True))
    return flat


def _as_mixture(space: Space, state: dict[str, Any]) -> Mixture:
    """Put the plain atoms and weights of a pickled `Decomposition` in a new store."""
    plain = state["atoms"]
    atoms = [
        Vector(space, Entries(a) if isinstance(a, dict) else Dense(a)) for a in plain
    ]
    # A start that serves as an atom comes first, so the last one is the typical one.
    store = store_for(atoms[-1]) if state["holds_any"] else CoordinateAtoms(space, [])
    slots = [store.slot_of(Vector(space, atom.coordinates())) for atom in atoms]
    backend = space.backend
    indices = backend.indices_from_host(slots)
    return Mixture(
        store, backend.scatter_add(store.capacity, indices, state["weights"])
    )


def mixture_of(earlier: Decomposition | None, x: Vector) -> Mixture | None:
    """Copy an earlier result's atoms and weights, for a warm start at x.

    Return None if they have another backend or shape, or do not combine to x.
    """
    if earlier is None or earlier._pending is not None:
        return None
    backend, old_backend = x.space.backend, earlier._atoms.backend
    if (old_backend.library, old_backend.dtype_name) != (
        backend.library,
        backend.dtype_name,
    ):
        return None
    if (
        old_backend.device != backend.device
        or earlier._atoms.space.shape != x.space.shape
    ):
        return None
    atoms = earlier._atoms.copy_to(x.space, earlier._slots)
    kept = backend.take(earlier._alpha, backend.indices_from_host(earlier._slots))
    weights = atoms.padded(kept)
    error = (Vector(x.space, atoms.combine(weights)) - x).norm2()
    size = max(x.norm2(), atoms.atom(0).norm2())
    is_same = error <= (ULPS_OF_MIXTURE * backend.eps) ** 2 * size
    return Mixture(atoms, weights) if is_same else None


def weighted_atoms(earlier: Decomposition | None, space: Space) -> Weighted | None:
    """Return the atoms and weights that a result has stored, as a witness."""
    if earlier is None or earlier._pending is not None:
        return None
    atoms, backend = earlier._atoms, earlier._atoms.backend
    weights = backend.to_host(earlier.weights).tolist()
    return lambda: (
        (space.as_vector(atoms.space.export(atoms.atom(slot)), "x.active_set"), weight)
        for slot, weight in zip(earlier._slots, weights, strict=True)
    )


@dataclass(frozen=True)
class Certificate:
    """What the verifier has found out about a point x.

    Attributes
    ----------
    fun : float
        f(x), computed afresh.
    gap : float
        The Frank-Wolfe gap, with an allowance for its rounding. If f is convex, it
        bounds f(x) − f*. It is NaN if f is not finite, or an LMO contradicts x.
    violation : float
        How far x lies outside the set, relative to the set's size. It is 0 inside, up
        to rounding, and NaN if it could not be checked.
    basis : str
        What the gap rests on: a ``"formula"``, a ``"dual"`` solution, a ``"lanczos"``
        bound that fails with a probability below 1e-9, or your own ``"lmo"``.
    """

    fun: float
    gap: float
    violation: float
    basis: str


@dataclass(frozen=True, eq=False)
class Result:
    """What `minimize` returns.

    Attributes
    ----------
    x : array or LowRank
        The last good iterate, in the caller's array library, device and dtype.
    fun : float
        f(x).
    gap : float
        The Frank-Wolfe gap of x, or its matching pursuit gap, as the verifier finds
        it. For a convex f the Frank-Wolfe gap bounds f(x) − f*. With your own LMO
        and δ < 1 it is the upper bound that δ gives. It is NaN if a failure has made
        it meaningless.
    success : bool
        Whether the gap is within `tol`, at an x that passes the set's `contains`.
    status : str
        ``"converged"``, or why not: ``"max_iter"``, ``"max_time"``, ``"stopped"``,
        ``"interrupted"``, ``"stalled"``, ``"not_finite"``, ``"step_failed"``,
        ``"bad_gradient"``, ``"bad_lmo"``, ``"unbounded"`` or ``"infeasible"``.
    message : str
        The same in words.
    nit, nfev, njev : int
        The numbers of steps, of values of f, and of gradients.
    nlmo : int or None
        The number of calls of the LMO. Like the other counts, it includes those for
        the start and the certificate, and none that only a trace needs. It is None in a
        result that an older release saved.
    method : str
        The name of the method that ran.
    intercept : float or None
        For a linear model that has one.
    active_set : object or None
        For a method that keeps one, and for ``"auto"`` on a polytope: `weights` and
        `atoms`, which rebuild x.
    trace : Trace or None
        If it was asked for.
    tol : float
        The tolerance that the run was held to.
    certificate : Certificate or None
        The verifier's findings on x, of which `fun` and `gap` are two. It is None in a
        result that an older release saved.
    """

    x: Array
    fun: float
    gap: float
    success: bool
    status: str
    message: str
    nit: int
    nfev: int
    njev: int
    method: str
    intercept: float | None
    active_set: Decomposition | None = field(repr=False)
    trace: Trace | None = field(repr=False)
    tol: float = math.nan
    certificate: Certificate | None = field(default=None, repr=False)
    _is_over_span: bool = field(default=False, repr=False)
    nlmo: int | None = None

    def __getstate__(self) -> dict[str, Any]:
        # `Decomposition` is private, so a pickle holds its data and not its name.
        active = self.active_set
        return vars(self) | {
            "active_set": None if active is None else active.__getstate__()
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"_is_over_span": state["method"] == "mp"} | state)
        if isinstance(state["active_set"], dict):
            active = vars(self)["active_set"] = Decomposition.__new__(Decomposition)
            active.__setstate__(state["active_set"])


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during `minimize` or `minimize_batch`, with the work so far.

    Attributes
    ----------
    result : Result or BatchResult
        The last iterate and its gap. At a prompt, it is ``sys.last_value.result``.
    """

    def __init__(self, result: Any) -> None:
        super().__init__(
            f"{result.message}; the work so far is in this error's .result"
        )
        self.result = result

    def __reduce__(self) -> tuple[type, tuple[Any]]:
        return type(self), (self.result,)
