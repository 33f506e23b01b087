"""The step rules by name, and the guard that a run puts around any rule."""

import copy
import dataclasses
from collections.abc import Callable
from functools import partial
from math import inf, isfinite
from typing import Any

from fwref.algorithms.backtracking import Backtracking, first_estimate
from fwref.algorithms.errors import SearchFailure
from fwref.algorithms.interface import StepSize
from fwref.engine.errors import Failure, check_choice
from fwref.engine.objectives import Function
from fwref.engine.solve.method import Method
from fwref.engine.vectors import Vector
from fwref.variants.exact_search import ExactSearch
from fwref.variants.step_rules import Armijo, FixedStep, OpenLoop

STEP_RULES: dict[str, Callable[[], StepSize]] = {
    "backtracking": Backtracking,
    "fixed": FixedStep,
    "open_loop": OpenLoop,
    "exact": ExactSearch,
    "dunn": Armijo,
    "beck": partial(Backtracking, eta=1.0),
}
_NEED_A_LARGEST_STEP = "open_loop", "dunn"


def choose_step_rule(
    step: Any, method: Method | None = None, f: Function | None = None
) -> StepSize:
    """Resolve the argument `step` to a rule that this run alone uses."""
    if isinstance(step, type):
        raise ValueError(f"step must be a name or an instance: write {step.__name__}()")
    if method and method._is_stochastic:  # "backtracking" is only the default here
        if step not in ("backtracking", "open_loop"):
            raise ValueError(
                "step must be 'open_loop' for method='stochastic', which never "
                f"evaluates f, got {step!r}"
            )
        return OpenLoop()
    if callable(step):
        rule = copy.copy(step)
    else:
        rule = STEP_RULES[check_choice("step", step, STEP_RULES)]()
        if (
            method
            and method.span
            and method._stays_feasible
            and step in _NEED_A_LARGEST_STEP
        ):
            raise ValueError(
                f"step={step!r} needs a largest step, so not method={method.name!r}"
            )
    if f is not None and type(rule) is FixedStep and rule.lipschitz is None:
        # Get L now, so that an unknown L raises before any work. FixedStep refuses an
        # argument of 0, so in that case it is left to get L itself.
        return FixedStep(f.lipschitz() or None)
    return rule


def describe_step_rule(rule: StepSize) -> dict[str, Any]:
    """Return a rule's name and parameters for a trace. A subclass is "custom"."""
    if type(rule) is Backtracking:
        settings = dataclasses.asdict(rule)
        settings["first_lipschitz"] = settings.pop("lipschitz")
        return {"step": "backtracking", **settings}
    names = (name for name, kind in STEP_RULES.items() if type(rule) is kind)
    return {"step": next(names, "custom")}


def guarded_step(
    rule: StepSize,
    f: Function,
    d: Vector,
    x: Vector,
    g: float,
    L: float,
    gamma_max: float,
    drops: bool,
) -> tuple[float, float]:
    """Call a step rule and return its (γ, L), or end the run if that is no valid step.

    `drops` says whether a step of γ_max removes an atom from an active set.
    """
    d_norm2 = d.norm2()
    if not isfinite(g + d_norm2):
        raise Failure("not_finite", "the slope or length of a direction overflows")
    if d_norm2 <= 0:
        raise Failure("stalled", "the direction has vanished")
    line = f.search(x, d, gamma_max, drops)
    try:
        answer = rule(f, d, x, g, L, gamma_max)
    except SearchFailure:
        f.diagnose_search()
        raise
    try:
        gamma, L = answer
        gamma, L = float(gamma), float(L)
    except (TypeError, ValueError):
        raise TypeError(
            f"step must return two numbers, (gamma, L), got {answer!r}"
        ) from None
    if not 0 < gamma <= gamma_max or gamma == inf:
        if gamma == 0 and _gain_is_only_rounding(f, d, x, g, gamma_max):
            raise Failure("stalled", "the step has shrunk to 0")
        raise Failure(
            "step_failed",
            f"the step rule gave {gamma}, not a finite step in (0, {gamma_max}]",
        )
    f.finite_at(line.point(gamma))
    return gamma, L


def _gain_is_only_rounding(
    f: Function, d: Vector, x: Vector, g: float, gamma_max: float
) -> bool:
    """Return whether even the best step along d gains no more than f's rounding."""
    curvature = first_estimate(f, d, x, g, gamma_max) * d.norm2()
    return not f.noise.rules_out(g * min(g / curvature, gamma_max) / 2)
