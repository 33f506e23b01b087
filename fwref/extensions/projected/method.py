"""The outer loop: it certifies by the Frank-Wolfe gap, and picks the kind of step."""

from math import inf, log
from typing import NamedTuple, Protocol

from fwref.algorithms import Step, Steps, StepSize
from fwref.algorithms.frank_wolfe import frank_wolfe
from fwref.domains import Oracle
from fwref.extensions.projected.curvature import LARGEST_DENSE
from fwref.extensions.projected.newton import NewtonSteps
from fwref.extensions.projected.spectral import MirrorSteps, SpectralSteps
from fwref.extensions.projected.weights import WeightSteps
from fwref.objectives import Evaluation, Function
from fwref.vectors import Vector


class Means(Protocol):
    """A kind of step."""

    work: int  # the steps so far

    def advance(self, start: Evaluation, gain: float) -> Evaluation | None:
        """Go to a point no higher. It may stop once the gap has fallen by `gain`."""


class Turn(NamedTuple):
    """After `trial` steps, a means gives way if it seems to need `most` more."""

    means: Means
    trial: int
    most: int


class Projected:
    """Gradient steps while they are fast, and else mirror or Newton steps.

    The first step is Algorithm 3's, and so is any step that the others cannot take.
    """

    def __init__(self) -> None:
        self._turns: list[Turn] = []
        # The work and the least gap after each pass of this turn.
        self._history: list[tuple[int, float]] = []

    def __call__(
        self,
        f: Function,
        domain: Oracle,
        x: Vector,
        step_size: StepSize,
        L: float,
        epsilon: float,
        delta: float,
    ) -> Steps:
        """Yield after each pass of a few steps."""
        tol = delta * epsilon
        while (gap := domain.gap(f.gradient(x), x)) > tol:
            reached = self._advance(f.at(x), gap, tol) if self._turns else None
            if reached is not None:
                step = Step("projected", f.leap(reached).d, gap, 1.0, 1.0, L, reached.x)
            else:
                domain.try_harder()
                steps = frank_wolfe(f, domain, x, step_size, L, epsilon, delta)
                if (first := next(steps, None)) is None:
                    return
                step, L = first, first.L
                self._turns = self._turns or _plan(f, domain, step, gap)
            x = step.x
            yield step

    def _advance(self, start: Evaluation, gap: float, tol: float) -> Evaluation | None:
        turn, history = self._turns[0], self._history
        history.append((turn.means.work, min(gap, history[-1][1]) if history else gap))
        if (
            history[-1][0] - history[0][0] >= turn.trial
            and self._work_left(tol) > turn.most
        ):
            # Its next turn is longer, so that a slow means wins in the end if all are.
            self._turns = [*self._turns[1:], turn._replace(trial=2 * turn.trial)]
            self._history = []
        return self._turns[0].means.advance(start, tol / gap)

    def _work_left(self, tol: float) -> float:
        """If the gap goes on falling as in the second half of this turn."""
        (earlier, before), (work, gap) = (
            self._history[len(self._history) // 2 - 1],
            self._history[-1],
        )
        if not gap < before:
            return inf
        return (work - earlier) * log(gap / max(tol, 1e-12 * gap)) / log(before / gap)


def _plan(f: Function, oracle: Oracle, first: Step, gap: float) -> list[Turn]:
    """The means in their order."""
    size, length = oracle.space.size, 1 / first.L
    if not 0 < length < inf:  # the step rule keeps no estimate
        length = first.gamma * first.d.norm2() / first.g
    # In gradient steps, what Newton's method costs in all: a user's Hessian takes p.
    cost = min(size, LARGEST_DENSE) * (1 if f.model.has_hessian else 4) // 2
    turns = [Turn(SpectralSteps(f, oracle, length), 60 + cost // 16, 150 + cost)]
    if not f.model.has_hessian and (mirror := oracle.mirror()) is not None:
        turns.append(Turn(MirrorSteps(f, oracle, mirror, 1 / gap), 25, 300 + cost))
    if not f.model.has_hessian and oracle.lists_atoms:
        turns.append(Turn(WeightSteps(f, oracle, length), 12, 100))
    return [*turns, Turn(NewtonSteps(f, oracle), 25, 300)]
