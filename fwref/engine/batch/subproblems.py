"""For each kind of set, a step toward the minimum of a quadratic model of f on it."""

from abc import ABC, abstractmethod
from functools import singledispatch
from typing import Any, NamedTuple

from fwref.engine.backend import Array, Backend
from fwref.engine.batch.active_sets import ActiveSets, ListedSlots
from fwref.engine.batch.constraint_forms import Bounds, Budget, NormBound
from fwref.engine.batch.faces import (
    FacePoint,
    LocalModel,
    StepLimits,
    box_step,
    simplex_step,
)
from fwref.engine.batch.rows import Points, choose
from fwref.engine.domains.oracle import feasibility_rtol

# Newton steps for the multiplier of an ℓ2 ball. They converge quadratically from below,
# so this many leave a margin. A fixed number saves reading from the device.
_SECULAR_STEPS = 16


class LocalProblem(NamedTuple):
    """The iterates, their Hessians, the LMO's atoms s, and the limits on a step."""

    here: Points
    H: Array
    s: Array
    limits: StepLimits


class Subproblem(ABC):
    """It proposes steps that lower a quadratic model of f on one kind of set."""

    # A feasible point at which to start, if the set has an obvious one.
    center: Array = None

    def __init__(self, form: Any, backend: Backend, size: int) -> None:
        self._form, self._backend, self._xp = form, backend, backend.xp

    @abstractmethod
    def begin(self, x: Array) -> Any:
        """Return the state, such as the free entries, of problems that start at x."""

    @abstractmethod
    def propose(self, state: Any, local: LocalProblem) -> tuple[Array, Any, Any]:
        """Return trial points, the state if they are accepted, and the state if not."""

    def after_frank_wolfe(self, state: Any, y: Array, s: Array, gamma: Array) -> Any:
        """Return the state after Frank-Wolfe steps of the sizes γ toward s, to y."""
        return choose(gamma > 0, self.begin(y), state, self._backend)

    def _settled_face(self, w: Array, is_free: Array) -> FacePoint:
        return FacePoint(w, is_free, self._xp.ones_like(is_free[:, :1]))


class BudgetSubproblem(Subproblem):
    """Newton steps on a simplex or an ℓ1 ball, which is mapped to the unit simplex.

    The weights are |x| / total, and a last one for what is left of the budget.
    """

    def __init__(self, form: Budget, backend: Backend, size: int) -> None:
        super().__init__(form, backend, size)
        self._size, self.center = size, backend.zeros(size) if form.at_most else None

    def _with_slack(self, array: Array, axis: int = 1) -> Array:
        """Append zeros along an axis for the unspent budget, if the set allows any."""
        if not self._form.at_most:
            return array
        first = array[(slice(None),) * axis + (slice(1), ...)]
        return self._xp.concat([array, self._xp.zeros_like(first)], axis=axis)

    def begin(self, x: Array) -> FacePoint:
        """Return x as weights on the unit simplex, of which the positive are free."""
        backend, xp, form = self._backend, self._xp, self._form
        w = backend.positive_part(abs(x) if form.is_signed else x) / form.total
        if form.at_most:
            slack = 1 - backend.row_sum(w)
            slack = xp.where(slack > feasibility_rtol(backend), slack, 0.0)
            w = xp.concat([w, slack], axis=1)
        return self._settled_face(w, w > 0)

    def propose(
        self, state: FacePoint, local: LocalProblem
    ) -> tuple[Array, FacePoint, FacePoint]:
        """Take a `simplex_step` in the weights, and map the result back to x.

        On an ℓ1 ball each entry keeps its sign, and one at 0 takes that of −∇f.
        """
        (x, _, g, _), total, signs = local.here, self._form.total, None
        if self._form.is_signed:
            signs = 1 - 2 * self._backend.cast(self._xp.where(x != 0, x, -g) < 0)
        H = self._with_slack(self._with_slack(total * total * local.H), axis=2)
        if signs is None:
            model = LocalModel(self._with_slack(total * g), H)
        else:
            model = LocalModel(
                self._with_slack(total * signs * g), H, self._with_slack(signs)
            )
        face = simplex_step(state, model, local.limits, self._backend)
        y = total * face.w[:, : self._size]
        # Adding 0.0 turns −0.0 into 0.0.
        return y if signs is None else signs * y + 0.0, face, state


class BoxSubproblem(Subproblem):
    """Newton steps within a box, on the entries that lie between their bounds."""

    def __init__(self, form: Bounds, backend: Backend, size: int) -> None:
        super().__init__(form, backend, size)
        lower, upper = form
        has_zero = (lower < 0) & (upper > 0)
        self.center = backend.xp.where(has_zero, 0.0, lower / 2 + upper / 2)

    def begin(self, x: Array) -> FacePoint:
        return self._settled_face(x, (self._form.lower < x) & (x < self._form.upper))

    def propose(
        self, state: FacePoint, local: LocalProblem
    ) -> tuple[Array, FacePoint, FacePoint]:
        model = LocalModel(local.here.gradient, local.H)
        face = box_step(state, model, local.limits, self._form, self._backend)
        return face.w, face, state


class BallSubproblem(Subproblem):
    """Steps to the model's minimum on an ℓ2 ball, by solving for its multiplier μ."""

    def __init__(self, form: NormBound, backend: Backend, size: int) -> None:
        super().__init__(form, backend, size)
        self.center = backend.zeros(size)

    def begin(self, x: Array) -> None:
        return None

    def propose(self, state: None, local: LocalProblem) -> tuple[Array, None, None]:
        """Return a step toward the minimum of each quadratic model on the ball.

        This is the trust-region subproblem, scaled to the unit ball. Its solution is
        y(μ) = (H + μI)⁻¹(Hx − g), where μ is 0 or solves ‖y(μ)‖ = 1. It is computed in
        the basis V of H's eigenvectors, with the eigenvalues made positive.
        """
        backend, xp, radius = self._backend, self._xp, self._form.radius
        eigs, V = backend.eigh(xp.where(xp.isfinite(local.H), local.H, 0.0))
        x = local.here.x / radius
        u, g = ((each[:, None, :] @ V)[:, 0, :] for each in (x, local.here.gradient))
        g, eigs = g / radius, abs(eigs)
        # Each eigenvalue has its own rounding error, as x's entries may differ in unit.
        sizes = (abs(xp.linalg.diagonal(local.H))[:, None, :] @ V**2)[:, 0, :]
        rounding = backend.eps * (sizes + abs(g))
        eigs = xp.maximum(eigs, rounding + backend.tiny)
        right_side = eigs * u - g
        # This μ is at most the root, since no entry of y can exceed 1 there.
        mu = backend.positive_part(backend.row_max(abs(right_side) - eigs))
        for _ in range(_SECULAR_STEPS):
            y = right_side / (eigs + mu)
            norm2, rate = backend.row_dot(y, y), backend.row_dot(y, y / (eigs + mu))
            mu = mu + xp.where(norm2 > 1, norm2 * (xp.sqrt(norm2) - 1) / rate, 0.0)
        y = x - (V @ ((g + mu * u) / (eigs + mu))[:, :, None])[:, :, 0]
        norm = xp.sqrt(backend.row_dot(y, y))
        y = xp.where((norm > 1) | (mu > 0), y / norm, y)
        return radius * (x + local.limits.newton_share * (y - x)), None, None


class AtomSubproblem(Subproblem):
    """Wolfe's method, which needs an LMO alone: Newton steps on the atoms' weights."""

    def __init__(self, form: None, backend: Backend, size: int) -> None:
        super().__init__(form, backend, size)
        self._slots = ListedSlots(backend, size + 2)

    def begin(self, x: Array) -> tuple[ActiveSets, Array]:
        """Return the active sets, and whether each x is optimal on its atoms' hull."""
        S = self._slots.split(x)
        return S, S.weights > 0

    def after_frank_wolfe(self, state: Any, y: Array, s: Array, gamma: Array) -> Any:
        S, is_settled = state
        S, at_s = self._slots.admit(S, s)
        weights = (1 - gamma) * S.weights + gamma * self._backend.cast(at_s)
        return S._replace(weights=weights), is_settled | (gamma > 0)

    def propose(self, state: Any, local: LocalProblem) -> tuple[Array, Any, Any]:
        """Take a `simplex_step` in the weights of each problem's active atoms.

        The LMO's atom joins them only once x is optimal on their hull.
        """
        S, is_settled = state
        S, at_s = self._slots.admit(S, local.s)
        # The atoms are taken relative to x, so that rounding does not blur close ones.
        offsets = S.atoms - local.here.x[:, None, :]
        g = self._slots.scores(S._replace(atoms=offsets), local.here.gradient)
        face = FacePoint(S.weights, (S.weights > 0) | (at_s & is_settled), is_settled)
        model = LocalModel(g, offsets @ local.H @ offsets.mT)
        face = simplex_step(face, model, local.limits, self._backend, may_enter=False)
        if_accepted = S._replace(weights=face.w), face.is_settled
        return self._slots.combine(S, face.w), if_accepted, (S, is_settled)


@singledispatch
def subproblem_for(form: Any, backend: Backend, size: int) -> Subproblem:
    """Return the `Subproblem` that suits a set with this constraint form, or none."""
    return AtomSubproblem(form, backend, size)


subproblem_for.register(Budget, BudgetSubproblem)
subproblem_for.register(Bounds, BoxSubproblem)
subproblem_for.register(NormBound, BallSubproblem)
