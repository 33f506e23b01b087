"""The outer loop: one gap and one LMO call a pass, and then a few steps."""

from math import inf

from fwref.algorithms.interface import Step, Steps, StepSize
from fwref.engine.accelerated.line_search import search_toward
from fwref.engine.accelerated.projected.schedule import Schedule, candidates
from fwref.engine.accelerated.projected.spectral import MirrorSteps
from fwref.engine.accelerated.safeguard import safeguarded
from fwref.engine.backend import Array
from fwref.engine.domains import Oracle
from fwref.engine.domains.projections import NotProjected
from fwref.engine.objectives import Evaluation, Function
from fwref.engine.vectors import Vector

# If f is too flat to show its curvature, a first step crosses this share of the set.
_FLAT_STEP = 1e-3


def projected(
    f: Function,
    domain: Oracle,
    x: Vector,
    step_size: StepSize,
    L: float,
    epsilon: float,
    delta: float,
) -> Steps:
    """Take gradient steps while those are fast, and else steps of a dearer kind."""
    improve = _Passes(f, domain, delta * epsilon).improve
    return safeguarded("projected", improve, f, domain, x, step_size, L, epsilon, delta)


class _Passes:
    """Improves on the iterate, a pass at a time."""

    def __init__(self, f: Function, oracle: Oracle, tol: float) -> None:
        self._f, self._oracle, self._tol = f, oracle, tol
        self._previous: Evaluation | None = None  # the start of the last pass
        self._schedule: Schedule | None = None

    def improve(
        self, point: Evaluation, fw_step: Step | None
    ) -> tuple[Evaluation, float] | None:
        """Do one pass of a few steps. Return the point reached, and the old gap."""
        gap = self._oracle.gap(point.gradient(), point.x)
        previous, self._previous = self._previous, point
        if fw_step is not None and previous is not None and gap > self._tol:
            if self._schedule is None:
                length = _first_length(fw_step, previous, point, self._f.eps)
                kinds = candidates(self._f, self._oracle, length, fw_step.g)
                self._schedule = Schedule(kinds, self._tol)
            # Once a pass gains no more than rounding, its curvature's sign is noise.
            is_clear = previous.value - point.value > self._f.rounding
            dot = self._oracle.backend.dot
            is_concave = is_clear and not float(dot(*_move(previous, point))) > 0
            reached = self._toward_atom(point, gap) if is_concave else None
            if reached is not None:  # an entropy or a barrier would have forbidden that
                self._schedule.rule_out(MirrorSteps)
            reached = reached or self._advance(self._schedule, point, gap)
            if reached is not None:
                return reached, gap
        self._oracle.try_harder()  # so that the Frank-Wolfe step takes the best atom
        return None

    def _toward_atom(self, point: Evaluation, gap: float) -> Evaluation | None:
        """Try a whole step to the best atom, if f was not convex over the last pass.

        A gradient step would then be very long, and its projection nearly that atom.
        """
        atom = self._oracle.best(point.gradient()).atom.flat()
        found = search_toward(self._f, point, atom, -gap, point.value)
        return None if found is None else found.point

    def _advance(
        self, schedule: Schedule, start: Evaluation, gap: float
    ) -> Evaluation | None:
        """Run a pass of the subsolver whose turn it is. Return None if it fails."""
        subsolver = schedule.cheapest
        if schedule.current is subsolver or not self._is_at_floor(start, gap):
            schedule.record(gap)
            subsolver = schedule.current
        try:
            return subsolver.advance(start, self._tol / gap)
        except NotProjected:
            return None

    def _is_at_floor(self, point: Evaluation, gap: float) -> bool:
        """Return whether the gap is only rounding, on which a model would be wasted."""
        terms = self._oracle.backend.dot(
            abs(point.gradient().flat()), abs(point.x.flat())
        )
        return gap <= self._f.noise.of_gap(float(terms))


def _move(before: Evaluation, after: Evaluation) -> tuple[Array, Array]:
    """Return the move s between two points, and the change y of the gradient."""
    s = after.x.flat() - before.x.flat()
    return s, after.gradient().flat() - before.gradient().flat()


def _first_length(
    step: Step, before: Evaluation, after: Evaluation, eps: float
) -> float:
    """Return the length of a first gradient step, from a Frank-Wolfe step."""
    backend, (s, y) = after.x.space.backend, _move(before, after)
    ss, sy, yy = backend.read(backend.dot(s, s), backend.dot(s, y), backend.dot(y, y))
    # If y is a multiple of s, f may be a squared distance, which this step minimizes.
    if sy > 0 and sy * sy > (1 - eps**0.5) * ss * yy > 0:
        return ss / sy
    whole_step = step.d.norm2() / step.g
    # A step rule that keeps no estimate of L has still implied one.
    length = 1 / step.L if 0 < step.L < inf else step.gamma * whole_step
    is_flat = before.value == after.value  # which has inflated the rule's L
    return max(length, _FLAT_STEP * whole_step) if is_flat else length
