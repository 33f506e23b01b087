"""A run that stands still is wrong, though no single step breaks a rule."""

from fwref.checks.replay.geometry import norm
from fwref.checks.replay.scene import Scene
from fwref.checks.report import Finding

# A step is due if a cautious one would gain this many times what rounding hides.
_DUE, _OVERDUE = 6, 1000
# Rounding in the test of a tiny drop step can inflate M for about so many steps.
_PATIENCE = 50


def lateness(scene: Scene, L: float) -> float:
    """How many times more a step with curvature L would show; 0 unless it is due."""
    g, noise = scene.here.gap, scene.noise
    length = norm(scene.here.best.flat() - scene.here.origin)
    if not g > _DUE * scene.tie:
        return 0.0
    gamma = g / max(max(L, 2 * noise.curvature) * length**2, g)
    is_hidden = abs(scene.descent) <= noise.of_value() + scene.descent_error
    times = min(
        gamma * g / noise.of_value(), gamma * length / (scene.length + scene.error)
    )
    return times if is_hidden and times > _DUE else 0.0


class Standstill:
    """Follows a stretch of steps that show nothing, though much was to be gained."""

    def __init__(self) -> None:
        self._first: Finding | None = None
        self._excuses = self.steps = self._repeats = 0
        self._is_inexcusable = False

    def see_idle(self, scene: Scene, times: float, excuses: int) -> None:
        """Count an idle step. Each atom of next to no weight excuses one."""
        if self._first is None:
            self._first, self._excuses = self._finding(scene, excuses), excuses
            self._is_inexcusable = times > _OVERDUE and not excuses
        self.steps += 1
        self._repeats += not scene.length

    def see_move(self) -> Finding | None:
        """End the stretch."""
        first, self._first, self.steps, self._repeats = self._first, None, 0, 0
        return first if self._is_inexcusable else None

    def at_end(self) -> Finding | None:
        """The finding, if the run has not got going again."""
        if self._first is None or self._first.t == 0:
            return self._first
        # One more is allowed, since some programs write their last iterate twice.
        is_frozen = self._repeats > self._excuses + 1
        patience = _PATIENCE if self._excuses else 1 if self._is_inexcusable else 8
        is_long = self.steps > self._excuses + patience
        return self._first if is_long or is_frozen else None

    def _finding(self, scene: Scene, excuses: int) -> Finding:
        cause = (
            "M may have soared because no trial passes the test, as when the gradient "
            "or g does not belong to f, or has the wrong sign."
        )
        if not scene.t:
            cause += " Or else the first L is so large that no step shows."
        elif excuses:
            cause = (
                "An atom of weight 0 may have stayed in the active set, so that "
                f"gamma_max is 0. Or else {cause}"
            )
        return Finding(
            "progress", "Algorithm 2, line 4", scene.t,
            "the gap <= its rounding, where x does not move", scene.here.gap, scene.tie,
            cause=f"The run stands still from here on, far from the optimum. {cause}",
        )  # fmt: skip
