"""The outer loop of the projected and factored methods."""

from collections.abc import Callable

from fwref.accelerated.steep_rule import SteepRule
from fwref.algorithms import Step, Steps, StepSize
from fwref.algorithms.frank_wolfe import frank_wolfe
from fwref.domains import Oracle
from fwref.objectives import Evaluation, Function
from fwref.vectors import Vector

# From a point and the last Frank-Wolfe step, if any: a point that is no higher, and the
# gap of the first. None means that it cannot improve, or that the gap is small enough.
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
    last, rule = None, SteepRule(step_size)
    while True:
        if (found := improve(f.at(x), None if rule.is_steep else last)) is not None:
            y, gap = f.remember(found[0]).x, found[1]
            x = yield Step(kind, y - x, gap, 1.0, 1.0, L, y)
            continue
        last = next(frank_wolfe(f, domain, x, rule, L, epsilon, delta), None)
        if last is None:
            return
        L = last.L
        x = yield last
