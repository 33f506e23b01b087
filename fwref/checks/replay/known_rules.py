"""The check for each step rule."""

from typing import Any

from fwref.algorithms.backtracking import Backtracking
from fwref.checks.replay import step_sizes as checks
from fwref.checks.replay.problem import HostProblem
from fwref.checks.replay.step_sizes import RuleCheck
from fwref.checks.replay.user_rule import UserRuleCheck
from fwref.checks.tolerances import RTOL_OF_ITERATION
from fwref.engine.solve.methods import choose_step_rule
from fwref.variants.exact_search import ExactSearch
from fwref.variants.step_rules import Armijo, FixedStep, OpenLoop

# The error of a power method, by which a solver would find an L that is not stated.
_RTOL_OF_POWER_METHOD = 1e-3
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
            return checks.FixedStepCheck(rule.lipschitz, RTOL_OF_ITERATION)
        return checks.FixedStepCheck(problem.model.lipschitz(), _RTOL_OF_POWER_METHOD)
    kind = _WITHOUT_CONSTANTS.get(type(rule))
    return UserRuleCheck(rule) if kind is None else kind()
