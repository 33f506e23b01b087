"""A run that stands still is wrong, though no single step breaks a rule."""

from fwref.checks.replay.geometry import norm
from fwref.checks.replay.step_data import StepData
from fwref.checks.report import Finding

# A step is due if a cautious one would gain this many times what rounding hides.
_VISIBLE, _SEVERE = 6, 1000
# Rounding in the test of a tiny drop step can inflate M for about so many steps.
_PATIENCE = 50


def missed_progress(step: StepData, L: float) -> float:
    """How many times more a step with curvature L would show; 0 unless it is due."""
    g, noise = step.here.gap, step.noise
    length = norm(step.here.best.flat() - step.here.origin)
    if not g > _VISIBLE * step.tie_tol:
        return 0.0
    gamma = g / max(max(L, 2 * noise.curvature) * length**2, g)
    is_hidden = abs(step.descent) <= noise.of_value() + step.descent_error
    missed = min(
        gamma * g / noise.of_value(), gamma * length / (step.length + step.error)
    )
    return missed if is_hidden and missed > _VISIBLE else 0.0


class StallDetector:
    """Follows a stretch of steps that show nothing, though much was to be gained."""

    def __init__(self) -> None:
        self._first: Finding | None = None
        self._light_atoms = self.steps = self._repeats = 0
        self._is_severe = False

    def record_idle(self, step: StepData, missed: float, light_atoms: int) -> None:
        """Count an idle step. Each atom of next to no weight excuses one."""
        if self._first is None:
            self._first, self._light_atoms = (
                self._finding(step, light_atoms),
                light_atoms,
            )
            self._is_severe = missed > _SEVERE and not light_atoms
        self.steps += 1
        self._repeats += not step.length

    def record_move(self) -> Finding | None:
        """End the stretch."""
        first, self._first, self.steps, self._repeats = self._first, None, 0, 0
        return first if self._is_severe else None

    def at_end(self) -> Finding | None:
        """The finding, if the run has not got going again."""
        if self._first is None or self._first.t == 0:
            return self._first
        # One more is allowed, since some programs write their last iterate twice.
        is_frozen = self._repeats > self._light_atoms + 1
        patience = _PATIENCE if self._light_atoms else 1 if self._is_severe else 8
        is_long = self.steps > self._light_atoms + patience
        return self._first if is_long or is_frozen else None

    def _finding(self, step: StepData, light_atoms: int) -> Finding:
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
            "the gap <= its rounding, where x does not move", step.here.gap, step.tie_tol,
            cause=f"The run stands still from here on, far from the optimum. {cause}",
        )  # fmt: skip
