"""Notice a run that cannot succeed, so that it ends and says why."""

from math import inf

from fwref.algorithms import Step
from fwref.algorithms.backtracking import first_estimate
from fwref.engine.errors import Failure
from fwref.engine.objectives import Evaluation, Line
from fwref.engine.solve.problem import Problem
from fwref.engine.solve.stopping import has_stalled, trend_weight
from fwref.engine.vectors import Vector

# Backtracking doubles L, so either number means eight doublings. A smooth f with a
# right gradient seldom needs that many.
_SUSPICIOUS_CHECKS, _SUSPICIOUS_GROWTH = 9, 256
# Most runs over a span end before this step, and never pay for the extrapolation.
_EXTRAPOLATE_FROM = 2**12
# With momentum, one swing of f can last as long as the whole run before it. So while
# the steps shrink, a run may grow by this factor before it must reach a new low.
_LONGEST_SWING = 16


class Watchdog:
    """Looks at each step, and raises `Failure` when going on is pointless."""

    def __init__(self, problem: Problem) -> None:
        f, method = problem.f, problem.method
        self._f, self._noise, self._patience = f, f.noise, method._patience
        self._may_be_unbounded = method.span and not f.model.is_bounded_below
        self._min_f = self._min_g = self._min_L = inf
        self._last_progress = self._last_low = 0
        self._g = self._gamma = 0.0  # those of the last step
        # Since the last progress: Σ weight · |g|, Σ weight · γ and Σ (f − min f).
        self._fall_of_g = self._fall_of_gamma = self._excess = 0.0
        # f and g when one of them last fell by more than rounding can, and that step.
        self._clear_f = self._clear_g = inf
        self._last_clear = 0
        # True whenever the steps since then double, from an eighth of the patience on.
        self.is_wavering = False
        self._obstacle: tuple[int, Failure] | None = None
        self._unbounded_below = -inf
        self._checkpoint: tuple[Vector, float] | None = None

    def before_step(self, t: int, value: float) -> None:
        """Record f at step t, and raise `Failure` on a stall or divergence."""
        if value < self._min_f:
            self._min_f, self._last_progress, self._last_low = value, t, t
            if value < self._unbounded_below:
                raise Failure(
                    "unbounded", f"f has no lower bound: it fell to {value:.2g}"
                )
        if value < self._clear_f - self._noise.of_value or self._g < self._clear_g / 2:
            self._clear_f, self._clear_g, self._last_clear = value, self._g, t
        wait = t - self._last_clear
        self.is_wavering = 8 * wait > self._patience and not wait & (wait - 1)
        idle = t - self._last_progress
        if idle <= 1:
            self._fall_of_g = self._fall_of_gamma = self._excess = 0.0
            return
        weight = trend_weight(idle, self._last_progress, self._patience)
        self._excess += value - self._min_f
        self._fall_of_gamma += weight * self._gamma
        self._fall_of_g += weight * self._g
        if has_stalled(idle, self._last_progress, self._patience):
            is_swinging = self._excess > idle * self._f.rounding
            is_swinging &= t < _LONGEST_SWING * max(self._last_low, self._patience)
            if self._fall_of_g > 0 or (is_swinging and self._fall_of_gamma > 0):
                self._last_progress = t
                return
            # An infinite f shortly before the progress ended is the likely cause.
            if self._obstacle and self._obstacle[0] > self._last_progress - 100:
                raise Failure("not_finite", f"just beyond x, {self._obstacle[1]}")
            raise Failure("stalled", "neither f nor the gap falls any more")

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
        f, noise, g = self._f, self._noise, yielded.g
        self._g, self._gamma = abs(g), yielded.gamma
        if g < self._min_g:
            self._min_g, self._last_progress, self._last_low = g, t, t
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
        misfit = f.inspector.examine(line, noise, step.gamma)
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
            decrease_ahead = reached.value - f(y + 100 * (y - earlier_x))
            if decrease_ahead > 90 * decrease > 1e6 * f.rounding:
                raise Failure(
                    "unbounded",
                    "f seems to have no lower bound: it falls at the same rate for a "
                    "hundred times the way come so far",
                )
        self._checkpoint = y, reached.value
