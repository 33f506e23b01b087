"""Algorithms 2 to 5 with masks. The numbers in the margin are the paper's lines.

Each pass makes one check of line 5 of Algorithm 2. A problem that fails it stays where
it is, finds the same direction in the next pass, and tries τ M.
"""

from math import inf, nan
from typing import NamedTuple

from fwref.algorithms.backtracking import Backtracking
from fwref.engine.backend import Array
from fwref.engine.batch.active_sets import ActiveSets, CoordinateSlots, ListedSlots
from fwref.engine.batch.method import BatchMethod, SolverState
from fwref.engine.batch.objectives.base import BatchedObjective, Problems
from fwref.engine.batch.oracle import RowOracle
from fwref.engine.batch.rows import Points, choose, is_finite

_RULE = Backtracking()
# The fewest slots for atoms. Merging departs from the paper, so it should be rare.
_MIN_SLOTS = 256


class SearchMemory(NamedTuple):
    """What Algorithm 2 remembers of each problem."""

    L: Array  # L_{t−1}, or after a failed check the M to try; NaN at first
    decrease: Array  # f_{t−1} − f_t; 0 after a failed check
    rounding: Array  # of f
    S: ActiveSets | None = None


class StepDirection(NamedTuple):
    """d_t and γ_max; with an active set, also the change of its weights along d."""

    d: Array
    gamma_max: Array
    S: ActiveSets | None = None
    change: Array = None
    # The slots that the step γ_max empties.
    dropped: Array = None


class BatchedFrankWolfe(BatchMethod):
    """Algorithm 3, and the line search that the others use too."""

    patience = 1000  # first-order steps may gain less than rounding for a long time

    def __init__(
        self, objective: BatchedObjective, oracle: RowOracle, size: int
    ) -> None:
        super().__init__(objective, oracle, size)
        self.width = 4 * size

    def begin(self, here: Points) -> SearchMemory:
        zeros = self.xp.zeros_like(here.value)
        return SearchMemory(zeros + nan, zeros, self.noise.of_values(here.value))

    def _direction(self, state: SolverState, s: Array) -> StepDirection:
        """Return each problem's direction and largest step, given the atoms s."""
        return StepDirection(s - state.here.x, self.xp.ones_like(state.here.value))

    def _point(
        self, x: Array, move: StepDirection, gamma: Array
    ) -> tuple[Array, ActiveSets | None]:
        """Return the points x + γd, and their active sets if the method has them."""
        return x + gamma * move.d, None

    def step(self, f: Problems, state: SolverState, s: Array) -> SolverState:
        """Make one check of sufficient decrease for each problem, and step if it holds.

        Where f at the trial point is within rounding of the quadratic bound Q, the
        change of the slope along d decides instead.
        """
        xp, dot, here, search = self.xp, self.backend.row_dot, state.here, state.memory
        move = self._direction(state, s)
        g, d_norm2 = -dot(here.gradient, move.d), dot(move.d, move.d)
        # fmt: off
        M = self._choose_M(f, state, move, g, d_norm2)                         # 3
        gamma = xp.minimum(g / (M * d_norm2), move.gamma_max)                  # 4, 7
        y, S = self._point(here.x, move, xp.where(gamma > 0, gamma, 0.0))
        trial = f.at(y, here)
        Q = here.value - gamma * g + gamma * gamma * M * d_norm2 / 2
        slope_change = dot(trial.gradient - here.gradient, move.d)
        holds_by_slopes = slope_change <= gamma * M * d_norm2
        is_close = abs(trial.value - Q) <= search.rounding
        accepted = xp.where(is_close, holds_by_slopes, trial.value <= Q)       # 5
        accepted = accepted & is_finite(trial, self.backend) & (gamma > 0)
        M = xp.where(accepted, M, _RULE.tau * M)                               # 6
        # fmt: on
        there, S = choose(accepted, (trial, S), (here, move.S), self.backend)
        rounding = xp.maximum(search.rounding, self.noise.of_values(there.value))
        return SolverState(
            there, SearchMemory(M, here.value - there.value, rounding, S), accepted
        )

    def _choose_M(
        self,
        f: Problems,
        state: SolverState,
        move: StepDirection,
        g: Array,
        d_norm2: Array,
    ) -> Array:
        """Return each problem's first Lipschitz estimate to try, in [ηL, L].

        Within that range, it is the M at which the quadratic bound predicts the last
        step's decrease of f. g is −⟨∇f, d⟩, and `d_norm2` is ‖d‖².
        """
        xp, here, (L, decrease, *_) = self.xp, state.here, state.memory
        if xp.any(xp.isnan(L)):  # L₋₁, as `first_estimate` finds it
            epsilon = self.backend.clip(move.gamma_max, 0.0, 1e-3)
            change = here.gradient - f.at(here.x + epsilon * move.d, here).gradient
            L_first = xp.sqrt(self.backend.row_dot(change, change) / d_norm2) / epsilon
            # Where f is linear that is 0, so use an M that tries a whole step.
            L_whole = g / (2 * self.backend.clip(move.gamma_max, 0.0, 1.0) * d_norm2)
            is_usable = (1e-8 * L_whole < L_first) & (L_first < inf)
            L = xp.where(xp.isnan(L), xp.where(is_usable, L_first, L_whole), L)
        M = (g / decrease) * (g / d_norm2) / 2
        return xp.where(decrease > 0, xp.minimum(xp.maximum(M, _RULE.eta * L), L), L)


class BatchedPairwise(BatchedFrankWolfe):
    """Algorithm 5. x is computed from the weights, so the two never drift apart."""

    def __init__(
        self, objective: BatchedObjective, oracle: RowOracle, size: int
    ) -> None:
        super().__init__(objective, oracle, size)
        if oracle.coordinate_atoms is None:
            self._slots = ListedSlots(self.backend, max(_MIN_SLOTS, 4 * size))
            self.width = self._slots.limit * size // 4  # it is seldom full
        else:
            self._slots = CoordinateSlots(self.backend, size, *oracle.coordinate_atoms)
            self.width = 4 * self._slots.limit

    def begin(self, here: Points) -> SearchMemory:
        return super().begin(here)._replace(S=self._slots.split(here.x))

    def _away_scores(self, S: ActiveSets, gradient: Array) -> Array:
        """Return ⟨gradient, v⟩ for each active atom v. Empty slots never score best."""
        return self.backend.where_weighted(S.weights, self._slots.scores(S, gradient))

    def _away_gap(self, state: SolverState) -> Array:
        """Return ⟨∇f, v − x⟩ for each problem's worst active atom v."""
        away_score = self.backend.row_max(
            self._away_scores(state.memory.S, state.here.gradient)
        )
        return away_score - self.backend.row_dot(state.here.gradient, state.here.x)

    def own_gap(self, state: SolverState, s: Array, gap: Array) -> Array:
        return gap + self._away_gap(state)

    def _locate_atoms(
        self, state: SolverState, s: Array
    ) -> tuple[ActiveSets, Array, Array, Array]:
        """Return S with a slot for s, indicators of s and the away atom v, and α_v."""
        S, at_s = self._slots.admit(state.memory.S, s)
        scores = self._away_scores(S, state.here.gradient)
        at_v = self.backend.cast(self._slots.argmax_mask(scores))
        return S, self.backend.cast(at_s), at_v, self.backend.row_dot(at_v, S.weights)

    def _direction(self, state: SolverState, s: Array) -> StepDirection:
        """Return the pairwise direction s − v, whose largest step is v's weight."""
        S, at_s, at_v, alpha_v = self._locate_atoms(state, s)
        d = s - self._slots.combine(S, at_v)
        return StepDirection(d, alpha_v, S, at_s - at_v, at_v > at_s)

    def _point(
        self, x: Array, move: StepDirection, gamma: Array
    ) -> tuple[Array, ActiveSets]:
        """Return the points and active sets after the weights take a step γ."""
        assert move.S is not None
        weights = self.backend.positive_part(move.S.weights + gamma * move.change)
        weights = self.xp.where(move.dropped & (gamma == move.gamma_max), 0.0, weights)
        S = move.S._replace(weights=weights / self.backend.row_sum(weights))
        return self._slots.combine(S, S.weights), S


class BatchedAwaySteps(BatchedPairwise):
    """Algorithm 4, Frank-Wolfe with away steps."""

    def own_gap(self, state: SolverState, s: Array, gap: Array) -> Array:
        return self.xp.maximum(gap, self._away_gap(state))

    def _direction(self, state: SolverState, s: Array) -> StepDirection:
        """Return the steeper of s − x and x − v, or s − x if v is the only atom."""
        dot, (x, _, gradient, _) = self.backend.row_dot, state.here
        S, at_s, at_v, alpha_v = self._locate_atoms(state, s)
        v, one = self._slots.combine(S, at_v), self.xp.ones_like(alpha_v)
        is_fw = (dot(gradient, s - x) <= dot(gradient, x - v)) | (alpha_v >= 1)
        # at_s and at_v are 1 in the slots of s and v, and 0 in all others.
        toward = StepDirection(s - x, one, S, at_s - S.weights, dropped=at_s == 0)
        gamma_max = alpha_v / (1 - alpha_v)
        away = StepDirection(x - v, gamma_max, S, S.weights - at_v, dropped=at_v > 0)
        return choose(is_fw, toward, away, self.backend)
