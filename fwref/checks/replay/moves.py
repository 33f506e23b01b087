"""Run one step of the paper's algorithm on given atoms, and fit it to the solver's."""

from math import inf, nan, sqrt
from typing import Any, NamedTuple

from fwref.algorithms import Step
from fwref.checks.intervals import Interval
from fwref.checks.replay.geometry import Atom, norm
from fwref.checks.replay.step_data import StepData
from fwref.checks.replay.weights import Update
from fwref.engine.solve.method import Method
from fwref.engine.vectors import Vector

_ALMOST_ONE = 1 - 2**-53  # keeps an away step's γ_max = α / (1 − α) finite
# If the gradient's error moves the LMO's atom by this share of its size, which is far
# more than rounding would, then the LMO jumped between atoms that tie.
_TIED = 1e-2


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


class _GivenAtoms:
    """A stub of the LMO, active set and step rule, which answers with given atoms.

    `change` records the update of the weights, as the first three fields of `Update`.
    """

    def __init__(self, step: StepData, s: Vector, v: Vector) -> None:
        self._step, self._s, self._v = step, s, v
        self.change = 1.0, 0.0, 0.0

    def run(self, method: Method, alpha_v: float) -> Step:
        """Run one step of a method with the given atoms, where v has this weight."""
        self._alpha_v, step = alpha_v, self._step
        active = (self,) if method.active_set else ()
        start = step.problem.f, self, step.point.vector, *active
        return next(method.algorithm(*start, self._step_size, nan, -inf, 1.0))

    def lmo(self, gradient: Vector) -> Vector:
        return self._s

    def away_atom(self, gradient: Vector, x: Vector) -> tuple[Vector, float]:
        return self._v, self._alpha_v

    def _step_size(self, f: Any, d: Vector, *_: Any) -> tuple[float, float]:
        """Return the γ for which γ d is nearest to the solver's step, and no L."""
        length2 = d.norm2()
        return float(self._step.move @ d.flat()) / length2 if length2 else nan, nan

    def move_toward(self, s: Vector, gamma: float) -> None:
        self.change = 1 - gamma, gamma, 0.0

    def move_away(self, v: Vector, gamma: float, gamma_max: float) -> None:
        self.change = 1 + gamma, 0.0, gamma

    def transfer(self, v: Vector, s: Vector, gamma: float) -> None:
        self.change = 1.0, gamma, gamma


def fit(
    step: StepData,
    method: Method,
    s: Atom | None,
    v: Atom | None = None,
    alpha_v: tuple[float, float] = (1.0, 1.0),
) -> FittedMove | None:
    """Return the method's move with atoms s and v, if it matches the solver's step.

    Return None if no γ > 0 makes γ d equal x_{t+1} − x_t within rounding. An omitted
    atom is replaced by x, whose slope is 0, so that Algorithm 4 steps with the other.
    `alpha_v` is the range of the weight of v, which gives the range of γ_max.
    """
    x = step.x._replace(error=0.0) if method.span else step.x
    s, v = s or x, v or x
    stub = _GivenAtoms(step, s.vector, v.vector)
    taken = stub.run(method, 1.0 if v is x else min(alpha_v[1], _ALMOST_ONE))
    gamma, length = taken.gamma, sqrt(taken.d.norm2())
    if not gamma > 0:
        return None
    misfit = norm(step.move - gamma * taken.d.flat())
    is_tied = s.error > _TIED * step.noise.scale
    # Among tied atoms, a close fit shows that the solver chose this one.
    if is_tied and misfit <= step.error + gamma * v.error:
        s = s._replace(error=min(s.error, 4 * (step.error / gamma + v.error)))
    d_error = s.error + v.error
    error = step.error + gamma * d_error
    if misfit > error or d_error > 0.2 * length:
        return None
    update = Update(*stub.change, s, v, error / length)
    gamma_max_high = gamma_max_low = taken.gamma_max
    if v is not x:
        gamma_max_low = stub.run(method, min(alpha_v[0], _ALMOST_ONE)).gamma_max
    g_error = step.point.grad_norm * (d_error + step.noise.step_rounding)
    g_error += step.gradient_error * length
    return FittedMove(
        taken.kind, taken.d, Interval.around(taken.g, g_error),
        _squared(length, d_error + step.noise.step_rounding),
        Interval.between(gamma_max_low, gamma_max_high),
        Interval.around(gamma, error / length), update,
    )  # fmt: skip


def unidentified(step: StepData, method: Method) -> FittedMove:
    """Describe a step whose atoms are unknown as a move with d = x_{t+1} − x_t.

    That is enough for the sufficient decrease test.
    """
    d = step.problem.vector(step.move)
    g = Interval.around(step.descent, step.descent_error)
    gamma_max = Interval.between(inf if method.span else 1.0, inf)
    d_norm2 = _squared(step.length, step.error)
    gamma = Interval.around(1.0, step.error / step.length)
    return FittedMove("unknown", d, g, d_norm2, gamma_max, gamma, None)


def _squared(length: float, error: float) -> Interval:
    """Return the range of ‖d‖², if ‖d‖ is known to within an error."""
    return Interval(length**2, max(length - error, 0) ** 2, (length + error) ** 2)
