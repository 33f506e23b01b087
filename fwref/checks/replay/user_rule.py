"""Check the step sizes against a rule of the user's own, by running it."""

from math import inf, nan, sqrt

from fwref.algorithms import StepSize
from fwref.checks.replay.moves import FittedMove
from fwref.checks.replay.step_data import StepData
from fwref.checks.replay.step_sizes import Range, RuleCheck, implied_M
from fwref.checks.report import Finding
from fwref.errors import Failure
from fwref.vectors import Vector

# A rule is taken to magnify the relative errors of its input at most this many times.
_CONDITION = 8
# A search on f may decide otherwise than the solver did, with a chance of about the
# share of rounding in the step's decrease. That share is a bound, and some 20 times too
# large, so below this sum of shares a false finding has a chance of one in a thousand.
_MOST_DOUBT = 0.02


class UserRuleCheck(RuleCheck):
    """It calls the rule once a step, even a short one, since a rule may count calls."""

    needs_atoms = allows_short_steps = True

    def __init__(self, rule: StepSize) -> None:
        super().__init__()
        self._rule, self._own_L = rule, nan
        self._answer: tuple[int, float] = -1, nan  # the last step asked, and its γ
        # Whether the rule has evaluated f, and whether its L has changed.
        self._searches = self._adapts = False
        self._doubt = 0.0
        self._first_difference: int | None = None

    def check(self, step: StepData, move: FittedMove) -> Finding | Range | None:
        """Return a finding if the rule gives another γ, or None if that is open."""
        low, high = move.gamma_max
        is_new = self._answer[0] != step.t
        gamma = self._ask(step, move.d, move.g, max(low, min(move.gamma, high)))
        input_error = move.g_error / abs(move.g) + move.gamma_error / move.gamma
        share = _CONDITION * input_error
        if self._searches:
            noise = step.noise.of_value() / abs(move.gamma * move.g)
            self._doubt += noise * is_new
            share += sqrt(8 * noise)  # as near as values of f can place a minimum
        error = (share + 1e-6) * gamma
        if high < inf and (self._searches or move.may_be_capped):
            error += high - low  # the rule may have started from γ_max
        found = self._expect(step, move, gamma - error, gamma + error, "the step rule")
        if not isinstance(found, Finding):
            return implied_M(move) if error < gamma / 4 else None
        if self._doubt > _MOST_DOUBT and (self._searches or self._adapts):
            self._first_difference = self._first_difference or step.t
            return None
        return found

    def skip_step(self, step: StepData | None) -> None:
        """Call the rule on the Frank-Wolfe direction, in place of the unknown one."""
        if step is None:
            self._doubt, self._adapts = inf, True
        elif self._answer[0] != step.t:
            self._doubt, here = inf, step.here
            d = step.problem.vector(here.best.flat() - here.origin)
            try:
                if here.gap > 0:
                    self._ask(step, d, here.gap, inf if step.problem.span else 1.0)
            except Failure:  # so near the optimum, a search may find no step
                pass

    def _ask(self, step: StepData, d: Vector, g: float, gamma_max: float) -> float:
        """Return the rule's γ for this step, and call it only the first time."""
        if self._answer[0] != step.t:
            f, x, L = step.problem.f, step.point.vector, self._own_L
            f.search(x, d, gamma_max)
            before = f.tally.values + f.tally.gradients
            gamma, self._own_L = self._rule(f, d, x, g, L, gamma_max)
            self._searches |= f.tally.values + f.tally.gradients > before
            self._adapts |= abs(self._own_L - L) > 0
            self._answer = step.t, gamma
        return self._answer[1]

    def notes(self) -> list[str]:
        """Say where the rule first differed, if rounding may have caused that."""
        if self._first_difference is None:
            return []
        return [
            f"step size: the rule gives another gamma at t = {self._first_difference}, "
            "but by then rounding may have changed its decisions"
        ]
