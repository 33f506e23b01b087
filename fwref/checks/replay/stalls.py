"""Detect a run that stalls far from the optimum, though no step breaks a rule."""

from fwref.checks.replay.geometry import norm
from fwref.checks.replay.step_data import StepData
from fwref.checks.report import Finding

# A step is idle if a safe one would gain several times what rounding hides. The error
# bounds are estimates, so one idle step alone is a mistake only at a far larger factor.
_VISIBLE, _SEVERE = 6, 1000
# Rounding in the test of a tiny drop step can inflate M for about so many steps.
_PATIENCE = 50


def missed_progress(step: StepData, L: float) -> float:
    """Return by what factor a step fell short of a safe step with curvature L.

    The factor is the safe step's decrease over the rounding of f, or its length over
    the length taken, whichever is less. It is 0 if the step taken visibly changed f, or
    if the safe step would not have done so either.
    """
    g, noise = step.here.gap, step.noise
    length = norm(step.here.best.flat() - step.here.origin)
    if not g > _VISIBLE * step.tie_tol:
        return 0.0
    gamma = g / max(max(L, 2 * noise.curvature) * length**2, g)
    is_hidden = abs(step.descent) <= noise.of_value() + step.descent_error
    in_length = gamma * length / (step.length + step.error)
    missed = min(gamma * g / noise.of_value(), in_length)
    return missed if is_hidden and missed > _VISIBLE else 0.0


class StallDetector:
    """Counts consecutive idle steps: those that achieve nothing, though they could."""

    def __init__(self) -> None:
        self._first: Finding | None = None
        self._light_atoms = self.steps = self._repeats = 0
        self._is_severe = False

    def record_idle(self, step: StepData, missed: float, light_atoms: int) -> None:
        """Count a step without progress. Each nearly weightless atom explains one."""
        if self._first is None:
            self._first = self._finding(step, light_atoms)
            self._light_atoms = light_atoms
            self._is_severe = missed > _SEVERE and not light_atoms
        self.steps += 1
        self._repeats += not step.length

    def record_move(self) -> Finding | None:
        """End a stretch of idle steps, and return its finding if it was severe."""
        first, self._first, self.steps, self._repeats = self._first, None, 0, 0
        return first if self._is_severe else None

    def at_end(self) -> Finding | None:
        """Return a finding if the run ended in too long a stretch of idle steps."""
        if self._first is None or self._first.t == 0:
            return self._first
        # One more is allowed, since some programs write their last iterate twice.
        is_frozen = self._repeats > self._light_atoms + 1
        patience = _PATIENCE if self._light_atoms else 1 if self._is_severe else 8
        is_long = self.steps > self._light_atoms + patience
        return self._first if is_long or is_frozen else None

    def _finding(self, step: StepData, light_atoms: int) -> Finding:
        """Return the finding for a stall that begins at this step."""
        cause = (
            "M may have soared because no trial passes the test, as when the gradient "
            "or g does not belong to f, or has the wrong sign."
        )
        if not step.t:
            cause += " Or else the first L is so large that no step shows."
        elif light_atoms:
            cause = (
                "An atom of weight 0 may have stayed in the active set, so that "
                f"gamma_max is 0. Or else {cause}"
            )
        return Finding(
            "progress", "Algorithm 2, line 4", step.t,
            "the gap <= its rounding, where x does not move",
            step.here.gap, step.tie_tol,
            cause=f"The run stands still from here on, far from the optimum. {cause}",
        )  # fmt: skip
