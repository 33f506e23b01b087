"""Detect a run that stalls far from the optimum, though no step breaks a rule."""

from dataclasses import dataclass

from fwref.checks.replay.geometry import norm
from fwref.checks.replay.step_data import StepData
from fwref.checks.report import Finding

# A step is idle if it leaves f unchanged, though the step with γ = g / (L ‖d‖²) would
# lower f by _IDLE_FACTOR times its rounding. The error bounds are estimates, so a
# single idle step is a mistake only beyond _SEVERE_FACTOR.
_IDLE_FACTOR, _SEVERE_FACTOR = 6, 1000
# Rounding in the test of a tiny drop step can inflate M for about so many steps.
_PATIENCE = 50
_N_LISTED = 12  # idle steps in a note, which is about a line


def missed_progress(step: StepData, L: float) -> float:
    """Return by what factor a step fell short of a safe step with curvature L.

    The safe step is the Frank-Wolfe step with γ = min(g / (L ‖d‖²), 1). The factor is
    its decrease over the rounding of f, or its length over the length taken, whichever
    is less. It is 0 if the step taken visibly changed f, or if the safe step would not
    have done so either.
    """
    g, noise = step.point.gap, step.noise
    length = norm(step.point.direction.flat())
    if not g > _IDLE_FACTOR * step.tie_tol:
        return 0.0
    gamma = g / max(max(L, 2 * noise.curvature) * length**2, g)
    is_hidden = abs(step.descent) <= noise.of_value() + step.descent_error
    length_ratio = gamma * length / (step.length + step.error)
    shortfall = min(gamma * g / noise.of_value(), length_ratio)
    return shortfall if is_hidden and shortfall > _IDLE_FACTOR else 0.0


@dataclass
class _Stretch:
    """Consecutive idle steps: those that achieve nothing, though they could."""

    first: StepData
    light_atoms: int  # each nearly weightless away atom explains one such step
    has_empty_atom: bool
    steps: int = 0
    repeats: int = 0
    is_severe: bool = False
    # Whether a step was far too short, yet longer than rounding, so no mere repeat.
    has_tiny_step: bool = False


class StallDetector:
    """Tells a run that pauses and goes on from one that has stalled."""

    def __init__(self) -> None:
        self._stretch: _Stretch | None = None
        # The idle steps after which the run went on: the first few, and their number.
        self._listed: list[int] = []
        self._count = self._longest = 0
        # Whether an active atom of weight 0 explains any of them.
        self.kept_empty_atom = False

    @property
    def steps(self) -> int:
        """How many idle steps there have been since the last useful one."""
        return self._stretch.steps if self._stretch else 0

    def record_idle(
        self, step: StepData, shortfall: float, light_atoms: int, has_empty_atom: bool
    ) -> None:
        """Add a step without progress to the current stretch of such steps.

        `shortfall` comes from `missed_progress`. `light_atoms` counts the possible away
        atoms of nearly no weight, and `has_empty_atom` tells if one has none at all.
        """
        is_severe = shortfall > _SEVERE_FACTOR
        if self._stretch is None:
            self._stretch = _Stretch(step, light_atoms, has_empty_atom)
            self._stretch.is_severe = is_severe and not light_atoms
        self._stretch.steps += 1
        self._stretch.repeats += not step.length
        self._stretch.has_tiny_step |= is_severe and not step.is_repeat

    def record_move(self, allows_short_steps: bool) -> Finding | None:
        """End a stretch of idle steps. Return a finding if no right rule gives it."""
        if (stretch := self._stretch) is None:
            return None
        if stretch.is_severe and stretch.has_tiny_step and not allows_short_steps:
            return _finding(stretch, f"The run hardly moves for {stretch.steps} steps")
        self._stretch = None
        if stretch.first.is_repeat:
            steps = range(stretch.first.t, stretch.first.t + stretch.steps)
            self._listed += steps[: _N_LISTED - len(self._listed)]
            self._count += stretch.steps
            self._longest = max(self._longest, stretch.repeats)
            self.kept_empty_atom |= stretch.has_empty_atom
        return None

    def at_end(self) -> Finding | None:
        """Return a finding if the run ended in too long a stretch of idle steps."""
        if (stretch := self._stretch) is None:
            return None
        # A run may be cut off in a pause like its earlier ones. One more row is
        # allowed, since some programs write their last iterate twice.
        explained = stretch.light_atoms + self._longest
        is_frozen = stretch.repeats > explained + 1 or stretch.first.t == 0
        patience = _PATIENCE if stretch.light_atoms else 1 if stretch.is_severe else 8
        if is_frozen or stretch.steps > explained + patience:
            return _finding(stretch, "The run stands still from here on")
        return None

    def notes(self) -> list[str]:
        """List the idle steps after which the run went on."""
        if not self._count:
            return []
        listed = ", ".join(map(str, self._listed))
        unlisted = self._count - _N_LISTED
        more = f" and {unlisted} more" if unlisted > 0 else ""
        note = f"idle steps, at which x does not move: t = {listed}{more}"
        if self.kept_empty_atom:
            note += (
                ". An away atom of weight 0 explains them: that is a bug in the drop "
                "step, which must remove the atom from the active set"
            )
        return [note]


def _finding(stretch: _Stretch, summary: str) -> Finding:
    """Return the finding for a stall, at its first step."""
    step = stretch.first
    cause = (
        "M may have soared because no trial passes the test, as when the gradient "
        "or g does not belong to f, or has the wrong sign."
    )
    if not step.t:
        cause += " Or else the first L is so large that no step shows."
    elif stretch.light_atoms:
        cause = (
            "An atom of weight 0 may have stayed in the active set, so that "
            f"gamma_max is 0. Or else {cause}"
        )
    return Finding(
        "progress", "Algorithm 2, line 4", step.t,
        "the gap <= its rounding, where x does not move", step.point.gap, step.tie_tol,
        cause=f"{summary}, far from the optimum. {cause}",
    )  # fmt: skip
