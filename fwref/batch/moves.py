"""For each kind of set, the move toward the minimum of a quadratic model of f."""

from abc import ABC, abstractmethod
from functools import singledispatch
from typing import Any, NamedTuple

from fwref.backend import Array, Backend
from fwref.batch.constraint_forms import Bounds, Budget, Sphere
from fwref.batch.faces import Face, Model, Reach, box_step, simplex_step
from fwref.batch.rows import Points
from fwref.batch.weights import ListedSlots, Mixtures
from fwref.domains.oracle import feasibility_rtol

_SECULAR_STEPS = 16


class Local(NamedTuple):
    """What a move may use: the model, the LMO's atoms, and how far to go."""

    here: Points
    H: Array
    s: Array
    reach: Reach


class Move(ABC):
    """Its state is a record with a row for each problem."""

    # A feasible point at which to start, if the set has an obvious one.
    center: Array = None

    def __init__(self, outline: Any, backend: Backend, size: int) -> None:
        self._outline, self._backend, self._xp = outline, backend, backend.xp

    @abstractmethod
    def begin(self, x: Array) -> Any:
        """The state at x."""

    @abstractmethod
    def propose(self, state: Any, local: Local) -> tuple[Array, Any, Any]:
        """A trial point, the state if it is taken, and the state if it is not."""

    def _face(self, w: Array, is_free: Array) -> Face:
        return Face(w, is_free, self._xp.ones_like(is_free[:, :1]))


class OnBudget(Move):
    """The weights are |x| / total, and a last one for what is left of the budget."""

    def __init__(self, outline: Budget, backend: Backend, size: int) -> None:
        super().__init__(outline, backend, size)
        self._size, self.center = size, backend.zeros(size) if outline.at_most else None

    def _extended(self, array: Array, axis: int = 1) -> Array:
        if not self._outline.at_most:
            return array
        first = array[(slice(None),) * axis + (slice(1), ...)]
        return self._xp.concat([array, self._xp.zeros_like(first)], axis=axis)

    def begin(self, x: Array) -> Face:
        backend, xp, outline = self._backend, self._xp, self._outline
        w = backend.positive_part(abs(x) if outline.is_signed else x) / outline.total
        if outline.at_most:
            spare = 1 - backend.row_sum(w)
            w = xp.concat(
                [w, xp.where(spare > feasibility_rtol(backend), spare, 0.0)], axis=1
            )
        return self._face(w, w > 0)

    def propose(self, state: Face, local: Local) -> tuple[Array, Face, Face]:
        (x, _, g, _), total, signs = local.here, self._outline.total, None
        if self._outline.is_signed:  # an entry at 0 may leave it downhill
            signs = 1 - 2 * self._backend.cast(self._xp.where(x != 0, x, -g) < 0)
        H = self._extended(self._extended(total * total * local.H), axis=2)
        if signs is None:
            model = Model(self._extended(total * g), H)
        else:
            model = Model(self._extended(total * signs * g), H, self._extended(signs))
        face = simplex_step(state, model, local.reach, self._backend)
        y = total * face.w[:, : self._size]
        return y if signs is None else signs * y + 0.0, face, state


class InBounds(Move):
    """The entries between their bounds are free."""

    def __init__(self, outline: Bounds, backend: Backend, size: int) -> None:
        super().__init__(outline, backend, size)
        lower, upper = outline
        has_zero = (lower < 0) & (upper > 0)
        self.center = backend.xp.where(has_zero, 0.0, lower / 2 + upper / 2)

    def begin(self, x: Array) -> Face:
        return self._face(x, (self._outline.lower < x) & (x < self._outline.upper))

    def propose(self, state: Face, local: Local) -> tuple[Array, Face, Face]:
        model = Model(local.here.gradient, local.H)
        face = box_step(state, model, local.reach, self._outline, self._backend)
        return face.w, face, state


class InSphere(Move):
    """The model's minimum over the ball, by Newton's method on its multiplier μ."""

    def __init__(self, outline: Sphere, backend: Backend, size: int) -> None:
        super().__init__(outline, backend, size)
        self.center = backend.zeros(size)

    def begin(self, x: Array) -> None:
        return None

    def propose(self, state: None, local: Local) -> tuple[Array, None, None]:
        backend, xp, radius = self._backend, self._xp, self._outline.radius
        bends, axes = backend.eigh(xp.where(xp.isfinite(local.H), local.H, 0.0))
        x = local.here.x / radius
        u, g = ((each[:, None, :] @ axes)[:, 0, :] for each in (x, local.here.gradient))
        g, bends = g / radius, abs(bends)
        # Each axis has its own rounding, since the entries may be in any units.
        sizes = (abs(xp.linalg.diagonal(local.H))[:, None, :] @ axes**2)[:, 0, :]
        floor = backend.eps * (sizes + abs(g))
        bends = xp.maximum(bends, floor + backend.tiny)
        pull = bends * u - g
        mu = backend.positive_part(backend.row_max(abs(pull) - bends))  # below the root
        for _ in range(_SECULAR_STEPS):
            y = pull / (bends + mu)
            norm2, rate = backend.row_dot(y, y), backend.row_dot(y, y / (bends + mu))
            mu = mu + xp.where(norm2 > 1, norm2 * (xp.sqrt(norm2) - 1) / rate, 0.0)
        y = x - (axes @ ((g + mu * u) / (bends + mu))[:, :, None])[:, :, 0]
        norm = xp.sqrt(backend.row_dot(y, y))
        y = xp.where((norm > 1) | (mu > 0), y / norm, y)
        return radius * (x + local.reach.of_step * (y - x)), None, None


class AmongAtoms(Move):
    """Wolfe's method, which needs an LMO alone: Newton steps on the atoms' weights."""

    def __init__(self, outline: None, backend: Backend, size: int) -> None:
        super().__init__(outline, backend, size)
        self._slots = ListedSlots(backend, size + 2)

    def begin(self, x: Array) -> tuple[Mixtures, Array]:
        S = self._slots.split(x)
        return S, S.weights > 0

    def propose(self, state: Any, local: Local) -> tuple[Array, Any, Any]:
        (S, at_s), is_settled = self._slots.admit(state[0], local.s), state[1]
        offsets = S.atoms - local.here.x[:, None, :]  # so that near atoms stay apart
        g = self._slots.scores(S._replace(atoms=offsets), local.here.gradient)
        face = Face(S.weights, (S.weights > 0) | (at_s & is_settled), is_settled)
        model = Model(g, offsets @ local.H @ offsets.mT)
        face = simplex_step(face, model, local.reach, self._backend, may_enter=False)
        taken = S._replace(weights=face.w), face.is_settled
        return self._slots.combine(S, face.w), taken, (S, is_settled)


@singledispatch
def move_for(outline: Any, backend: Backend, size: int) -> Move:
    """The best move for a set with this outline."""
    return AmongAtoms(outline, backend, size)


move_for.register(Budget, OnBudget)
move_for.register(Bounds, InBounds)
move_for.register(Sphere, InSphere)
