"""The outer loop: it certifies by the Frank-Wolfe gap, and picks the kind of step."""

from math import inf, log
from typing import NamedTuple, Protocol

from fwref.algorithms.interface import Step, Steps, StepSize
from fwref.engine.accelerated.line_search import search_toward
from fwref.engine.accelerated.projected.curvature import LARGEST_DENSE
from fwref.engine.accelerated.projected.newton import NewtonSteps
from fwref.engine.accelerated.projected.spectral import (
    MirrorSteps,
    SeparableSteps,
    SpectralSteps,
)
from fwref.engine.accelerated.projected.weights import WeightSteps
from fwref.engine.accelerated.safeguard import safeguarded
from fwref.engine.domains import Oracle
from fwref.engine.domains.capabilities import (
    CoordinateSupport,
    MirrorMap,
    WeightedProjection,
)
from fwref.engine.domains.projections import NotProjected
from fwref.engine.objectives import Evaluation, Function
from fwref.engine.vectors import Vector


class Subsolver(Protocol):
    """One kind of step."""

    steps_taken: int  # the steps that it has taken so far

    def advance(self, start: Evaluation, gap_factor: float) -> Evaluation | None:
        """Take steps from `start`, and return a point where f is no higher, or None.

        It may stop once the gap has shrunk to `gap_factor` times its first value.
        """


class ScheduleEntry(NamedTuple):
    """A subsolver, with the limits that say when the next one replaces it."""

    subsolver: Subsolver
    min_steps: int  # it takes this many steps before its rate is judged
    max_steps_left: int  # it is replaced if it is predicted to need more than this


def projected(
    f: Function,
    domain: Oracle,
    x: Vector,
    step_size: StepSize,
    L: float,
    epsilon: float,
    delta: float,
) -> Steps:
    """Take gradient steps while those are fast, else mirror or Newton steps."""
    improve = _Schedule(f, domain, delta * epsilon).improve
    return safeguarded("projected", improve, f, domain, x, step_size, L, epsilon, delta)


class _Schedule:
    """Lets the subsolvers take turns, and judges each by how fast the gap falls."""

    def __init__(self, f: Function, oracle: Oracle, tol: float) -> None:
        self._f, self._oracle, self._tol = f, oracle, tol
        self._previous: Evaluation | None = None  # the start of the last pass
        self._queue: list[ScheduleEntry] = []
        # Before each pass of the current subsolver: its steps, and the best gap so far.
        self._step_counts: list[int] = []
        self._best_gaps: list[float] = []

    def improve(
        self, point: Evaluation, fw_step: Step | None
    ) -> tuple[Evaluation, float] | None:
        """Do one pass of a few steps. Return the point reached, and the old gap."""
        gap = self._oracle.gap(point.gradient(), point.x)
        previous, self._previous = self._previous, point
        if fw_step is not None and gap > self._tol:
            if not self._queue:
                self._queue = _plan(self._f, self._oracle, fw_step)
                self._cheapest = self._queue[0].subsolver
            reached = self._toward_atom(point, previous, gap) or self._advance(
                point, gap
            )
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

    def _advance(self, start: Evaluation, gap: float) -> Evaluation | None:
        """Run one pass of the subsolver at the head of the queue, from `start`.

        `gap` is the gap at `start`. A subsolver that lowers it too slowly first goes to
        the back of the queue. Return the point reached, or None if the pass fails.
        """
        is_cheapest = self._queue[0].subsolver is self._cheapest
        if not is_cheapest and self._is_at_floor(start, gap):
            return self._attempt(self._cheapest, start, gap)
        entry, counts, gaps = self._queue[0], self._step_counts, self._best_gaps
        counts.append(entry.subsolver.steps_taken)
        gaps.append(min(gap, gaps[-1]) if gaps else gap)
        steps_this_turn = counts[-1] - counts[0]
        can_judge = steps_this_turn >= entry.min_steps
        if can_judge and self._predicted_steps_left() > entry.max_steps_left:
            # Its next turn is longer, so that if all are slow, one finishes in the end.
            requeued = entry._replace(min_steps=2 * entry.min_steps)
            self._queue = [*self._queue[1:], requeued]
            self._step_counts, self._best_gaps = [], []
        return self._attempt(self._queue[0].subsolver, start, gap)

    def _attempt(
        self, by: Subsolver, start: Evaluation, gap: float
    ) -> Evaluation | None:
        try:
            return by.advance(start, self._tol / gap)
        except NotProjected:
            return None

    def _is_at_floor(self, point: Evaluation, gap: float) -> bool:
        """Return whether the gap is only rounding, on which a model would be wasted."""
        terms = self._oracle.backend.dot(
            abs(point.gradient().flat()), abs(point.x.flat())
        )
        return gap <= self._f.noise.of_gap(float(terms))

    def _predicted_steps_left(self) -> float:
        """Predict the steps to go, if the gap falls as in this turn's second half."""
        halfway = len(self._best_gaps) // 2 - 1
        halfway_gap, gap = self._best_gaps[halfway], self._best_gaps[-1]
        if not gap < halfway_gap:
            return inf
        # A tolerance of 0 is taken as twelve more digits.
        wanted = max(self._tol, 1e-12 * gap)
        steps = self._step_counts[-1] - self._step_counts[halfway]
        return steps * log(gap / wanted) / log(halfway_gap / gap)


def _plan(f: Function, oracle: Oracle, fw_step: Step) -> list[ScheduleEntry]:
    """List the subsolvers that apply, cheapest first.

    The Frank-Wolfe step `fw_step` sets the length of their first steps.
    """
    length = 1 / fw_step.L
    if not 0 < length < inf:  # the step rule keeps no estimate
        length = fw_step.gamma * fw_step.d.norm2() / fw_step.g
    # What Newton's method costs in all, in gradient steps. It forms a few Hessians, and
    # a callable's takes a gradient for each variable.
    has_hessian = f.model.has_hessian
    newton_cost = min(oracle.space.size, LARGEST_DENSE) * (1 if has_hessian else 4) // 2
    # A first-order method gives way once it would cost more than that. Spectral steps
    # make the gap jump about, so their rate takes some 60 steps to show, and a dear
    # alternative is worth a longer look. The others show their rate sooner.
    kind = SeparableSteps if oracle.offers(WeightedProjection) else SpectralSteps
    spectral = kind(f, oracle, length)
    entries = [ScheduleEntry(spectral, 60 + newton_cost // 16, 150 + newton_cost)]
    if not has_hessian and (mirror := oracle.offers(MirrorMap)) is not None:
        steps = MirrorSteps(f, oracle, mirror, 1 / fw_step.g)
        entries.append(ScheduleEntry(steps, 25, 300 + newton_cost))
    if not has_hessian and oracle.offers(CoordinateSupport):
        entries.append(ScheduleEntry(WeightSteps(f, oracle, length), 12, 100))
    return [*entries, ScheduleEntry(NewtonSteps(f, oracle), 25, 300)]
