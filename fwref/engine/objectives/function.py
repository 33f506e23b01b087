"""The f that one run hands to its algorithm and its step rule."""

import math
from collections import deque
from functools import cached_property

from fwref.engine.errors import Failure
from fwref.engine.objectives.evaluation import Evaluation, Line, Noise, Tally
from fwref.engine.objectives.model import Model, known_lipschitz
from fwref.engine.vectors import Vector, inner


class Function:
    """The paper's f during one run. It caches evaluations, so none is made twice.

    It keeps that of the iterate (`here`), that of the line's trial point, and a few
    recent ones. Points are recognized by identity.
    """

    def __init__(self, model: Model) -> None:
        self.model, self.inspector = model, model.inspector
        self.eps = model.backend.eps
        self.tally, self.noise = Tally(), Noise(self.eps)
        self._x: Vector | None = None
        self._recent: deque[Evaluation] = deque(maxlen=4)  # a few probes' worth
        self._reads_slopes = False
        self._last_finite: Evaluation | None = None  # the last that was found finite
        self.line: Line | None = None

    @cached_property
    def here(self) -> Evaluation:
        """The evaluation at the iterate. After `move_to`, it is made on first use."""
        return self.model.evaluate(self.iterate, self.tally)

    @property
    def iterate(self) -> Vector:
        """The current point, which costs no evaluation."""
        assert self._x is not None
        return self._x

    def knows(self, x: Vector) -> bool:
        """Return whether f has been evaluated at x, the iterate or a recent point."""
        if x is self._x:
            return "here" in vars(self)
        return any(known.x is x for known in self._recent)

    def move_to(self, x: Vector) -> None:
        """Make x the iterate without evaluating f there."""
        self._x = x
        vars(self).pop("here", None)

    @property
    def rounding(self) -> float:
        """How far apart two values of f must be for their order to be trusted."""
        return self.noise.of_value

    def lipschitz(self) -> float:
        """Return a global Lipschitz constant of the gradient."""
        return known_lipschitz(self.model)

    def set_iterate(self, point: Evaluation) -> None:
        """Make this the current iterate, and forget all other points."""
        if self.line is not None:
            self._reads_slopes = self.line.reads_slopes
            self.line.x.space.follow(None)
        self.here, self._x, self.line = point, point.x, None
        self._last_finite = None
        self._recent.clear()
        self.noise.record_value(point.value)

    def search(
        self, x: Vector, d: Vector, gamma_max: float, drops: bool = False
    ) -> Line:
        """Begin a line search from x along d, and return the `Line` that caches it.

        `drops` says whether a step of γ_max removes an atom from an active set.
        """
        snap = self.inspector.snap_to_zero if drops else None
        origin = self.here if x is self._x else self.at(x)
        self.line = Line(origin, d, gamma_max, snap, self._reads_slopes)
        x.space.follow(self.line)
        return self.line

    def line_to(self, reached: Evaluation) -> Line:
        """Return the line from the iterate to a point found without a line search."""
        line = self.search(self.here.x, reached.x - self.here.x, 1.0)
        line.end_at(reached)
        return line

    def is_drop(self, y: Vector) -> bool:
        """Return whether y is the point at γ_max on the line being searched."""
        return self.line is not None and self.line.ends_at(y)

    def at(self, x: Vector) -> Evaluation:
        """Return the evaluation of f at x, from the cache if it is there."""
        if x is self._x:
            return self.here
        if self.line is not None and (trial := self.line.trial(x)):
            return trial
        for known in self._recent:
            if known.x is x:
                return known
        x = self.iterate.space.as_vector(x, "x") if self._x is not None else x
        return self.remember(self.model.evaluate(x, self.tally))

    def remember(self, point: Evaluation) -> Evaluation:
        """Put an evaluation in the cache, so that `at` finds it, and return it."""
        self._recent.append(point)
        return point

    def __call__(self, x: Vector) -> float:
        """Return f(x)."""
        if x is self._x:
            return self.here.value
        if (line := self.line) is None:
            return self.at(x).value
        if line.checked is not None:
            self._learn_from(line, *line.checked)
        point = self.at(x)
        line.count_check(point)
        return point.value

    def gradient(self, x: Vector) -> Vector:
        """Return ∇f(x)."""
        point = self.here if x is self._x else self.at(x)
        return point.known_gradient or point.gradient()

    def slope_change(self, x: Vector, gamma: float, d: Vector) -> float:
        """Return ⟨∇f(x + γd) − ∇f(x), d⟩."""
        line = self.line
        if line is None or line.x is not x or line.d is not d:
            return self.at(x + gamma * d).slope_change(self.at(x), gamma, d)
        return line.slope_change(gamma)

    def is_finite(self, x: Vector) -> bool:
        """Return whether both f and its gradient are finite at x."""
        point = self.at(x)
        if math.isfinite(point.value) and self.inspector.has_gradient(point):
            self._last_finite = point
        return self._last_finite is point

    def finite_at(self, x: Vector) -> Evaluation:
        """Return the evaluation at x, or raise `Failure` if f or ∇f is not finite."""
        if self._last_finite is not None and self._last_finite.x is x:
            return self._last_finite
        return self._require_finite(self.at(x))

    def _require_finite(self, point: Evaluation) -> Evaluation:
        if not math.isfinite(point.value):
            raise Failure("not_finite", point.cause or f"f is {point.value}")
        if not self.inspector.has_gradient(point):
            raise Failure(
                "not_finite", point.cause or "the gradient holds NaN or infinity"
            )
        return point

    def diagnose_search(self) -> None:
        """Raise `Failure` if the last trial shows why a line search has given up."""
        if self.line is not None and self.line.checked is not None:
            trial = self._require_finite(self.line.checked[1])
            if self._is_within_rounding(trial.x):
                raise Failure("stalled", "the slope is lost in the gradient's rounding")

    def _learn_from(self, line: Line, gamma: float, trial: Evaluation) -> None:
        """Record what a trial point that the step rule has passed over says about f."""
        if not math.isfinite(trial.value) or trial.known_gradient:
            try:
                self._require_finite(trial)
            except Failure as failure:
                line.record_obstacle(failure)
        # The test of γ only saves the cost of the second test on ordinary steps.
        if gamma < self.eps**1.5 and self._is_within_rounding(trial.x):
            # A change of f that the gradient does not explain is then a sample of f's
            # rounding error.
            explained = abs(inner(self.here.gradient(), trial.x - self.here.x))
            if explained < (jump := abs(trial.value - self.here.value)) < math.inf:
                self.noise.record_jump(jump)

    def _is_within_rounding(self, y: Vector) -> bool:
        """Return whether y differs from the iterate only by rounding."""
        return (y - self.here.x).norm2() <= self.eps**2 * self.here.x.norm2()
