"""The default method: Newton steps, with a Hessian that is known or learned."""

from math import inf
from typing import Any, NamedTuple

from fwref.backend import Array
from fwref.batch.faces import StepLimits
from fwref.batch.method import BatchMethod, SolverState
from fwref.batch.objectives.base import BatchedObjective, Problems
from fwref.batch.oracle import RowOracle
from fwref.batch.rescue import search_toward
from fwref.batch.rows import Points, choose, is_finite
from fwref.batch.subproblems import LocalProblem, subproblem_for
from fwref.solve.stopping import DEFAULT_TOL

# The most entries of x. One Hessian then takes 128 MiB in float64.
_LARGEST = 4096
# The usual share of the predicted decrease that Armijo's condition asks for.
_ARMIJO = 1e-4
# A learned Hessian starts too flat, since updates raise it faster than they lower it.
_FIRST_CURVATURE = 1e-6
# How far one update may see the slope rise, in units of the slope at the start. More
# would make every later step tiny, after one trial near a pole of f.
_STEEPEST = 20
# Frank-Wolfe steps get their chance after this many Newton passes. That is enough to
# recover from a few rejected trials, and most problems have ended by then.
_ROUND = 10
# In a series of Frank-Wolfe steps, each must gain this share of the best gain so far.
# So it can leave one pole after another, but ends before it zigzags.
_SHARE_OF_LAST = 1e-3


class NewtonMemory(NamedTuple):
    """What the method remembers of each problem."""

    face: Any  # the state of the `Subproblem`
    limits: StepLimits
    size: Array  # the largest |f| so far
    damping: Array  # added to a known Hessian, which may be flat where f is not
    H: Array  # None unless it is learned
    fall: Array  # of f in this round
    age: Array  # the passes of this round
    passes: int = 0  # since Frank-Wolfe steps last had their chance


class Newton(BatchMethod):
    """Newton's method. The set's `Subproblem` proposes a step, and f must accept it."""

    def __init__(
        self, objective: BatchedObjective, oracle: RowOracle, size: int
    ) -> None:
        super().__init__(objective, oracle, size)
        if size > _LARGEST:
            raise ValueError(
                f"x has {size} entries, too many for the Hessians of method='auto': "
                "take method='pairwise', or call minimize for each problem"
            )
        self._subproblem = subproblem_for(oracle.form, self.backend, size)
        # Each entry may join and leave a face, after a few dozen shortened trials.
        self.width, self.patience = 2 * size * size, 60 + 2 * size
        # A forgotten Hessian takes some trials for each entry to learn again. With
        # shorter rounds, it would be forgotten each time before it was of any use.
        self._round = _ROUND if objective.has_hessian else 2 * (_ROUND + size)
        # A problem that is stuck gets a whole round to show it, before it has stalled.
        self.patience = max(self.patience, 2 * (self._round + _ROUND))

    def default_start(self, f: Problems, origin: Array) -> Array:
        if self._subproblem.center is not None:
            return origin + self._subproblem.center
        if self.oracle.coordinate_atoms is None or not self.objective.has_hessian:
            return super().default_start(f, origin)
        # The vertex of the simplex at which the model is lowest.
        (radius,), here = self.oracle.coordinate_atoms[0], f.at(origin)
        curvatures = self.xp.linalg.diagonal(self.objective.hessian(here, f.data))
        return self.oracle.lmo(here.gradient + radius / 2 * curvatures)[0]

    def aim(self) -> float:
        # A gap within the default tolerance may leave x far off if f is nearly flat. On
        # a quadratic, the step on the right face is exact. Elsewhere each digit costs
        # steps, so only float32 goes on, toward the digits that float64 would give.
        if self.objective.is_quadratic:
            return 0.0
        return DEFAULT_TOL["float64"] / DEFAULT_TOL[self.backend.dtype_name]

    def begin(self, here: Points) -> NewtonMemory:
        return self._fresh_memory(here, self._subproblem.begin(here.x))

    def _fresh_memory(self, here: Points, face: Any) -> NewtonMemory:
        """Return a memory that has learned nothing from earlier points."""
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
        if state.memory.passes < _ROUND:
            return self._newton_step(f, state, s)
        state, s = self._frank_wolfe_steps(f, state, s)
        after = self._newton_step(f, state, s)
        return after._replace(moved=after.moved | state.moved)

    def _frank_wolfe_steps(
        self, f: Problems, state: SolverState, s: Array
    ) -> tuple[SolverState, Array]:
        """Take Frank-Wolfe steps that leave a pole, or gain more than a whole round.

        The model has failed the problems that move, so they forget it. The atoms at
        the new points are returned too.
        """
        xp, here, memory = self.xp, state.here, state.memory
        is_over, moved = memory.age >= self._round, here.value < here.value
        face, bar = memory.face, xp.where(is_over, memory.fall, inf)
        for _ in range(2 * self.size):  # each entry may lie next to a pole of its own
            here, gamma, fall = search_toward(f, here, s, bar)
            if not xp.any(wins := gamma > 0):
                break
            face, moved = self._subproblem.moved(face, here.x, s, gamma), moved | wins
            bar = xp.where(wins, xp.maximum(bar, _SHARE_OF_LAST * fall), inf)
            s = self.oracle.lmo(here.gradient)[0]
        fresh = self._fresh_memory(here, face)
        fall, age = (xp.where(is_over, 0.0, each) for each in (memory.fall, memory.age))
        kept = memory._replace(face=face, fall=fall, age=age, passes=0)
        return SolverState(here, choose(moved, fresh, kept, self.backend), moved), s

    def _newton_step(self, f: Problems, state: SolverState, s: Array) -> SolverState:
        backend, xp, here, memory = self.backend, self.xp, state.here, state.memory
        H = memory.H
        if H is None:
            H = self.objective.hessian(here, f.data)
            if not self.objective.is_quadratic:
                H = H + memory.damping[:, :, None] * backend.identity(self.size)
        local = LocalProblem(here, H, s, memory.limits)
        y, taken, kept = self._subproblem.propose(memory.face, local)
        trial = f.at(y, here)
        d, is_sound = y - here.x, is_finite(trial, backend)
        moves = backend.row_dot(d, d) > 0
        if self.objective.is_quadratic and xp.all(is_sound):  # the model is f itself
            return SolverState(trial, memory._replace(face=taken), moves)
        holds, share, fall = self._accepts(here, trial, d, memory)
        holds, (of_step, of_room) = holds & is_sound, memory.limits
        # An f that is not finite on a bound is approached nearly all the way, at first.
        of_room = xp.where(is_sound, 4 * of_room, 0.9 * of_room * xp.sqrt(of_room))
        share = xp.where(is_sound, share, 0.25 + 0.75 * backend.cast(of_room > 0.8))
        # As in a trust region, an accepted step lets the next be four times longer.
        of_step = of_step * xp.where(holds, 4.0, share)
        limits = StepLimits(*(backend.clip(t, 0.0, 1.0) for t in (of_step, of_room)))
        there, face = choose(holds, (trial, taken), (here, kept), backend)
        size = xp.maximum(memory.size, abs(there.value))
        # A step that has left a pole taught a curvature that no longer holds. So the
        # round ends early, and the model must prove itself by what it gains from here.
        overstated = -backend.row_dot(here.gradient, d)
        has_left = holds & (fall > 0) & (_STEEPEST * fall < overstated)
        fall = xp.where(holds, memory.fall + fall, memory.fall)
        memory = memory._replace(
            face=face,
            limits=limits,
            size=size,
            fall=xp.where(has_left, 0.0, fall),
            age=xp.where(has_left, inf, memory.age + 1),
            passes=memory.passes + 1,
        )
        change = self._gradient_change(here, trial, d)
        if memory.H is not None:
            memory = memory._replace(H=self._updated_hessian(H, d, change))
        else:
            # Levenberg-Marquardt: after a rejection, damp by part of the curvature met.
            curvature = backend.row_dot(change, d) / backend.row_dot(d, d)
            raised = xp.where(
                curvature > 8 * memory.damping, curvature / 4, 2 * memory.damping
            )
            eased = memory.damping / 5
            memory = memory._replace(damping=xp.where(holds | ~is_sound, eased, raised))
        return SolverState(there, memory, holds & moves)

    def _accepts(
        self, here: Points, trial: Points, d: Array, memory: NewtonMemory
    ) -> tuple[Array, Array, Array]:
        """Return whether each step d holds, the share to try if not, and f's fall."""
        backend, xp, dot = self.backend, self.xp, self.backend.row_dot
        start, end = dot(here.gradient, d), dot(trial.gradient, d)
        rise, terms = trial.value - here.value, dot(abs(here.gradient), abs(here.x))
        # Where the rounding of f may decide, the slopes at both ends tell its change.
        is_close = rise <= self.noise.of_slope(memory.size + terms)
        falls = end <= -0.9 * start + self.noise.of_gap(terms)
        # A step of rounding's size may free or fix an entry, and says nothing of f.
        is_idle = xp.all(abs(d) <= 8 * backend.eps * abs(here.x), axis=1, keepdims=True)
        gains = rise < _ARMIJO * xp.minimum(start, 0 * start)
        # Where f is lower but rises like a wall, the step has gone too near a pole.
        gains = gains & (end <= -_STEEPEST * start)
        holds = gains | (is_close & (falls | is_idle))
        share = xp.where(end > start, start / (start - end), 0.5)
        is_clear = abs(rise) > self.noise.of_values(here.value)
        fall = backend.positive_part(-xp.where(is_clear, rise, (start + end) / 2))
        return holds, backend.clip(share, 0.1, 0.5), fall

    def _gradient_change(self, here: Points, trial: Points, d: Array) -> Array:
        """Return the gradient's change over the step d, for a quasi-Newton update.

        It is scaled down where f grows far faster than a parabola.
        """
        change, dot = trial.gradient - here.gradient, self.backend.row_dot
        start, found = dot(here.gradient, d), dot(change, d)
        rise, most = trial.value - here.value, -_STEEPEST * start
        is_steep = (found > most) & (found > 2.5 * (rise - start))
        return self.xp.where(is_steep & (most > 0), most / found * change, change)

    def _updated_hessian(self, H: Array, d: Array, change: Array) -> Array:
        """Return H after a quasi-Newton update for the step d and gradient change.

        It is the symmetric rank-one update where that adds curvature, and BFGS
        elsewhere.
        """
        xp, dot = self.xp, self.backend.row_dot
        expected = dot(H, d[:, None, :])[..., 0]
        found, known, missed = dot(change, d), dot(expected, d), change - expected
        # Only a clear excess keeps the rank-one update's denominator well above 0.
        is_flat = found > 1.5 * known
        # Damped, so that H stays positive definite where f is not convex.
        mix = xp.where(found < 0.01 * known, 0.99 * known / (known - found), 1.0)
        change = expected + mix * missed
        up = xp.where(is_flat, missed, change)
        up = up / xp.sqrt(dot(up, d))
        down = xp.where(is_flat, 0.0, expected / xp.sqrt(known))
        is_usable = xp.isfinite(dot(up, up) + dot(down, down))
        up, down = (xp.where(is_usable, each, 0.0) for each in (up, down))
        return H + up[:, :, None] * up[:, None, :] - down[:, :, None] * down[:, None, :]
