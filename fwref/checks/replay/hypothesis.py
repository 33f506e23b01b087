"""Check each step of a run, under one assumption about its initial active set."""

from collections import Counter
from math import inf

import numpy as np

from fwref.checks.intervals import Interval
from fwref.checks.replay import causes
from fwref.checks.replay.blended import BlendedDirections
from fwref.checks.replay.directions import (
    ActiveSetDirections,
    AwayDirections,
    Directions,
    PairwiseDirections,
)
from fwref.checks.replay.geometry import norm
from fwref.checks.replay.moves import FittedMove, unidentified
from fwref.checks.replay.printed import PrintedTrace
from fwref.checks.replay.stalls import StallDetector
from fwref.checks.replay.step_data import StepData
from fwref.checks.replay.step_sizes import AnyStepCheck, RuleCheck
from fwref.checks.replay.weights import WeightBounds
from fwref.checks.report import Finding
from fwref.checks.tolerances import MARGIN
from fwref.engine.solve.method import Method

Outcomes = list[tuple[FittedMove, Interval | None]]
# γ_max counts as checked only if it is known to this share of γ, which is one digit.
_UNKNOWN_SHARE = 0.1
# A direction is at most twice as long as the largest atom. With a margin, its length is
# taken to be within this factor of that size, or of the distance to the LMO's atom.
_SPREAD = 2 * MARGIN
_WITH_ACTIVE_SET: dict[str, type[ActiveSetDirections]] = {
    "away": AwayDirections,
    "pairwise": PairwiseDirections,
    "blended": BlendedDirections,
}


class Hypothesis:
    """What is known of the solver's weights and L, for one guess of its first weights.

    A step that yields a finding changes nothing, so it can be tried again.
    """

    def __init__(
        self,
        method: Method,
        delta: float,
        rule_check: RuleCheck,
        weights: WeightBounds | None,
        printed: PrintedTrace | None,
    ) -> None:
        self._method, self.delta, self._printed = method, delta, printed
        self.rule_check, self._weights = rule_check, weights
        self.rule_name = rule_check.rule_name  # that of the rule which was declared
        self.counts = Counter[str]()  # of the steps on which each rule was checked
        self.last_move: FittedMove | None = None
        self.has_open_start = weights is not None and weights.may_hold_unseen
        self.stalls = StallDetector(self.has_open_start)

    @property
    def is_sure_inside(self) -> bool:
        """Whether the last step was shorter than γ_max, and so stayed feasible."""
        return self.last_move is not None and not self.last_move.may_be_capped

    @property
    def weight_factor(self) -> float:
        """The factor by which the last step scaled the weights, and so their errors.

        It is taken to be 1 if the solver keeps no weights, or the step is unknown.
        """
        update = self.last_move.update if self.last_move and self._weights else None
        return abs(update.factor) if update else 1.0

    def follow(self, step: StepData) -> Finding | None:
        """Check one step, and return its finding or else update the weights and L."""
        choices = Directions(step, self._method, self.delta)
        if self._weights is not None:
            kind = _WITH_ACTIVE_SET[self._method.name]
            choices = kind(step, self._method, self.delta, self._weights)
        idle = self.stalls.assess(choices, self.rule_check)
        if not step.shows_direction:
            self._skip_step(choices)
            self.stalls.n_unseen += idle is None
        elif finding := self._check_visible_step(choices):
            return finding
        return self.stalls.record(idle, self.rule_check.allows_short_steps)

    def notes(self) -> list[str]:
        """Return what the report should say about untested rules and idle steps."""
        notes = []
        if self._weights is not None and not self.counts["may drop"]:
            kind = "emptied" if self.counts["from an atom"] else "moved away from"
            notes.append(
                f"no step {kind} an active atom, so the rules for that are untested"
            )
        return [*notes, *self.rule_check.notes(), *self.stalls.notes()]

    def accept_any_step(self) -> None:
        """Stop checking the step sizes, after a finding about them."""
        self.rule_check = AnyStepCheck()

    def _check_visible_step(self, choices: Directions) -> Finding | None:
        """Check a step long enough to show its direction; return any finding."""
        step = choices.step
        outcomes, finding = self._test_moves(step, choices.moves(thorough=False))
        if not outcomes:
            moves = choices.moves(thorough=True)
            outcomes, finding = self._test_moves(step, moves)
            if not outcomes and self._may_be_unidentified(choices, moves):
                outcomes, other = self._test_moves(step, [unidentified(step)])
                finding = finding or other
        if not outcomes:
            return finding or causes.wrong_direction(choices)
        self._accept(choices, outcomes)
        return None

    def skip_undefined(self) -> None:
        """Skip a step from an iterate whose printed digits leave f undefined."""
        self.counts["hidden"] += 1
        self.rule_check.skip_step(None)
        self._loosen_weights(1.0)

    def _loosen_weights(self, gamma: float) -> None:
        """Allow for a step with unknown atoms, in which none lost more than `gamma`."""
        self.last_move = None
        self.stalls.n_unseen += 1
        if self._weights is not None:
            self._weights.loosen(1.0, gamma)

    def _may_be_unidentified(
        self, choices: Directions, moves: list[FittedMove]
    ) -> bool:
        """Return whether the step may be right, with atoms that the search missed.

        `moves` are the matching moves that were found, each of which broke a rule.
        """
        if choices.is_complete:
            # With δ = 1 any point of the best face is as good as an atom. With less, a
            # polytope's atoms are always found, and those of a curved set are not.
            found_all_atoms = bool(moves) and not choices.may_use_unseen()
            if self.delta < 1:
                found_all_atoms = choices.step.problem.is_polytope
            is_noisy = choices.min_slope <= choices.step.point.gap / 2 * self.delta
            if found_all_atoms and not is_noisy:
                return False
        return choices.may_be_allowed()

    def _test_moves(
        self, step: StepData, moves: list[FittedMove]
    ) -> tuple[Outcomes, Finding | None]:
        """Return the moves that break no rule, and the first finding among the rest."""
        outcomes, findings = Outcomes(), list[Finding]()
        for move in moves:
            verdict: Finding | Interval | None = None
            if move.gamma.low > move.gamma_max.high:
                verdict = causes.beyond_largest_step(step, self._method.name, move)
            elif self.rule_check.can_check(move) and step.after.is_finite:
                verdict = self.rule_check.check(step, move)
            if self._printed and not isinstance(verdict, Finding):
                verdict = self._printed.against_move(step, move) or verdict
            if isinstance(verdict, Finding):
                findings.append(verdict)
            else:
                outcomes.append((move, verdict))
        return outcomes, next(iter(findings), None)

    def _accept(self, choices: Directions, outcomes: Outcomes) -> None:
        """Update the bounds on the weights and on L after a step that passed.

        `outcomes` pairs each move that explains the step with the range of L that it
        implies, or None. It also counts which rules this step has put to the test.
        """
        moves, ranges = zip(*outcomes, strict=True)
        step, move = choices.step, moves[0]
        self.last_move = move
        is_certain = choices.is_complete
        if not is_certain and len(moves) == 1 and self._weights is not None:
            # The weight that is unaccounted for is too little to have made this move.
            is_certain = (
                self._weights.unassigned * step.noise.scale < step.length / _SPREAD
            )
        if move.update is None or not is_certain:
            self.counts["unidentified"] += 1
            # γ g is the step's descent, and every allowed g is at least δ gap.
            descent = step.descent + step.descent_error
            g = choices.min_slope - step.tie_tol
            self._loosen_weights(descent / g if 0 < descent < g else 1.0)
        elif self._weights is not None:
            self._weights.apply([each.update for each in moves])
            self.stalls.n_unseen += len(moves) > 1
        self.counts["step size"] += None not in ranges
        # With other atoms than those that we found, the step may imply another L.
        if None in ranges or (move.update is not None and not is_certain):
            self.rule_check.skip_step(step)
        else:
            self.rule_check.accept(ranges)
        self.counts["direction"] += 1
        takes_weight = any(each.kind not in ("fw", "mp") for each in moves)
        self.counts["from an atom"] += takes_weight
        self.counts["may drop"] += takes_weight and move.may_be_capped
        low, high = move.gamma_max.low, move.gamma_max.high
        is_known = low == inf or high - low <= _UNKNOWN_SHARE * move.gamma.value
        self.counts["largest step"] += bool(is_known)

    def _skip_step(self, choices: Directions) -> None:
        """Loosen the bounds on the weights and L after a step too short to check."""
        step, self.last_move = choices.step, None
        self.counts["hidden"] += 1
        self.rule_check.skip_step(step)
        if isinstance(choices, ActiveSetDirections):
            # γ ‖d‖ is the move's length, and g ≤ ‖∇f‖ ‖d‖ bounds ‖d‖ from below.
            min_d_norm = max(choices.min_slope, 0.0) / (step.point.grad_norm or 1.0)
            if step.problem.is_polytope:
                s = step.point.lmo_atom.flat()
                min_d_norm = max(min_d_norm, norm(s - step.point.x) / _SPREAD)
            gamma = (step.length + step.error) / min_d_norm if min_d_norm else 1.0
            max_removed = np.zeros(choices.weights.lower.size)
            max_removed[choices.candidates()] = gamma
            factor = 1.0 if isinstance(choices, PairwiseDirections) else 1 - gamma
            choices.weights.loosen(max(factor, 0.0), max_removed)
