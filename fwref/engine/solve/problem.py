"""The checked arguments of one run."""

from dataclasses import dataclass
from typing import Any

from fwref.algorithms.interface import StepSize
from fwref.engine.backend import ArrayLike
from fwref.engine.domains import Oracle, hints, make_oracle
from fwref.engine.errors import check_number
from fwref.engine.objectives import Evaluation, Function, as_model
from fwref.engine.solve.method import Method
from fwref.engine.solve.methods import as_method, choose_method
from fwref.engine.solve.result import Result
from fwref.engine.solve.rules import choose_step_rule
from fwref.engine.solve.tolerance import Tolerance
from fwref.engine.vectors import Space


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
        """Return a bound on the gap at a point, using what the run has cached."""
        return self.oracle.gap(point.gradient(), point.x) / self.oracle.delta


def pose(
    fun: Any,
    domain: Any,
    x0: ArrayLike | Result,
    jac: Any = None,
    method: Any = "auto",
    step: Any = "backtracking",
    tol: float | None = None,
    delta: float = 1.0,
    hessp: Any = None,
) -> Problem:
    """Check the arguments of `minimize`, and build the `Problem` that they describe."""
    delta = check_number("delta", delta, "(0, 1]")
    point = x0.x if isinstance(x0, Result) else x0
    f = Function(as_model(fun, jac, point, *hints(domain), hessp))
    backend, given = f.model.backend, as_method(method)
    with backend.active():
        space = f.model.space()
        oracle = make_oracle(domain, space, "x", bool(given and given.span), delta)
        chosen = choose_method(given, f, oracle, step)
        rule = choose_step_rule(step, chosen, f)
    return Problem(f, oracle, space, chosen, rule, Tolerance(tol, f, oracle), delta)
