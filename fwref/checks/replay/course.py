"""Follow a run under one reading of its start."""

from collections import Counter
from math import inf

import numpy as np

from fwref.checks.replay import causes
from fwref.checks.replay.directions import (
    DIRECTIONS,
    ActiveSetDirections,
    Pairwise,
    Toward,
)
from fwref.checks.replay.geometry import norm
from fwref.checks.replay.moves import Move, unidentified
from fwref.checks.replay.printed import Printed
from fwref.checks.replay.scene import Scene
from fwref.checks.replay.standstill import Standstill, lateness
from fwref.checks.replay.step_sizes import Judge, Range
from fwref.checks.replay.weights import Weights
from fwref.checks.report import Finding
from fwref.solve.method import Method

Outcomes = list[tuple[Move, Range | None]]
# With more slack than this share of a step, its γ_max counts as unknown.
_OPEN = 0.1


class Course:
    """What is known of the solver's weights and its L, if all its steps were right.

    A step that yields a finding changes nothing, so it can be tried again.
    """

    def __init__(
        self,
        method: Method,
        delta: float,
        judge: Judge,
        weights: Weights | None,
        printed: Printed | None,
    ) -> None:
        self._method, self.delta, self._printed = method, delta, printed
        self.judge, self._weights = judge, weights
        self.standstill = Standstill()
        self.counts = Counter[str]()  # of the steps on which each rule was checked
        self.last_move: Move | None = None
        # How many atoms of next to no weight the solver may have that we never met.
        self._unmet = 0 if weights is None or weights.slack < 1e-3 else 1000

    @property
    def is_sure_inside(self) -> bool:
        """Whether the last step shows by itself that it stayed in the set."""
        return self.last_move is not None and not self.last_move.may_be_capped

    def follow(self, scene: Scene) -> Finding | None:
        """Take in a step, or say what is wrong with it."""
        kind = DIRECTIONS[self._method.name]
        choices = kind(scene, self._method, self.delta, self._weights)
        times = self._lateness(scene)
        excuses = self._excuses(choices) if times else 0
        if not scene.is_clear:
            self._pass_over(choices)
            self._unmet += not times
        elif finding := self._follow_clear(choices):
            return finding
        if not times:
            return self.standstill.see_move()
        self.standstill.see_idle(scene, times, excuses)
        return None

    def _follow_clear(self, choices: Toward) -> Finding | None:
        scene = choices.scene
        outcomes, finding = self._try(scene, choices.moves(thorough=False))
        if not outcomes:
            moves = choices.moves(thorough=True)
            outcomes, finding = self._try(scene, moves)
            if not outcomes and self._may_be_unidentified(choices, moves):
                outcomes, other = self._try(scene, [unidentified(scene, self._method)])
                finding = finding or other
        if not outcomes:
            return finding or causes.wrong_direction(choices)
        self._accept(choices, outcomes)
        return None

    def lose_track(self) -> None:
        """Go on from an iterate whose printed digits leave f undefined."""
        self.counts["hidden"] += 1
        self.judge.pass_over()
        self._forget_weights()

    def _forget_weights(self) -> None:
        """Give up what is known of the weights, after a step with unknown atoms."""
        self.last_move, self._unmet = None, self._unmet + 1
        if self._weights is not None:
            self._weights.doubt(0.0, 0.0)

    def _lateness(self, scene: Scene) -> float:
        """See `lateness`. A large first L explains short steps, if one ever shows."""
        judge = self.judge
        if judge.starts_anywhere and self.standstill.steps == scene.t:
            return lateness(scene, 0.0)
        is_known = judge.least_L < inf or not judge.starts_anywhere
        L = judge.least_L if judge.least_L < inf else 0.0
        return lateness(scene, L) if judge.must_move and is_known else 0.0

    def _excuses(self, choices: Toward) -> int:
        if self.judge.starts_anywhere and choices.scene.t == 0:
            return 10**9
        if not isinstance(choices, ActiveSetDirections):
            return 0
        scene, weights = choices.scene, choices.weights.lower[choices.candidates()]
        hidden = (scene.length + scene.error) / scene.noise.scale
        hidden += 8 * scene.noise.of_value() / scene.here.gap
        return self._unmet + int(np.count_nonzero(weights <= 100 * hidden))

    def _may_be_unidentified(self, choices: Toward, moves: list[Move]) -> bool:
        """Whether the solver's atoms may be right though we have not found them."""
        if choices.is_complete:
            # With δ = 1 any point of the best face is as good as an atom. With less, a
            # polytope's atoms are always found, and those of a curved set are not.
            is_named = bool(moves) and not choices.may_use_slack()
            if self.delta < 1:
                is_named = choices.scene.problem.is_polytope
            is_lost = choices.least_gain <= choices.scene.here.gap / 2 * self.delta
            if is_named and not is_lost:
                return False
        return choices.may_be_allowed()

    def _try(self, scene: Scene, moves: list[Move]) -> tuple[Outcomes, Finding | None]:
        """The moves that break no rule, and the first finding among the others."""
        outcomes, findings = Outcomes(), list[Finding]()
        for move in moves:
            verdict: Finding | Range | None = None
            if move.gamma - move.gamma_error > move.gamma_max[1]:
                verdict = causes.beyond_largest_step(scene, self._method.name, move)
            elif self.judge.can_judge(move) and scene.after.is_finite:
                verdict = self.judge.judge(scene, move)
            if self._printed and not isinstance(verdict, Finding):
                verdict = self._printed.against_move(scene, move) or verdict
            if isinstance(verdict, Finding):
                findings.append(verdict)
            else:
                outcomes.append((move, verdict))
        return outcomes, next(iter(findings), None)

    def _accept(self, choices: Toward, outcomes: Outcomes) -> None:
        moves, ranges = zip(*outcomes, strict=True)
        move = self.last_move = moves[0]
        is_certain = choices.is_complete
        if not is_certain and len(moves) == 1 and self._weights is not None:
            # The weight that is unaccounted for is too little to have made this move.
            scene = choices.scene
            is_certain = self._weights.slack * scene.noise.scale < scene.length / 8
        if move.update is None or not is_certain:
            self.counts["unidentified"] += 1
            self._forget_weights()
        elif self._weights is not None:
            self._weights.apply([each.update for each in moves])
            self._unmet += len(moves) > 1
        if None in ranges:
            self.judge.pass_over()
        else:
            self.judge.accept(ranges)
            self.counts["step size"] += 1
        self.counts["direction"] += 1
        low, high = move.gamma_max
        self.counts["largest step"] += low == inf or high - low <= _OPEN * move.gamma

    def _pass_over(self, choices: Toward) -> None:
        """Go on from a step that is too short to show its atoms."""
        self.counts["hidden"] += 1
        self.last_move = None
        self.judge.pass_over()
        if isinstance(choices, ActiveSetDirections):
            scene, slots = choices.scene, choices.candidates()
            # γ ‖d‖ is the move's length, and g ≤ ‖∇f‖ ‖d‖ bounds ‖d‖ from below.
            shortest = max(choices.least_gain, 0.0) / (scene.point.steepness or 1.0)
            if scene.problem.is_polytope:
                best = scene.here.best.flat()
                shortest = max(shortest, norm(best - scene.point.x) / 8)
            gamma = (scene.length + scene.error) / shortest if shortest else 1.0
            losses = np.zeros(choices.weights.lower.size)
            losses[slots] = gamma
            keep = 1.0 if isinstance(choices, Pairwise) else 1 - gamma
            choices.weights.doubt(max(keep, 0.0), losses)
