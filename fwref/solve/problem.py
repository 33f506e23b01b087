"""The checked arguments of one run."""

from dataclasses import dataclass
from typing import Any

from fwref.algorithms import StepSize
from fwref.backend import ArrayLike
from fwref.domains import Oracle, hints, make_oracle
from fwref.errors import check_number
from fwref.objectives import Evaluation, Function, as_model
from fwref.solve.methods import Method, choose_method, is_over_span
from fwref.solve.result import Result
from fwref.solve.rules import choose_step_rule
from fwref.solve.tolerance import Tolerance
from fwref.vectors import Space


@dataclass(frozen=True)
class Problem:
    """What a run is asked to do, and the parts that it does it with."""

    f: Function
    oracle: Oracle
    space: Space
    method: Method
    rule: StepSize
    tolerance: Tolerance
    delta: float

    @property
    def tol(self) -> float:
        """The gap to reach."""
        return self.tolerance.value

    def gap(self, point: Evaluation) -> float:
        """The gap at a point, from what the run knows already."""
        return self.oracle.bound(self.oracle.gap(point.gradient(), point.x))


def pose(
    fun: Any,
    domain: Any,
    x0: ArrayLike | Result,
    jac: Any = None,
    method: Any = "auto",
    step: Any = "backtracking",
    tol: float | None = None,
    delta: float = 1.0,
) -> Problem:
    """Check the arguments of `minimize`."""
    delta = check_number("delta", delta, "(0, 1]")
    point = x0.x if isinstance(x0, Result) else x0
    f = Function(as_model(fun, jac, point, *hints(domain)))
    backend = f.model.backend
    with backend.active():
        space = f.model.space()
        oracle = make_oracle(domain, space, "x", is_over_span(method), delta)
        chosen = choose_method(method, f, oracle, step)
        if chosen.takes_short_steps:
            oracle.expect_short_steps()
        rule = choose_step_rule(step, chosen, f)
    return Problem(f, oracle, space, chosen, rule, Tolerance(tol, f, oracle), delta)
