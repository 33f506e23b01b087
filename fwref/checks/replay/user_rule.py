"""Check the step sizes against a rule of the user's own, by running it."""

from math import inf, nan, sqrt

from fwref.algorithms.interface import StepSize
from fwref.checks import step_rules
from fwref.checks.intervals import Interval
from fwref.checks.replay.moves import FittedMove
from fwref.checks.replay.step_data import StepData
from fwref.checks.replay.step_sizes import RuleCheck, implied_M
from fwref.checks.report import Finding
from fwref.checks.tolerances import MARGIN, RTOL_OF_ITERATION
from fwref.engine.errors import Failure
from fwref.engine.vectors import Vector

# A rule is taken to magnify the relative errors of its input at most this many times.
_CONDITION = 8
# A rule that compares values of f may decide otherwise here than in the solver. The
# chance is about the rounding of f over the step's decrease, and the sum of these
# ratios is the doubt. They are bounds, some 20 times too large, so below this doubt a
# false finding has a chance of one in a thousand.
_MAX_DOUBT = 0.02


class UserRuleCheck(RuleCheck):
    """Checks γ by calling the user's step rule on the recomputed d and g.

    The rule is called once a step, even a short one, since it may count its calls.
    """

    needs_atoms = allows_short_steps = True

    def __init__(self, rule: StepSize) -> None:
        self._rule, self._own_L = rule, nan
        self._last_t, self._last_gamma = -1, nan  # of the last call of the rule
        # Whether the rule has evaluated f, and whether its L has changed.
        self._searches = self._adapts = False
        self._doubt = 0.0
        self._first_difference: int | None = None

    def check(self, step: StepData, move: FittedMove) -> Finding | Interval | None:
        """Call the user's step rule on this step, and compare its γ with the solver's.

        Return a finding if they differ by more than rounding explains. If they agree,
        return the range of Lipschitz estimates that γ implies. Return None if rounding
        is too large to tell.
        """
        # γ_max is an interval, since the weights are uncertain.
        low, high = move.gamma_max.low, move.gamma_max.high
        g, taken, is_new = float(move.g.value), move.gamma.value, self._last_t != step.t
        gamma = self._call_rule(step, move.d, g, float(max(low, min(taken, high))))
        relative_error = _CONDITION * (move.g.error / abs(g) + move.gamma.error / taken)
        if self._searches:
            noise = step.noise.of_value() / abs(taken * g)
            self._doubt += noise * is_new
            # f is flat at a minimum, so a search by its values finds that point only to
            # about the square root of their relative error.
            relative_error += sqrt(2 * MARGIN * noise)
        error = (relative_error + RTOL_OF_ITERATION) * gamma
        if high < inf and (self._searches or move.may_be_capped):
            error += high - low  # the rule may have started from γ_max
        due = Interval.around(gamma, error)
        if not 0 < gamma < inf:  # NaN would pass every comparison
            due = Interval(inf if gamma > 0 else -inf)
        row = move.columns(step)
        claims = step_rules.step_size_is(row, "the step rule", "the rule's", due)
        if not (found := self._finding(step, move, claims)):
            return implied_M(move) if MARGIN * error < gamma else None
        if self._doubt > _MAX_DOUBT and (self._searches or self._adapts):
            self._first_difference = self._first_difference or step.t
            return None
        return found

    def skip_step(self, step: StepData | None) -> None:
        """Call the rule on the Frank-Wolfe direction, in place of the unknown one."""
        if step is None:
            self._doubt, self._adapts = inf, True
        elif self._last_t != step.t:
            self._doubt, here = inf, step.point
            try:
                if here.gap > 0:
                    self._call_rule(
                        step,
                        here.direction,
                        here.gap,
                        inf if step.problem.span else 1.0,
                    )
            except Failure:  # so near the optimum, a search may find no step
                pass

    def _call_rule(
        self, step: StepData, d: Vector, g: float, gamma_max: float
    ) -> float:
        """Return the rule's γ for this step, and call it only the first time."""
        if self._last_t != step.t:
            f, x, L = step.problem.f, step.point.vector, self._own_L
            f.search(x, d, gamma_max)
            before = f.tally.values + f.tally.gradients
            gamma, self._own_L = self._rule(f, d, x, g, L, gamma_max)
            self._searches |= f.tally.values + f.tally.gradients > before
            self._adapts |= abs(self._own_L - L) > 0
            self._last_t, self._last_gamma = step.t, gamma
        return self._last_gamma

    def notes(self) -> list[str]:
        """Say where the rule first differed, if rounding may have caused that."""
        if self._first_difference is None:
            return []
        return [
            f"step size: the rule gives another gamma at t = {self._first_difference}, "
            "but by then rounding may have changed its decisions"
        ]
