"""The outer loop: it certifies by the Frank-Wolfe gap, and picks the kind of step."""

from math import inf, log
from typing import NamedTuple, Protocol

from fwref.accelerated.line_search import search_toward
from fwref.accelerated.projected.curvature import LARGEST_DENSE
from fwref.accelerated.projected.newton import NewtonSteps
from fwref.accelerated.projected.spectral import (
    MirrorSteps,
    SeparableSteps,
    SpectralSteps,
)
from fwref.accelerated.projected.weights import WeightSteps
from fwref.accelerated.safeguard import safeguarded
from fwref.algorithms import Step, Steps, StepSize
from fwref.domains import Oracle
from fwref.domains.capabilities import CoordinateSupport, MirrorMap, WeightedProjection
from fwref.domains.projections import NotProjected
from fwref.objectives import Evaluation, Function
from fwref.vectors import Vector


class Subsolver(Protocol):
    """One kind of step."""

    work: int  # the steps that it has taken so far

    def advance(self, start: Evaluation, gain: float) -> Evaluation | None:
        """Go to a point no higher. It may stop once the gap has fallen by `gain`."""


class ScheduleEntry(NamedTuple):
    """After `trial` steps, a subsolver gives way if it seems to need `most` more."""

    subsolver: Subsolver
    trial: int
    most: int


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
        self._before: Evaluation | None = None  # the start of the last pass
        self._turns: list[ScheduleEntry] = []
        # The work and the least gap after each pass of the current subsolver.
        self._history: list[tuple[int, float]] = []

    def improve(
        self, point: Evaluation, last: Step | None
    ) -> tuple[Evaluation, float] | None:
        """Do one pass of a few steps. Return the point reached, and the old gap."""
        gap = self._oracle.gap(point.gradient(), point.x)
        before, self._before = self._before, point
        if last is not None and gap > self._tol:
            self._turns = self._turns or _plan(self._f, self._oracle, last)
            reached = self._toward_atom(point, before, gap) or self._advance(point, gap)
            if reached is not None:
                return reached, gap
        self._oracle.try_harder()  # so that the Frank-Wolfe step takes the best atom
        return None

    def _toward_atom(
        self, point: Evaluation, before: Evaluation | None, gap: float
    ) -> Evaluation | None:
        """Try a whole step to the best atom, if f was not convex over the last pass.

        A gradient step would then be very long, and its projection nearly that atom.
        """
        if before is None:
            return None
        gradient, backend = point.gradient(), self._oracle.backend
        s = point.x.flat() - before.x.flat()
        y = gradient.flat() - before.gradient().flat()
        # Once a pass gains no more than rounding, the sign of its curvature is noise.
        is_noise = before.value - point.value <= self._f.rounding
        if is_noise or float(backend.dot(s, y)) > 0:
            return None
        atom = self._oracle.best(gradient).atom.flat()
        found = search_toward(self._f, point, atom, -gap, point.value)
        return None if found is None else found.point

    def _advance(self, start: Evaluation, gap: float) -> Evaluation | None:
        """Run the current subsolver, or the next one if this one has proved slow."""
        turn, history = self._turns[0], self._history
        least_gap = min(gap, history[-1][1]) if history else gap
        history.append((turn.subsolver.work, least_gap))
        is_tried = history[-1][0] - history[0][0] >= turn.trial
        if is_tried and self._work_left() > turn.most:
            # Its next turn is longer, so that if all are slow, one finishes in the end.
            self._turns = [*self._turns[1:], turn._replace(trial=2 * turn.trial)]
            self._history = []
        try:
            return self._turns[0].subsolver.advance(start, self._tol / gap)
        except NotProjected:
            return None

    def _work_left(self) -> float:
        """Predict the steps to go, if the gap falls as in this turn's second half."""
        earlier, before = self._history[len(self._history) // 2 - 1]
        work, gap = self._history[-1]
        if not gap < before:
            return inf
        # A tolerance of 0 is taken as twelve more digits.
        wanted = max(self._tol, 1e-12 * gap)
        return (work - earlier) * log(gap / wanted) / log(before / gap)


def _plan(f: Function, oracle: Oracle, first: Step) -> list[ScheduleEntry]:
    """List the subsolvers that apply, cheapest first. `first` is a Frank-Wolfe step."""
    length = 1 / first.L
    if not 0 < length < inf:  # the step rule keeps no estimate
        length = first.gamma * first.d.norm2() / first.g
    # What Newton's method costs in all, in gradient steps. It forms a few Hessians, and
    # a callable's takes a gradient for each variable.
    has_hessian = f.model.has_hessian
    newton = min(oracle.space.size, LARGEST_DENSE) * (1 if has_hessian else 4) // 2
    # A first-order method gives way once it would cost more than that. Spectral steps
    # make the gap jump about, so their rate takes some 60 steps to show, and a dear
    # alternative is worth a longer look. The others show their rate sooner.
    kind = SeparableSteps if oracle.offers(WeightedProjection) else SpectralSteps
    spectral = kind(f, oracle, length)
    turns = [ScheduleEntry(spectral, 60 + newton // 16, 150 + newton)]
    if not has_hessian and (mirror := oracle.offers(MirrorMap)) is not None:
        steps = MirrorSteps(f, oracle, mirror, 1 / first.g)
        turns.append(ScheduleEntry(steps, 25, 300 + newton))
    if not has_hessian and oracle.offers(CoordinateSupport):
        turns.append(ScheduleEntry(WeightSteps(f, oracle, length), 12, 100))
    return [*turns, ScheduleEntry(NewtonSteps(f, oracle), 25, 300)]
