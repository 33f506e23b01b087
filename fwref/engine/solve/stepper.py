"""Run a method's generator one step at a time, and check each step."""

import copy
from collections.abc import Generator
from dataclasses import dataclass
from math import inf, isfinite, nan
from typing import Any

from fwref.algorithms.backtracking import first_estimate
from fwref.algorithms.interface import SearchFailure, Step, Steps, StepSize
from fwref.engine.accelerated.managed_set import ManagedSet
from fwref.engine.deadline import in_time
from fwref.engine.errors import Failure
from fwref.engine.objectives import Evaluation, Function, Line
from fwref.engine.objectives.smoothness import SlopeProbe
from fwref.engine.solve.feasibility import is_copy
from fwref.engine.solve.problem import Problem
from fwref.engine.solve.stopping import Progress
from fwref.engine.vectors import Vector

# Backtracking doubles L, so either number means eight doublings. A smooth f with a
# right gradient seldom needs that many.
_SUSPICIOUS_CHECKS, _SUSPICIOUS_GROWTH = 9, 256
# Most runs over a span end before this step, and never pay for the extrapolation.
_EXTRAPOLATE_FROM = 2**12
# Backtracking meets an obstacle again within this many steps, as its L falls.
_RECENT_STEPS = 100
# A look for kinks costs some 20 evaluations of a smooth f. So it is first due after
# this many, or the method's patience, and then whenever they have grown by this factor.
_FIRST_LOOK, _LOOK_GROWTH = 64, 1.5
# f creeps if it has fallen by less than this share of the gap, and of its fall so far.
_CREEP = 1 / 32
# f seems unbounded if, this many times further on, it has fallen by this share of what
# its last rate predicts, and by this many times its rounding.
_AHEAD, _KEEPS_PACE, _FAR_ABOVE_ROUNDING = 100, 0.9, 1e6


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


class Watchdog:
    """Looks at each step, and raises `Failure` when going on is pointless."""

    def __init__(self, problem: Problem) -> None:
        self._problem, f, method = problem, problem.f, problem.method
        self._f, self._noise, self.progress = f, f.noise, Progress(method._patience)
        self._may_be_unbounded = method.span and not f.model.is_bounded_below
        self._min_L, self._unbounded_below = inf, -inf
        self._g, self._gamma = inf, 0.0  # those of the last step
        self._obstacle: tuple[int, Failure] | None = None
        self._checkpoint: tuple[Vector, float] | None = None
        # A tolerance of 0 asks for all the steps that the limits allow.
        may_kink = not f.inspector.is_known_smooth and problem.tol > 0
        self._next_look = max(_FIRST_LOOK, method._patience) if may_kink else inf
        self._first_f, self._at_last_look = nan, (inf, inf)  # the least f and g

    def before_step(self, t: int, value: float) -> None:
        """Record f at step t, and raise `Failure` on a stall or divergence."""
        if value < self._unbounded_below:
            raise Failure("unbounded", f"f has no lower bound: it fell to {value:.2g}")
        progress = self.progress
        if not t:
            self._first_f = value
        progress.update(value, self._g, self._gamma, self._noise.of_value)
        if progress.idle and progress.has_stalled():
            # An infinite f shortly before the progress ended is the likely cause.
            if self._obstacle and self._obstacle[0] > t - progress.idle - _RECENT_STEPS:
                raise Failure("not_finite", f"just beyond x, {self._obstacle[1]}")
            raise Failure("stalled", "neither f nor the gap falls any more")
        if self._f.tally.values >= self._next_look:
            self._look_for_kinks()

    def _look_for_kinks(self) -> None:
        """End a run that only creeps along kinks, which a stall would take long to do.

        That is so if neither f nor g has fallen much since the last look, and the slope
        toward the best atom jumps.
        """
        (last_f, last_g), progress = self._at_last_look, self.progress
        f, g = self._at_last_look = progress.min_f, progress.min_g
        self._next_look = _LOOK_GROWTH * self._f.tally.values
        is_creeping = last_f - f < _CREEP * min(self._g, self._first_f - f)
        if is_creeping and g > last_g / 2:
            probe = in_time(self.slope_probe)
            if probe and (rough := in_time(probe.roughness)):
                raise rough

    def slope_probe(self) -> SlopeProbe | None:
        """Return a probe at the iterate, unless f is known to be smooth."""
        f, oracle = self._f, self._problem.oracle
        if f.inspector.is_known_smooth:
            return None
        return SlopeProbe(f, oracle.best(f.here.gradient()).atom, oracle.span)

    def forget_L(self) -> None:
        """Forget the smallest L seen, since the method now uses another estimate."""
        self._min_L = inf

    def after_step(
        self, t: int, line: Line, step: Step, reached: Evaluation, yielded: Step
    ) -> float | None:
        """Record progress in g, and test the gradient if the step looks suspicious.

        `line` is the line that the step searched, and `reached` the evaluation at its
        end. `yielded` is the step in the method's own terms. Return a smaller L if
        rounding errors in f have inflated it, or else None.
        """
        f, noise = self._f, self._noise
        self._g, self._gamma = yielded.g, yielded.gamma
        if line.obstacle is not None:
            self._obstacle = t, line.obstacle
        is_suspect = _SUSPICIOUS_GROWTH * self._min_L < step.L or (
            line.n_checks > _SUSPICIOUS_CHECKS and inf > step.L
        )
        if self._min_L > step.L:
            self._min_L = step.L
        if not t & (t + 1):  # t + 1 is a power of two, so these checks are rare
            if self._may_be_unbounded:
                self._check_unbounded(t, line.origin.value, step, reached)
            is_suspect |= f.inspector.doubts(line, noise, step.gamma, step.g)
        if not is_suspect:
            return None
        self._min_L = step.L
        try:
            misfit = in_time(lambda: f.inspector.examine(line, noise, step.gamma))
        except Failure as failure:
            if failure.status != "max_time":
                raise
            return None  # the step stands, and the run ends after it
        if noise.explains(misfit):
            return None
        L = first_estimate(f, step.d, line.x, step.g, step.gamma_max)
        # Rounding is small against the change of f along a whole direction.
        if misfit > 1e-3 * L * step.d.norm2():
            return None
        noise.record_misfit(misfit)
        self._min_L = min(L, step.L)
        return self._min_L

    def _check_unbounded(
        self, t: int, value: float, step: Step, reached: Evaluation
    ) -> None:
        """Raise `Failure` if f keeps falling linearly along the path taken so far.

        At the first step, fix the value below which f counts as unbounded.
        """
        f, y = self._f, reached.x
        if t == 0:
            self._unbounded_below = (
                value - (abs(value) + step.gamma * step.g) / self._noise.eps**2
            )
        if t >= _EXTRAPOLATE_FROM and self._checkpoint is not None:
            # In an endless valley the steps stay short, and f never gets that low. So
            # extend the path since the checkpoint 100-fold, and see if f keeps pace.
            earlier_x, earlier_value = self._checkpoint
            decrease = earlier_value - reached.value
            decrease_ahead = reached.value - f(y + _AHEAD * (y - earlier_x))
            expected = _KEEPS_PACE * _AHEAD * decrease
            if decrease_ahead > expected > _FAR_ABOVE_ROUNDING * f.rounding:
                raise Failure(
                    "unbounded",
                    "f seems to have no lower bound: it falls at the same rate for a "
                    "hundred times the way come so far",
                )
        self._checkpoint = y, reached.value
