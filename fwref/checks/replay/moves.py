"""Form the paper's direction from given atoms, and fit it to the solver's step."""

from math import inf, sqrt
from typing import Any, NamedTuple

from fwref.checks.intervals import Interval
from fwref.checks.replay.geometry import Atom, norm
from fwref.checks.replay.step_data import StepData
from fwref.checks.replay.weights import Update
from fwref.checks.tolerances import CLEAR, MARGIN
from fwref.engine.vectors import Vector, inner

_ALMOST_ONE = 1 - 2**-53  # keeps an away step's γ_max = α / (1 − α) finite
# If the gradient's error moves the LMO's atom by this share of its size, which is far
# more than rounding would, then the LMO jumped between atoms that tie.
_TIED = 1 / CLEAR
# A direction whose ends are uncertain by more than this share of it fits any step.
_VAGUEST = 0.2


class FittedMove(NamedTuple):
    """A step γ d of the algorithm that matches x_{t+1} − x_t, with error bounds."""

    kind: str
    d: Vector
    g: Interval
    d_norm2: Interval
    gamma_max: Interval
    gamma: Interval
    # None for a move whose atoms are unknown. Then d is the whole move, and γ is 1.
    update: Update | None

    @property
    def may_be_capped(self) -> bool:
        """Whether the step size γ may equal its limit γ_max, within the errors."""
        return bool(self.gamma.high >= self.gamma_max.low)

    def columns(self, step: StepData) -> dict[str, Any]:
        """Return the row that a trace would have for this move, for the step rules.

        Its "f_next" is f at x + γ d, which lies within rounding of the next iterate. So
        the slope of f corrects for the difference, and its curvature adds to the error.
        """
        gamma, noise = self.gamma.value, step.noise
        f_next = step.after.value + (step.descent - gamma * self.g.value)
        error = noise.of_value() + gamma * self.g.error
        error += 2 * noise.curvature * step.length * step.error
        f = {"f": step.point.value, "f_next": Interval.around(f_next, error)}
        return self._asdict() | f


def kind_of(step: StepData, s: Atom | None, v: Atom | None) -> str:
    """Name the kind of step that moves toward s, or away from v, or both."""
    if v is None:
        return "mp" if step.problem.span else "fw"
    return "away" if s is None else "pairwise"


def fit(
    step: StepData,
    s: Atom | None,
    v: Atom | None = None,
    alpha_v: tuple[float, float] = (1.0, 1.0),
) -> FittedMove | None:
    """Return the move toward s and away from v, if it matches the solver's step.

    Every direction of Algorithms 3 to 6 is s − v, where x stands for an omitted atom,
    or 0 for the v of matching pursuit. Return None if no γ > 0 makes γ d equal
    x_{t+1} − x_t within rounding. `alpha_v` is the range of the weight of v, which
    gives the range of γ_max.
    """
    kind, s, v = kind_of(step, s, v), s or step.x, v or step.origin
    if kind == "mp":
        v = v._replace(error=0.0)
    d = s.vector - v.vector
    length, g = sqrt(d.norm2()), -inner(step.point.evaluation.gradient(), d)
    gamma = float(step.move @ d.flat()) / d.norm2() if length else 0.0
    # Algorithm 4 steps away only if that is steeper than standing still.
    if not gamma > 0 or (kind == "away" and g <= 0):
        return None
    misfit = norm(step.move - gamma * d.flat())
    is_tied = s.error > _TIED * step.noise.scale
    # Among tied atoms, a close fit shows that the solver chose this one.
    if is_tied and misfit <= step.error + gamma * v.error:
        s = s._replace(error=min(s.error, MARGIN * (step.error / gamma + v.error)))
    d_error = s.error + v.error
    error = step.error + gamma * d_error
    if misfit > error or d_error > _VAGUEST * length:
        return None
    low, high = (min(alpha, _ALMOST_ONE) for alpha in alpha_v)
    gamma_max, change = {
        "fw": ((1.0, 1.0), (1 - gamma, gamma, 0.0)),
        "away": ((low / (1 - low), high / (1 - high)), (1 + gamma, 0.0, gamma)),
        "pairwise": ((low, high), (1.0, gamma, gamma)),
        "mp": ((inf, inf), (1.0, 0.0, 0.0)),
    }[kind]
    update = Update(*change, s, v, error / length)
    g_error = step.point.grad_norm * (d_error + step.noise.step_rounding)
    g_error += step.gradient_error * length
    return FittedMove(
        kind, d, Interval.around(g, g_error),
        _squared(length, d_error + step.noise.step_rounding),
        Interval.between(*gamma_max), Interval.around(gamma, error / length), update,
    )  # fmt: skip


def unidentified(step: StepData) -> FittedMove:
    """Describe a step whose atoms are unknown as a move with d = x_{t+1} − x_t.

    That is enough for the sufficient decrease test.
    """
    d = step.problem.vector(step.move)
    g = Interval.around(step.descent, step.descent_error)
    gamma_max = Interval.between(inf if step.problem.span else 1.0, inf)
    d_norm2 = _squared(step.length, step.error)
    gamma = Interval.around(1.0, step.error / step.length)
    return FittedMove("unknown", d, g, d_norm2, gamma_max, gamma, None)


def _squared(length: float, error: float) -> Interval:
    """Return the range of ‖d‖², if ‖d‖ is known to within an error."""
    return Interval(length**2, max(length - error, 0) ** 2, (length + error) ** 2)
