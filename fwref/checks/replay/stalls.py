"""Detect a run that stalls far from the optimum, though no step breaks a rule."""

from dataclasses import dataclass
from math import inf

import numpy as np

from fwref.checks.replay.directions import ActiveSetDirections, Directions
from fwref.checks.replay.geometry import norm
from fwref.checks.replay.step_data import StepData
from fwref.checks.replay.step_sizes import RuleCheck
from fwref.checks.report import Finding
from fwref.checks.tolerances import CLEAR, FAR, MARGIN

# A step is idle if it leaves f unchanged, though the step with γ = g / (L ‖d‖²) would
# lower f by _IDLE_FACTOR times its rounding. The error bounds are estimates, so a
# single idle step is a mistake only beyond _SEVERE_FACTOR.
_IDLE_FACTOR, _SEVERE_FACTOR = 6, FAR
# Rounding in the test of a tiny drop step can inflate M for about so many steps.
_PATIENCE = 50
# A few steps that fall only a little short may be bad luck in the rounding of f.
_MILD_STEPS = 8
_N_LISTED = 12  # idle steps in a note, which is about a line


def _shortfall(step: StepData, L: float) -> float:
    """Return by what factor a step fell short of a safe step with curvature L.

    The safe step is the Frank-Wolfe step with γ = min(g / (L ‖d‖²), 1). The factor is
    its decrease over the rounding of f, or its length over the length taken, whichever
    is less. It is 0 if the step taken visibly changed f, or if the safe step would not
    have done so either.
    """
    g, noise = step.point.gap, step.noise
    is_hidden = abs(step.descent) <= noise.of_value() + step.descent_error
    if not (is_hidden and g > _IDLE_FACTOR * step.tie_tol):
        return 0.0
    length = norm(step.point.direction.flat())
    gamma = g / max(max(L, 2 * noise.curvature) * length**2, g)
    length_ratio = gamma * length / (step.length + step.error)
    shortfall = min(gamma * g / noise.of_value(), length_ratio)
    return shortfall if shortfall > _IDLE_FACTOR else 0.0


@dataclass
class Stretch:
    """Consecutive idle steps: those that achieve nothing, though they could."""

    first: StepData
    is_severe: bool  # whether the first step fell short by `_SEVERE_FACTOR`
    # Whether a step was far too short, yet longer than rounding, so no mere repeat.
    has_tiny_step: bool
    repeats: int
    steps: int = 1
    light_atoms: float = 0  # each nearly weightless away atom explains one such step
    # Whether an atom of weight 0 has a larger away gap than any active one.
    has_empty_atom: bool = False


class StallDetector:
    """Tells a run that pauses and goes on from one that has stalled."""

    def __init__(self, has_open_start: bool) -> None:
        # How many nearly weightless atoms the solver may have that no step has shown. A
        # start with unknown weights may hold any number, for which a large one stands.
        self.n_unseen = FAR * has_open_start
        self._stretch: Stretch | None = None
        # The idle steps after which the run went on: the first few, and their number.
        self._listed: list[int] = []
        self._count = self._longest = 0
        # Whether an active atom of weight 0 explains any of them.
        self.kept_empty_atom = False

    def assess(self, choices: Directions, rule: RuleCheck) -> Stretch | None:
        """Return a step as a stretch of its own if it is idle, and else None.

        Call it before the step changes the weights or L. If the first L is unknown, it
        may be large enough to explain short steps.
        """
        step, idle_steps = choices.step, self._stretch.steps if self._stretch else 0
        is_from_start = rule.first_L_unknown and idle_steps == step.t
        has_no_L = rule.first_L_unknown and rule.min_L == inf and not is_from_start
        if has_no_L or (step.shows_direction and rule.allows_short_steps):
            return None
        L = 0.0 if is_from_start or rule.min_L == inf else rule.min_L
        if not (shortfall := _shortfall(step, L)):
            return None
        is_severe = shortfall > _SEVERE_FACTOR
        idle = Stretch(
            step, is_severe, is_severe and not step.is_repeat, not step.length
        )
        if isinstance(choices, ActiveSetDirections):
            slots = choices.candidates()
            weights, gaps = choices.weights.lower[slots], choices.away_gaps[slots]
            # To drop an atom so light would not visibly move x or change f.
            invisible = (step.length + step.error) / step.noise.scale
            invisible += 2 * MARGIN * step.noise.of_value() / step.point.gap
            idle.light_atoms = self.n_unseen + np.sum(weights <= CLEAR * invisible)
            idle.has_empty_atom = any(gaps[weights == 0] > choices.worst_away_gap)
        if rule.first_L_unknown and step.t == 0:
            idle.light_atoms = inf  # a huge first L explains any number of idle steps
        idle.is_severe &= not idle.light_atoms
        return idle

    def record(self, idle: Stretch | None, allows_short_steps: bool) -> Finding | None:
        """Add an idle step to the current stretch of them, or with None end it.

        Return a finding if no right rule gives a stretch that has ended.
        """
        if (stretch := self._stretch) is None:
            self._stretch = idle
            return None
        if idle is not None:
            stretch.steps += 1
            stretch.repeats += idle.repeats
            stretch.has_tiny_step |= idle.has_tiny_step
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
        patience = 1 if stretch.is_severe else _MILD_STEPS
        patience = _PATIENCE if stretch.light_atoms else patience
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


def _finding(stretch: Stretch, summary: str) -> Finding:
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
