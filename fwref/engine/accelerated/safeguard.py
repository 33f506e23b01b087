"""The outer loop of the projected and factored methods."""

from collections.abc import Callable

from fwref.algorithms.frank_wolfe import frank_wolfe
from fwref.algorithms.interface import Step, Steps, StepSize
from fwref.engine.accelerated.steep_rule import SteepRule
from fwref.engine.domains import Oracle
from fwref.engine.objectives import Evaluation, Function
from fwref.engine.vectors import Vector

# It takes the iterate and the last Frank-Wolfe step, if any. It returns a point where f
# is no higher and the iterate's gap, or None if it cannot improve or the gap is small.
Improve = Callable[[Evaluation, Step | None], tuple[Evaluation, float] | None]


def safeguarded(
    kind: str,
    improve: Improve,
    f: Function,
    domain: Oracle,
    x: Vector,
    step_size: StepSize,
    L: float,
    epsilon: float,
    delta: float,
) -> Steps:
    """Yield each pass of `improve`, and a step of Algorithm 3 wherever it gives none.

    So the method converges whenever Frank-Wolfe does, and stops by the same test.
    """
    fw_step, rule = None, SteepRule(step_size)
    while True:
        if (found := improve(f.at(x), None if rule.is_steep else fw_step)) is not None:
            point, gap = found
            y = f.remember(point).x
            x = yield Step(kind, y - x, gap, 1.0, 1.0, L, y)
            continue
        fw_step = next(frank_wolfe(f, domain, x, rule, L, epsilon, delta), None)
        if fw_step is None:
            return
        L = fw_step.L
        x = yield fw_step
