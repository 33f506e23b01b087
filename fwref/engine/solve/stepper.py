"""Run a method's generator one step at a time, and check what it yields."""

import copy
from collections.abc import Generator
from dataclasses import dataclass
from math import isfinite, nan
from typing import Any

from fwref.algorithms.interface import Step, Steps, StepSize
from fwref.engine.accelerated.managed_set import ManagedSet
from fwref.engine.errors import Failure
from fwref.engine.objectives import Function
from fwref.engine.solve.feasibility import is_copy
from fwref.engine.solve.problem import Problem
from fwref.engine.solve.rules import guarded_step
from fwref.engine.vectors import Vector


class Stepper:
    """It owns the generator, and the L and ε that a new one would start from."""

    def __init__(self, problem: Problem, active: ManagedSet | None) -> None:
        self._problem, self._active = problem, active
        self._L, self._epsilon = nan, problem.tol
        self._correction: tuple[float, float] | None = None  # (inflated L, better L)
        # Whether the active set may have moved on from the iterate, as after Ctrl-C.
        self.is_mid_update = False
        self._rule = _StepSize(self, problem.rule)
        # Whether the last step's L continued that of the step before, as it does unless
        # the method keeps several estimates.
        self.has_same_L = True
        self._steps, self._is_new = self._start(), True

    def _start(self) -> Steps:
        """Call the algorithm, which checks its arguments but takes no step yet."""
        p, active = self._problem, () if self._active is None else (self._active,)
        self._first_x = p.f.iterate
        steps = p.method.algorithm(
            p.f, p.oracle, self._first_x, *active, self._rule,
            self._L, self._epsilon, p.delta,
        )  # fmt: skip
        if not isinstance(steps, Generator):
            raise TypeError(
                f"the algorithm of method {p.method.name!r} must yield steps"
            )
        return steps

    def next_step(self) -> Step | None:
        """Return the method's step from the iterate, or None if it has returned."""
        x, is_trusted = self._problem.f.iterate, self._problem.method._stays_feasible
        self.is_mid_update = not is_trusted
        try:
            if not self._is_new:
                step = self._steps.send(x)
            else:
                if x is not self._first_x:  # the driver has replaced x since `_start`
                    self._steps = self._start()
                self._is_new, step = False, next(self._steps)
        except StopIteration:
            self.is_mid_update = False
            return None
        step = step if is_trusted else _checked(step, self._problem.f)
        self._L = step.L
        return step

    def restart(self, is_stricter: bool) -> None:
        """Restart a method that has returned too early. `is_stricter` halves its ε."""
        self._epsilon /= 2 if is_stricter else 1
        self._steps, self._is_new = self._start(), True

    def correct_L(self, L: float) -> None:
        """Give the step rule this L in place of the last one, which noise inflated."""
        self._correction = self._L, L

    def apply(
        self,
        rule: StepSize,
        f: Function,
        d: Vector,
        x: Vector,
        g: float,
        L: float,
        gamma_max: float,
    ) -> tuple[float, float]:
        """Call a step rule on behalf of the method, and check its answer."""
        if not (isinstance(d, Vector) and isinstance(x, Vector)):
            iterate = self._problem.f.iterate
            d = iterate.space.as_vector(d, "step_size's d")
            x = _as_known(x, "step_size's x", iterate)
        self.has_same_L = L == self._L
        if self._correction is not None and self._correction[0] == L:
            L, self._correction = self._correction[1], None
        f.noise.record_slope(g)
        drops = self._active is not None
        answer = guarded_step(rule, f, d, x, g, L, gamma_max, drops)
        self.is_mid_update = True
        return answer


@dataclass
class _StepSize:
    """What a method gets as `step_size`. A copy has a rule with its own memory."""

    stepper: Stepper
    rule: StepSize

    def __call__(
        self, f: Function, d: Vector, x: Vector, g: float, L: float, gamma_max: float
    ) -> tuple[float, float]:
        return self.stepper.apply(self.rule, f, d, x, g, L, gamma_max)

    def __copy__(self) -> "_StepSize":
        return _StepSize(self.stepper, copy.copy(self.rule))


def _as_known(value: Any, name: str, known: Vector) -> Vector:
    """Convert an array. A copy of `known` becomes `known`, where f is cached."""
    vector = known.space.as_vector(value, name)
    return known if vector is not value and is_copy(vector, known) else vector


def _checked(step: Step, f: Function) -> Step:
    """Return what a user's method has yielded, with plain numbers, if it is a step."""
    if not isinstance(step, Step):
        raise TypeError(f"a method must yield a fwref.Step, got {step!r:.60}")
    try:
        g, gamma_max, gamma = float(step.g), float(step.gamma_max), float(step.gamma)
        L = nan if step.L is None else float(step.L)
    except (TypeError, ValueError):
        raise TypeError("Step's g, gamma_max, gamma and L must be numbers") from None
    if not isfinite(g + gamma):
        raise Failure("not_finite", "the method's g or gamma is NaN or infinite")
    d, y, x = step.d, step.x, f.iterate
    is_ours = isinstance(d, Vector) and isinstance(y, Vector)
    if not (is_ours and d.space is y.space is x.space):
        for name, value in ("d", d), ("x", y):
            if not hasattr(value, "shape"):
                raise TypeError(
                    f"Step.{name} must be a vector or an array, got {value!r:.60}"
                )
        if f.line is not None and not isinstance(y, Vector):
            x = f.line.point(gamma)
        d, y = x.space.as_vector(d, "Step.d"), _as_known(y, "Step.x", x)
    return Step(str(step.kind), d, g, gamma_max, gamma, L, y)
