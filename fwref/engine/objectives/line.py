"""The line that one step searches."""

from collections.abc import Callable
from math import nan

from fwref.engine.errors import Failure
from fwref.engine.objectives.evaluation import Evaluation
from fwref.engine.vectors import Vector

# Far more trials than any backtracking needs, so only an endless loop gets here.
_MOST_CHECKS = 100_000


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
