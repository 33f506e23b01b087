"""The default method: Newton steps, with a Hessian that is known or learned."""

from math import inf
from typing import Any, NamedTuple

from fwref.engine.backend import Array
from fwref.engine.batch.faces import StepLimits
from fwref.engine.batch.method import BatchMethod, SolverState
from fwref.engine.batch.objectives.base import BatchedObjective, Problems
from fwref.engine.batch.oracle import RowOracle
from fwref.engine.batch.rescue import search_toward
from fwref.engine.batch.rows import Points, choose, is_finite
from fwref.engine.batch.subproblems import LocalProblem, subproblem_for
from fwref.engine.solve.stopping import DEFAULT_TOL

# The most entries of x. One Hessian then takes 128 MiB in float64.
_MAX_SIZE = 4096
# The usual share of the predicted decrease that Armijo's condition asks for.
_ARMIJO = 1e-4
# A learned Hessian starts too flat, since updates raise it faster than they lower it.
_FIRST_CURVATURE = 1e-6
# How far one update may see the slope rise, in units of the slope at the start. More
# would make every later step tiny, after one trial near a pole of f.
_MAX_SLOPE_RATIO = 20
# Frank-Wolfe steps get their chance after this many Newton passes. That is enough to
# recover from a few rejected trials, and most problems have ended by then.
_ROUND = 10
# In a series of Frank-Wolfe steps, each must gain this share of the best gain so far.
# So it can leave one pole of f after another, but ends before it zigzags.
_MIN_SHARE_OF_BEST = 1e-3


class NewtonMemory(NamedTuple):
    """What the method remembers of each problem."""

    face: Any  # the state of the `Subproblem`, such as which entries are free
    limits: StepLimits
    max_abs_value: Array  # the largest |f| so far
    damping: Array  # added to a known Hessian, which may be flat where f is not
    H: Array  # None unless it is learned
    # A round is a series of Newton passes, whose gain a Frank-Wolfe step must beat.
    round_decrease: Array  # of f
    round_passes: Array
    passes: int = 0  # since Frank-Wolfe steps last had their chance


class Newton(BatchMethod):
    """Newton's method. The set's `Subproblem` proposes a step, and f must accept it."""

    def __init__(
        self, objective: BatchedObjective, oracle: RowOracle, size: int
    ) -> None:
        super().__init__(objective, oracle, size)
        if size > _MAX_SIZE:
            raise ValueError(
                f"x has {size} entries, too many for the Hessians of method='auto': "
                "take method='pairwise', or call minimize for each problem"
            )
        self._subproblem = subproblem_for(oracle.form, self.backend, size)
        # Each entry may join and leave a face, after a few dozen shortened trials.
        self.width, self.patience = 2 * size * size, 60 + 2 * size
        # A forgotten Hessian takes some trials for each entry to learn again. With
        # shorter rounds, it would be forgotten each time before it was of any use.
        self._round_length = _ROUND if objective.has_hessian else 2 * (_ROUND + size)
        # A problem that is stuck gets a whole round to show it, before it has stalled.
        self.patience = max(self.patience, 2 * (self._round_length + _ROUND))

    def default_start(self, f: Problems, origin: Array) -> Array:
        """Return the starts without an x0: the set's center if it has one, or an atom.

        On a simplex with a known Hessian, the atom is the vertex at which the quadratic
        model of f at 0 is lowest.
        """
        if self._subproblem.center is not None:
            return origin + self._subproblem.center
        if self.oracle.coordinate_atoms is None or not self.objective.has_hessian:
            return super().default_start(f, origin)
        (radius,), _ = self.oracle.coordinate_atoms
        here = f.at(origin)
        curvatures = self.xp.linalg.diagonal(self.objective.hessian(here, f.data))
        return self.oracle.lmo(here.gradient + radius / 2 * curvatures)[0]

    def refinement_share(self) -> float:
        # A gap within the default tolerance may leave x far off if f is nearly flat. On
        # a quadratic, the step on the right face is exact. Elsewhere each digit costs
        # steps, so only float32 goes on, toward the digits that float64 would give.
        if self.objective.is_quadratic:
            return 0.0
        return DEFAULT_TOL["float64"] / DEFAULT_TOL[self.backend.dtype_name]

    def begin(self, here: Points) -> NewtonMemory:
        return self._fresh_memory(here, self._subproblem.begin(here.x))

    def _fresh_memory(self, here: Points, face: Any) -> NewtonMemory:
        """Return a memory that has learned nothing from earlier points.

        An unknown Hessian starts as a small multiple of the identity, scaled by the
        slope of f across the set.
        """
        H = None
        if not self.objective.has_hessian:
            dot, g = self.backend.row_dot, here.gradient
            d = self.oracle.lmo(g)[0] - self.oracle.opposite(g)
            scale = _FIRST_CURVATURE * abs(dot(g, d)) / (dot(d, d) + self.backend.tiny)
            H = scale[:, :, None] * self.backend.identity(self.size)
        one = self.xp.ones_like(here.value)
        limits, zero = StepLimits(one, one), 0 * one
        return NewtonMemory(face, limits, abs(here.value), zero, H, zero, zero)

    def step(self, f: Problems, state: SolverState, s: Array) -> SolverState:
        """Try a Newton step, and every `_ROUND` passes try Frank-Wolfe steps first."""
        if state.memory.passes < _ROUND:
            return self._newton_step(f, state, s)
        state, s = self._frank_wolfe_steps(f, state, s)
        after = self._newton_step(f, state, s)
        return after._replace(moved=after.moved | state.moved)

    def _frank_wolfe_steps(
        self, f: Problems, state: SolverState, s: Array
    ) -> tuple[SolverState, Array]:
        """Take Frank-Wolfe steps where they do better than Newton's method has done.

        A step must move away from a pole of f, or lower f by more than a whole round of
        Newton passes did. A problem that moves forgets its damping and learned Hessian.
        Return the new state, and the LMO's atoms at its points.
        """
        xp, here, memory = self.xp, state.here, state.memory
        is_round_over = memory.round_passes >= self._round_length
        moved = here.value < here.value  # all False
        face, to_beat = memory.face, xp.where(is_round_over, memory.round_decrease, inf)
        for _ in range(2 * self.size):  # each entry may lie next to a pole of its own
            here, gamma, decrease = search_toward(f, here, s, to_beat)
            if not xp.any(steps := gamma > 0):
                break
            face = self._subproblem.after_frank_wolfe(face, here.x, s, gamma)
            moved = moved | steps
            to_beat = xp.maximum(to_beat, _MIN_SHARE_OF_BEST * decrease)
            to_beat = xp.where(steps, to_beat, inf)
            s = self.oracle.lmo(here.gradient)[0]
        fresh = self._fresh_memory(here, face)
        kept = memory._replace(
            face=face,
            round_decrease=xp.where(is_round_over, 0.0, memory.round_decrease),
            round_passes=xp.where(is_round_over, 0.0, memory.round_passes),
            passes=0,
        )
        return SolverState(here, choose(moved, fresh, kept, self.backend), moved), s

    def _newton_step(self, f: Problems, state: SolverState, s: Array) -> SolverState:
        """Try one Newton step for each problem, which stays where it is if that fails.

        The outcome adjusts the limits on the next step, and either the learned Hessian
        or the damping of a known one.
        """
        backend, xp, here, memory = self.backend, self.xp, state.here, state.memory
        H = memory.H
        if H is None:
            H = self.objective.hessian(here, f.data)
            if not self.objective.is_quadratic:
                H = H + memory.damping[:, :, None] * backend.identity(self.size)
        local = LocalProblem(here, H, s, memory.limits)
        y, new_face, old_face = self._subproblem.propose(memory.face, local)
        trial = f.at(y, here)
        d, finite = y - here.x, is_finite(trial, backend)
        moves = backend.row_dot(d, d) > 0
        if self.objective.is_quadratic and xp.all(finite):  # the model is f itself
            return SolverState(trial, memory._replace(face=new_face), moves)
        accepted, shrink, decrease = self._test_steps(here, trial, d, memory)
        accepted, (newton, boundary) = accepted & finite, memory.limits
        # If f is not finite at the trial point, the next step goes less far toward the
        # bound: 90% of the way at first, and ever less if that fails too.
        shortened = 0.9 * boundary * xp.sqrt(boundary)
        boundary = xp.where(finite, 4 * boundary, shortened)
        shrink = xp.where(finite, shrink, 0.25 + 0.75 * backend.cast(boundary > 0.8))
        # As in a trust region, an accepted step lets the next be four times longer.
        newton = newton * xp.where(accepted, 4.0, shrink)
        limits = StepLimits(*(backend.clip(t, 0.0, 1.0) for t in (newton, boundary)))
        there, face = choose(accepted, (trial, new_face), (here, old_face), backend)
        # A step that gains far less than its slope predicts has left a pole of f, whose
        # curvature no longer applies. So the round ends, and only later gains count.
        predicted = -backend.row_dot(here.gradient, d)
        falls_short = (decrease > 0) & (_MAX_SLOPE_RATIO * decrease < predicted)
        left_pole = accepted & falls_short
        total = memory.round_decrease
        total = xp.where(accepted, total + decrease, total)
        memory = memory._replace(
            face=face,
            limits=limits,
            max_abs_value=xp.maximum(memory.max_abs_value, abs(there.value)),
            round_decrease=xp.where(left_pole, 0.0, total),
            round_passes=xp.where(left_pole, inf, memory.round_passes + 1),
            passes=memory.passes + 1,
        )
        change = self._gradient_change(here, trial, d)
        if memory.H is not None:
            memory = memory._replace(H=self._updated_hessian(H, d, change))
        else:
            # Levenberg-Marquardt: a rejection raises the damping toward the curvature
            # measured along the step, and an accepted step lowers it.
            curvature = backend.row_dot(change, d) / backend.row_dot(d, d)
            raised = xp.where(
                curvature > 8 * memory.damping, curvature / 4, 2 * memory.damping
            )
            damping = xp.where(accepted | ~finite, memory.damping / 5, raised)
            memory = memory._replace(damping=damping)
        return SolverState(there, memory, accepted & moves)

    def _test_steps(
        self, here: Points, trial: Points, d: Array, memory: NewtonMemory
    ) -> tuple[Array, Array, Array]:
        """Return which steps d are accepted, a factor to shorten each, and f's fall.

        A step is accepted by Armijo's condition, or by the slopes at its two ends where
        the change of f may be rounding. The factor is the secant estimate of where the
        slope along d is 0, kept within [0.1, 0.5].
        """
        backend, xp, dot = self.backend, self.xp, self.backend.row_dot
        slope, end_slope = dot(here.gradient, d), dot(trial.gradient, d)
        rise, terms = trial.value - here.value, dot(abs(here.gradient), abs(here.x))
        may_be_rounding = rise <= self.noise.of_slope(memory.max_abs_value + terms)
        # This is Armijo's test from the slopes, for a gain of a twentieth.
        slopes_accept = end_slope <= -0.9 * slope + self.noise.of_gap(terms)
        # A step within the rounding of x says nothing of f, but may change the face.
        is_tiny = xp.all(abs(d) <= 8 * backend.eps * abs(here.x), axis=1, keepdims=True)
        meets_armijo = rise < _ARMIJO * xp.minimum(slope, 0 * slope)
        # A very steep rise at the end of the step means that it went too near a pole.
        meets_armijo = meets_armijo & (end_slope <= -_MAX_SLOPE_RATIO * slope)
        accepted = meets_armijo | (may_be_rounding & (slopes_accept | is_tiny))
        shrink = xp.where(end_slope > slope, slope / (slope - end_slope), 0.5)
        is_reliable = abs(rise) > self.noise.of_values(here.value)
        rise = xp.where(is_reliable, rise, (slope + end_slope) / 2)
        return accepted, backend.clip(shrink, 0.1, 0.5), backend.positive_part(-rise)

    def _gradient_change(self, here: Points, trial: Points, d: Array) -> Array:
        """Return the gradient's change over the step d, for a quasi-Newton update.

        It is scaled down where f grows far faster than a parabola.
        """
        change, dot = trial.gradient - here.gradient, self.backend.row_dot
        slope, slope_change = dot(here.gradient, d), dot(change, d)
        rise, max_change = trial.value - here.value, -_MAX_SLOPE_RATIO * slope
        # On a parabola, the slope changes by exactly 2 (rise − slope).
        is_steep = (slope_change > max_change) & (slope_change > 2.5 * (rise - slope))
        scaled = max_change / slope_change * change
        return self.xp.where(is_steep & (max_change > 0), scaled, change)

    def _updated_hessian(self, H: Array, d: Array, change: Array) -> Array:
        """Return H after a quasi-Newton update for the step d and gradient change.

        It is the symmetric rank-one update where that adds curvature, and BFGS
        elsewhere.
        """
        xp, dot = self.xp, self.backend.row_dot
        Hd = dot(H, d[:, None, :])[..., 0]
        curvature, dHd = dot(change, d), dot(Hd, d)
        residual = change - Hd
        # Only a clear excess keeps the rank-one update's denominator well above 0.
        uses_rank_one = curvature > 1.5 * dHd
        # Powell's damping keeps H positive definite where f is not convex.
        mix = xp.where(curvature < 0.01 * dHd, 0.99 * dHd / (dHd - curvature), 1.0)
        change = Hd + mix * residual
        added = xp.where(uses_rank_one, residual, change)
        added = added / xp.sqrt(dot(added, d))
        removed = xp.where(uses_rank_one, 0.0, Hd / xp.sqrt(dHd))
        is_usable = xp.isfinite(dot(added, added) + dot(removed, removed))
        added, removed = (xp.where(is_usable, each, 0.0) for each in (added, removed))
        H = H + added[:, :, None] * added[:, None, :]
        return H - removed[:, :, None] * removed[:, None, :]
