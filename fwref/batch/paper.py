"""Algorithms 2 to 5 with masks. The numbers in the margin are the paper's lines.

Each pass makes one check of line 5 of Algorithm 2. A problem that fails it stays where
it is, finds the same direction in the next pass, and tries τ M.
"""

from math import inf, nan
from typing import NamedTuple

from fwref.algorithms.backtracking import Backtracking
from fwref.backend import Array
from fwref.batch.method import BatchMethod, Standing
from fwref.batch.objectives.base import BatchedObjective, Problems
from fwref.batch.oracle import RowOracle
from fwref.batch.rows import Points, choose, is_finite
from fwref.batch.weights import CoordinateSlots, ListedSlots, Mixtures

_RULE = Backtracking()
_MOST_ATOMS = 256


class Search(NamedTuple):
    """What Algorithm 2 remembers of each problem."""

    L: Array  # L_{t−1}, or after a failed check the M to try; NaN at first
    decrease: Array  # f_{t−1} − f_t; 0 after a failed check
    rounding: Array  # of f
    S: Mixtures | None = None


class Direction(NamedTuple):
    """d_t and γ_max; with an active set, also the change of its weights along d."""

    d: Array
    gamma_max: Array
    S: Mixtures | None = None
    change: Array = None
    # The slots that the step γ_max empties.
    dropped: Array = None


class FrankWolfe(BatchMethod):
    """Algorithm 3, and the line search that the others use too."""

    patience = 1000

    def __init__(
        self, objective: BatchedObjective, oracle: RowOracle, size: int
    ) -> None:
        super().__init__(objective, oracle, size)
        self.width = 4 * size

    def begin(self, here: Points) -> Search:
        zeros = self.xp.zeros_like(here.value)
        return Search(zeros + nan, zeros, self.noise.of_values(here.value))

    def _direction(self, now: Standing, s: Array) -> Direction:
        return Direction(s - now.here.x, self.xp.ones_like(now.here.value))

    def _point(
        self, x: Array, way: Direction, gamma: Array
    ) -> tuple[Array, Mixtures | None]:
        return x + gamma * way.d, None

    def step(self, f: Problems, now: Standing, s: Array) -> Standing:
        xp, dot, here, search = self.xp, self.backend.row_dot, now.here, now.state
        way = self._direction(now, s)
        g, d_norm2 = -dot(here.gradient, way.d), dot(way.d, way.d)
        # fmt: off
        M = self._choose_M(f, now, way, g, d_norm2)                         # 3
        gamma = xp.minimum(g / (M * d_norm2), way.gamma_max)                # 4, 7
        y, S = self._point(here.x, way, xp.where(gamma > 0, gamma, 0.0))
        trial = f.at(y, here)
        Q = here.value - gamma * g + gamma * gamma * M * d_norm2 / 2
        by_slopes = dot(trial.gradient - here.gradient, way.d) <= gamma * M * d_norm2
        is_close = abs(trial.value - Q) <= search.rounding
        holds = xp.where(is_close, by_slopes, trial.value <= Q)             # 5
        holds = holds & is_finite(trial, self.backend) & (gamma > 0)
        M = xp.where(holds, M, _RULE.tau * M)                               # 6
        # fmt: on
        there, S = choose(holds, (trial, S), (here, way.S), self.backend)
        rounding = xp.maximum(search.rounding, self.noise.of_values(there.value))
        return Standing(there, Search(M, here.value - there.value, rounding, S), holds)

    def _choose_M(
        self, f: Problems, now: Standing, way: Direction, g: Array, d_norm2: Array
    ) -> Array:
        xp, here, (L, decrease, *_) = self.xp, now.here, now.state
        if xp.any(xp.isnan(L)):  # L₋₁, as `first_estimate` finds it
            epsilon = self.backend.clip(way.gamma_max, 0.0, 1e-3)
            change = here.gradient - f.at(here.x + epsilon * way.d, here).gradient
            first = xp.sqrt(self.backend.row_dot(change, change) / d_norm2) / epsilon
            whole = g / (2 * self.backend.clip(way.gamma_max, 0.0, 1.0) * d_norm2)
            first = xp.where((1e-8 * whole < first) & (first < inf), first, whole)
            L = xp.where(xp.isnan(L), first, L)
        M = (g / decrease) * (g / d_norm2) / 2
        return xp.where(decrease > 0, xp.minimum(xp.maximum(M, _RULE.eta * L), L), L)


class Pairwise(FrankWolfe):
    """Algorithm 5. x is computed from the weights, so the two never drift apart."""

    def __init__(
        self, objective: BatchedObjective, oracle: RowOracle, size: int
    ) -> None:
        super().__init__(objective, oracle, size)
        if oracle.coordinate_atoms is None:
            self._slots = ListedSlots(self.backend, max(_MOST_ATOMS, 4 * size))
            self.width = self._slots.limit * size // 4  # it is seldom full
        else:
            self._slots = CoordinateSlots(self.backend, size, *oracle.coordinate_atoms)
            self.width = 4 * self._slots.limit

    def begin(self, here: Points) -> Search:
        return super().begin(here)._replace(S=self._slots.split(here.x))

    def _away_scores(self, S: Mixtures, gradient: Array) -> Array:
        return self.backend.where_weighted(S.weights, self._slots.scores(S, gradient))

    def _away_gap(self, now: Standing) -> Array:
        worst = self.backend.row_max(self._away_scores(now.state.S, now.here.gradient))
        return worst - self.backend.row_dot(now.here.gradient, now.here.x)

    def slope(self, now: Standing, s: Array, gap: Array) -> Array:
        return gap + self._away_gap(now)

    def _atoms(self, now: Standing, s: Array) -> tuple[Mixtures, Array, Array, Array]:
        """S with room for s, weights that are all on s and all on v, and α_v."""
        S, at_s = self._slots.admit(now.state.S, s)
        at_v = self.backend.cast(
            self._slots.flag(self._away_scores(S, now.here.gradient))
        )
        return S, self.backend.cast(at_s), at_v, self.backend.row_dot(at_v, S.weights)

    def _direction(self, now: Standing, s: Array) -> Direction:
        S, at_s, at_v, alpha_v = self._atoms(now, s)
        d = s - self._slots.combine(S, at_v)
        return Direction(d, alpha_v, S, at_s - at_v, at_v > at_s)

    def _point(self, x: Array, way: Direction, gamma: Array) -> tuple[Array, Mixtures]:
        assert way.S is not None
        weights = self.backend.positive_part(way.S.weights + gamma * way.change)
        weights = self.xp.where(way.dropped & (gamma == way.gamma_max), 0.0, weights)
        S = way.S._replace(weights=weights / self.backend.row_sum(weights))
        return self._slots.combine(S, S.weights), S


class AwaySteps(Pairwise):
    """Algorithm 4."""

    def slope(self, now: Standing, s: Array, gap: Array) -> Array:
        return self.xp.maximum(gap, self._away_gap(now))

    def _direction(self, now: Standing, s: Array) -> Direction:
        dot, (x, _, gradient, _) = self.backend.row_dot, now.here
        S, at_s, at_v, alpha_v = self._atoms(now, s)
        v, one = self._slots.combine(S, at_v), self.xp.ones_like(alpha_v)
        is_fw = (dot(gradient, s - x) <= dot(gradient, x - v)) | (alpha_v >= 1)
        toward = Direction(s - x, one, S, at_s - S.weights, at_s == 0)
        away = Direction(x - v, alpha_v / (1 - alpha_v), S, S.weights - at_v, at_v > 0)
        return choose(is_fw, toward, away, self.backend)
