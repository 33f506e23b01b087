"""The check for each step rule, and which known rule a solver's steps fit."""

from typing import Any

from fwref.algorithms.backtracking import Backtracking
from fwref.checks.replay import step_sizes as checks
from fwref.checks.replay.moves import FittedMove
from fwref.checks.replay.problem import HostProblem
from fwref.checks.replay.step_data import StepData
from fwref.checks.replay.step_sizes import Range, RuleCheck
from fwref.checks.replay.user_rule import UserRuleCheck
from fwref.engine.solve.methods import choose_step_rule
from fwref.variants.exact_search import ExactSearch
from fwref.variants.step_rules import Armijo, FixedStep, OpenLoop

# Any one step fits some constant, so a rule is named only after a few short of γ_max.
_FEWEST_STEPS = 3
_WITHOUT_CONSTANTS: dict[type, type[RuleCheck]] = {
    OpenLoop: checks.OpenLoopCheck,
    Armijo: checks.ArmijoCheck,
    ExactSearch: checks.ExactSearchCheck,
}


def rule_check_for(step: Any, problem: HostProblem) -> RuleCheck:
    """Return a step rule's checker. A subclassed rule counts as the user's own."""
    if step == "any":
        return checks.AnyStepCheck()
    rule = choose_step_rule(step)
    if type(rule) is Backtracking:
        return checks.BacktrackingCheck(rule)
    if type(rule) is FixedStep:
        if rule.lipschitz is not None:
            return checks.FixedStepCheck(rule.lipschitz)
        # The error is that of a power method, by which a solver would find L.
        return checks.FixedStepCheck(problem.model.lipschitz(), error=1e-3)
    kind = _WITHOUT_CONSTANTS.get(type(rule))
    return UserRuleCheck(rule) if kind is None else kind()


class RuleGuess:
    """Finds the known step rule that a solver seems to use, by elimination."""

    def __init__(self, declared: RuleCheck) -> None:
        # The strictest rules come first, since their steps may fit a later one too.
        self._fitting: dict[str, RuleCheck] = {}
        for a in 2, 1, 3, 4, 5, 6:
            formula = f"{a}/(t + {a})"
            self._fitting[formula] = checks.OpenLoopCheck(a, a)
            shifted = f"{formula} with t counted from 1, or else row 0 is x_1"
            self._fitting[shifted] = checks.OpenLoopCheck(a, a + 1)
        self._fitting |= {
            "those of an exact line search": checks.ExactSearchCheck(),
            "those of Armijo's rule, step='dunn'": checks.ArmijoCheck(),
            "all of one size, up to gamma_max": checks.ConstantStepCheck(),
            "those of a fixed L, step=FixedStep(L)": checks.FixedStepCheck(),
        }
        if not isinstance(declared, checks.BacktrackingCheck):
            name = "those of step='backtracking'"
            self._fitting[name] = checks.BacktrackingCheck(Backtracking())
        self._steps = 0

    def record(self, step: StepData, moves: list[FittedMove]) -> None:
        """Drop the rules that none of the possible moves of this step meets."""
        for name, rule in list(self._fitting.items()):
            if not (moves and step.after.is_finite and all(map(rule.can_check, moves))):
                rule.skip_step(step)
                continue
            verdicts = (rule.check(step, move) for move in moves)
            if ranges := [each for each in verdicts if isinstance(each, Range)]:
                rule.accept(ranges)
            else:
                del self._fitting[name]
        self._steps += any(move.update and not move.may_be_capped for move in moves)

    def sentence(self) -> str:
        """Return a sentence that names the rule, or none if no rule fits."""
        if not self._fitting or self._steps < _FEWEST_STEPS:
            return ""
        return f"In this run the steps are {next(iter(self._fitting))}."
