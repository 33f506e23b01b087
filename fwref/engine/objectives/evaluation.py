"""What a run knows of f: its evaluations at points and along lines, and their noise."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from math import ceil, isfinite, log, nan
from typing import Self

import numpy as np

from fwref.algorithms.function import ULPS_OF_VALUE
from fwref.certificates.verify import ULPS_OF_SUM
from fwref.engine.backend import Array
from fwref.engine.deadline import check_time
from fwref.engine.errors import Failure
from fwref.engine.vectors import Vector, inner

# One sample of a rounding error may be this many times above or below another.
CLEARLY = 4
# Far more trials than any backtracking needs, so only an endless loop gets here.
_MOST_CHECKS = 100_000
# Over a larger share of a direction, a non-convex f strays from its slopes by itself.
_LONGEST_SHORT_STEP = 1 / 256


class Noise:
    """Estimates of the rounding errors in f, a slope and the gap, during one run."""

    def __init__(self, eps: float) -> None:
        self.eps = eps
        # How far apart two values of f must be for their order to be trusted.
        self.of_value = 0.0

    def record_value(self, value: float) -> None:
        """Raise the estimate of f's rounding error to suit this value of f."""
        rounding = ULPS_OF_VALUE * self.eps * abs(value)
        if rounding > self.of_value:
            self.of_value = rounding

    def of_values(self, values: Array) -> Array:
        """Return the rounding error of each of these values of f, from its size."""
        return ULPS_OF_VALUE * self.eps * abs(values)

    def record_slope(self, g: float) -> None:
        """Estimate f's rounding error from the slope g, if f has only been 0 so far."""
        if not self.of_value:
            self.of_value = g * self.eps**2

    def record_jump(self, jump: float) -> None:
        """Raise the estimate of f's rounding error, given a jump of f at a fixed x.

        One sample may be far below the worst case, so it is taken with a margin.
        """
        self.of_value = max(self.of_value, CLEARLY * jump)

    def record_misfit(self, misfit: float) -> None:
        """Raise the estimate of f's rounding error so that it explains this misfit.

        A misfit is how far f strayed from its slopes over a very short step. The new
        estimate is twice the smallest that `explains` would accept.
        """
        self.of_value = max(self.of_value, 2 * CLEARLY * misfit)

    def explains(self, misfit: float) -> bool:
        """Return whether rounding easily explains f straying so far from its slopes."""
        return CLEARLY * misfit <= self.of_value

    def rules_out(self, misfit: float) -> bool:
        """Return whether a discrepancy in f is far too large to be rounding."""
        return misfit > CLEARLY * self.of_value

    def of_gap(self, size: Array) -> Array:
        """Return the rounding error of an inner product with Σ |terms| = `size`."""
        return ULPS_OF_SUM * self.eps * size

    def of_slope(self, size: Array) -> Array:
        """Return how far an inner product with Σ |terms| = `size` may be off at most.

        The bound is generous, since a larger error is blamed on the LMO.
        """
        return self.eps**0.5 * size


@dataclass
class Tally:
    """A run's numbers of values of f and of gradients. Evaluations count themselves."""

    values: int = 0
    gradients: int = 0

    def count_value(self) -> None:
        """Count a value of f that was found without an evaluation."""
        check_time()
        self.values += 1

    def count_evaluation(self) -> None:
        """Count a value and a gradient that the verifier has computed."""
        self.values, self.gradients = self.values + 1, self.gradients + 1


class Evaluation(ABC):
    """f at x, and its gradient once asked for. Each kind of objective has its own."""

    value: float
    intercept: float | None = None
    cause: str | None = None  # why f or its gradient is not finite, if that is known

    def __init__(self, x: Vector, tally: Tally) -> None:
        check_time()
        self.x, self._tally = x, tally
        self.known_gradient: Vector | None = None
        tally.values += 1

    def gradient(self) -> Vector:
        """Return ∇f(x), which is computed on the first call."""
        if self.known_gradient is None:
            self._tally.gradients += 1
            self.known_gradient = self._differentiate()
            self.x.forget_terms()
        return self.known_gradient

    @abstractmethod
    def _differentiate(self) -> Vector:
        """Compute the gradient."""

    @abstractmethod
    def onward(self, y: Vector, d: Vector, with_slope: bool) -> Self:
        """Evaluate a point y that lies along d from here.

        `with_slope` says that `slope_change` is likely to follow, so that a device
        can be asked for both at once.
        """

    def slope_change(self, before: Self, gamma: float, d: Vector) -> float:
        """Return ⟨∇f(x) − ∇f(x − γd), d⟩, given the evaluation `before` at x − γd."""
        return float(self.x.space.dot(self.gradient() - before.gradient(), d))

    def moved_to(self, x: Vector) -> Self:
        """Return a copy of this evaluation for an x that differs only by rounding."""
        moved = copy.copy(self)
        moved.x = x
        return moved


class Line:
    """The points x + γd of one line search, with the last trial point cached.

    If the step γ_max removes an atom, `snap` cleans that point of rounding first.
    """

    __slots__ = (
        "_gamma",
        "_point",
        "_snap",
        "_trial",
        "checked",
        "d",
        "gamma_max",
        "n_checks",
        "obstacle",
        "origin",
        "reads_slopes",
        "x",
    )

    def __init__(
        self,
        origin: Evaluation,
        d: Vector,
        gamma_max: float,
        snap: Callable[[Vector, Vector], Vector] | None,
        reads_slopes: bool,
    ) -> None:
        self.origin, self.x, self.d, self.gamma_max = origin, origin.x, d, gamma_max
        self._snap, self.reads_slopes = snap, reads_slopes
        self.n_checks, self._gamma = 0, nan
        self._point: Vector | None = None
        self._trial: Evaluation | None = None
        # The last γ at which the step rule has asked for f, and the evaluation there.
        self.checked: tuple[float, Evaluation] | None = None
        # The last reason why a trial was not finite.
        self.obstacle: Failure | None = None

    def point(self, gamma: float) -> Vector:
        """Return x + γd. The same γ gives the same object, so f is evaluated once."""
        y = self._point
        if gamma != self._gamma or y is None:
            y = Vector(self.x.space, None, (self.x, gamma, self.d))
            if gamma == self.gamma_max and self._snap is not None:
                y = self._snap(y, self.x)
            self._gamma, self._point, self._trial = gamma, y, None
        return y

    def end_at(self, reached: Evaluation) -> None:
        """Take a known evaluation as the trial at γ_max."""
        self._gamma, self._point, self._trial = self.gamma_max, reached.x, reached

    def ends_at(self, y: Vector) -> bool:
        """Return whether y is the point at γ_max, where an active set loses an atom."""
        return y is self._point and self._gamma == self.gamma_max

    def trial(self, y: Vector) -> Evaluation | None:
        """Return the evaluation of y if it is the latest trial point, or else None."""
        if y is not self._point:
            return None
        if self._trial is None:
            self._trial = self.origin.onward(y, self.d, self.reads_slopes)
        return self._trial

    def slope_change(self, gamma: float) -> float:
        """Return ⟨∇f(x + γd) − ∇f(x), d⟩."""
        trial = self.trial(self.point(gamma))
        assert trial is not None
        # From now on a device is asked for each slope together with f.
        self.reads_slopes = not self.x.space.backend.on_host
        return trial.slope_change(self.origin, gamma, self.d)

    def count_check(self, point: Evaluation) -> None:
        """Count one trial of the step rule, and raise `Failure` if it never stops."""
        self.n_checks += 1
        self.checked = (self._gamma, point) if point is self._trial else None
        if self.n_checks > _MOST_CHECKS:
            raise Failure("step_failed", "the step rule does not come to an end")

    def record_obstacle(self, obstacle: Failure) -> None:
        """Record why f or its gradient was not finite at a trial point."""
        self.obstacle = Failure(obstacle.status, str(obstacle))  # less its traceback


def misfit(change: Array, by_start: Array, by_end: Array) -> Array:
    """Return how far a change of f lies outside those that its end slopes predict.

    It is 0, but for rounding, wherever f is convex or concave and the gradient is
    right.
    """
    low, high = np.minimum(by_start, by_end), np.maximum(by_start, by_end)
    return change - np.clip(change, low, high)


def shrinking_steps(first: float, last: float) -> list[float]:
    """Return steps that shrink fourfold, from `first` to just beyond `last`."""
    return [first / 4**k for k in range(max(ceil(log(first / last, 4)), 0) + 1)]


class Inspector:
    """The checks for built-in objectives, which are finite and have right gradients."""

    # How often to move the last bits of x, to measure the gradient's rounding.
    rounding_probes = 3
    is_known_smooth = True

    def has_gradient(self, point: Evaluation) -> bool:
        """Return whether the gradient is finite, at a point where f is finite."""
        return True

    def snap_to_zero(self, y: Vector, x: Vector) -> Vector:
        """Return y, the end of a drop step from x, with no entry rounded past 0."""
        return y

    def misfit(self, line: Line, h: float) -> float:
        """Return the `misfit` of f over the step h, or 0 if f is not finite there."""
        end = line.trial(line.point(h))
        if end is None or not (isfinite(end.value) and self.has_gradient(end)):
            return 0.0
        start = inner(line.origin.gradient(), line.d)
        end_slope = start + line.slope_change(h)
        return float(misfit(end.value - line.origin.value, h * start, h * end_slope))

    def doubts(self, line: Line, noise: Noise, gamma: float, g: float) -> bool:
        """Return whether f's change over the step γ contradicts its slopes."""
        return False

    def doubts_a_start(self) -> bool:
        """Return whether to test the gradient when x0 already looks optimal."""
        return False

    def examine(self, line: Line, noise: Noise, gamma: float) -> float:
        """Test the gradient against f on the line, and return the noise seen in f.

        `gamma` is the step that was taken. A wrong gradient raises `Failure`. Over ever
        shorter steps, its `misfit` shrinks in proportion, that of a non-convex f
        faster, and that of rounding not at all.
        """
        # The steps end well below both rounding and the step taken.
        eps = noise.eps
        steps = shrinking_steps(
            min(line.gamma_max, 1.0), max(min(eps, gamma / 64), eps**2)
        )
        misfits, changes = [], []
        for h in steps:
            misfits.append(self.misfit(line, h))
            end = line.trial(line.point(h))
            assert end is not None
            changes.append(end.value - line.origin.value)
        self._check_gradient(line, noise, steps, misfits, changes)
        pairs = zip(steps, misfits, strict=True)
        # Curvature cannot explain a misfit over steps as short as this.
        short = max(eps ** (1 / 3), min(1024 * gamma, _LONGEST_SHORT_STEP))
        return max((abs(error) for h, error in pairs if h <= short), default=0.0)

    def _check_gradient(
        self,
        line: Line,
        noise: Noise,
        steps: list[float],
        misfits: list[float],
        changes: list[float],
    ) -> None:
        """Raise `Failure` if the misfits are proportional to the steps.

        `changes` holds the change of f over each step. Built-in gradients always pass.
        """
        return
