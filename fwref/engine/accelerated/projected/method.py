"""The outer loop: one gap and one LMO call a pass, and then a few steps."""

from fwref.algorithms.interface import Step, Steps, StepSize
from fwref.engine.accelerated.line_search import search_toward
from fwref.engine.accelerated.projected.schedule import Schedule, candidates
from fwref.engine.accelerated.safeguard import safeguarded
from fwref.engine.domains import Oracle
from fwref.engine.domains.projections import NotProjected
from fwref.engine.objectives import Evaluation, Function
from fwref.engine.vectors import Vector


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
        if fw_step is not None and gap > self._tol:
            if self._schedule is None:
                kinds = candidates(self._f, self._oracle, fw_step)
                self._schedule = Schedule(kinds, self._tol)
            reached = self._toward_atom(point, previous, gap)
            reached = reached or self._advance(self._schedule, point, gap)
            if reached is not None:
                return reached, gap
        self._oracle.try_harder()  # so that the Frank-Wolfe step takes the best atom
        return None

    def _toward_atom(
        self, point: Evaluation, previous: Evaluation | None, gap: float
    ) -> Evaluation | None:
        """Try a whole step to the best atom, if f was not convex over the last pass.

        A gradient step would then be very long, and its projection nearly that atom.
        """
        if previous is None:
            return None
        gradient, backend = point.gradient(), self._oracle.backend
        s = point.x.flat() - previous.x.flat()
        y = gradient.flat() - previous.gradient().flat()
        # Once a pass gains no more than rounding, the sign of its curvature is noise.
        is_noise = previous.value - point.value <= self._f.rounding
        if is_noise or float(backend.dot(s, y)) > 0:
            return None
        atom = self._oracle.best(gradient).atom.flat()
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
