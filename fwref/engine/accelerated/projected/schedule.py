"""Which kind of step comes next: the one that is expected to need the least work.

Work is counted in arithmetic operations, from the sizes of the problem. So the choice
never depends on the machine, and runs repeat.
"""

from dataclasses import dataclass
from math import inf, log, prod
from typing import Protocol

from fwref.engine.accelerated.projected.curvature import LARGEST_DENSE
from fwref.engine.accelerated.projected.newton import NewtonSteps
from fwref.engine.accelerated.projected.spectral import (
    MirrorSteps,
    SeparableSteps,
    SpectralSteps,
)
from fwref.engine.accelerated.projected.weights import WeightSteps, WolfeSteps
from fwref.engine.backend import Matrix
from fwref.engine.domains import Oracle
from fwref.engine.domains.capabilities import (
    CoordinateSupport,
    MirrorMap,
    WeightedProjection,
)
from fwref.engine.objectives import Evaluation, Function

# Python's own cost of a gradient step, in the operations that would take as long.
_OVERHEAD = 200_000
# A rate that was once measured may be out of date. So no kind of step is expected to
# need more than this many times the work done so far, and each gets another turn.
_MOST_EXPECTED = 8
# A falling gap tends to slow down, so predictions are too hopeful. Therefore a kind
# that is still untried has this share of the work done so far taken off its guess.
_DISCOUNT = 0.5
# With a tolerance of 0, the gap is taken to have this share still to fall to.
_DEEPEST_FALL = 1e-12
# So many steps show the rate of most kinds.
_TURN = 25
# A run that spectral steps finish within this many needs nothing dearer.
_EASY_STEPS = 150


class Subsolver(Protocol):
    """One kind of step."""

    steps_taken: int  # the steps that it has taken so far

    def advance(self, start: Evaluation, gap_factor: float) -> Evaluation | None:
        """Take steps from `start`, and return a point where f is no higher, or None.

        It may stop once the gap has shrunk to `gap_factor` times its first value.
        """


@dataclass
class Candidate:
    """A subsolver, and what is known of its cost."""

    subsolver: Subsolver
    step_work: float  # the operations of one step
    work_left: float  # a guess, until it has had a turn
    min_steps: float  # it takes this many steps in a turn before its rate is judged


class Schedule:
    """Lets the candidates take turns, and judges each by how fast the gap falls."""

    def __init__(self, candidates: list[Candidate], tol: float) -> None:
        self.cheapest = candidates[0].subsolver
        self._current, *self._waiting = candidates
        self._tol = tol
        # Before each pass of this turn: the steps taken, and the best gap so far.
        self._step_counts: list[int] = []
        self._best_gaps: list[float] = []

    @property
    def current(self) -> Subsolver:
        """The subsolver whose turn it is."""
        return self._current.subsolver

    def record(self, gap: float) -> None:
        """Take in the gap before a pass, and end the turn if another promises more."""
        current, counts, gaps = self._current, self._step_counts, self._best_gaps
        counts.append(current.subsolver.steps_taken)
        gaps.append(min(gap, gaps[-1]) if gaps else gap)
        if counts[-1] - counts[0] < current.min_steps:
            return
        current.work_left = current.step_work * self._predicted_steps_left()
        everyone = current, *self._waiting
        done = sum(each.step_work * each.subsolver.steps_taken for each in everyone)

        def expected(each: Candidate) -> float:
            if each.subsolver.steps_taken:
                return min(each.work_left, _MOST_EXPECTED * done)
            return each.work_left - _DISCOUNT * done

        best = min(self._waiting, key=expected)  # of equals, the longest in waiting
        if expected(best) < current.work_left:
            # Its next turn is longer, so that if all are slow, one finishes in the end.
            current.min_steps *= 2
            self._waiting = [each for each in self._waiting if each is not best]
            self._waiting.append(current)
            self._current, self._step_counts, self._best_gaps = best, [], []

    def rule_out(self, kind: type) -> None:
        """Give no turn to a kind of subsolver, unless it has had one already."""
        self._waiting = [
            each
            for each in self._waiting
            if each.subsolver.steps_taken or not isinstance(each.subsolver, kind)
        ]

    def _predicted_steps_left(self) -> float:
        """Predict the steps to go, if the gap falls as in this turn's second half."""
        halfway = len(self._best_gaps) // 2 - 1
        halfway_gap, gap = self._best_gaps[halfway], self._best_gaps[-1]
        if not gap < halfway_gap:
            return inf
        wanted = max(self._tol, _DEEPEST_FALL * gap)
        steps = self._step_counts[-1] - self._step_counts[halfway]
        return steps * log(gap / wanted) / log(halfway_gap / gap)


def candidates(
    f: Function, oracle: Oracle, length: float, gap: float
) -> list[Candidate]:
    """List the subsolvers that apply, with guesses of their work. Spectral steps lead.

    `length` is that of their first gradient step, and `gap` a Frank-Wolfe gap.
    """
    model, size = f.model, oracle.space.size
    # A callable is taken to cost as much as a fast product of two matrices of x's size.
    evaluation = size**1.5 / 5
    if isinstance(model.operator, Matrix):
        evaluation = prod(model.operator.values().shape)
    gradient_step = _OVERHEAD + evaluation + oracle.projection_work
    # Newton's method forms a few Hessians, and a callable's takes a gradient for each
    # variable. Its dozen steps factor a system each, of up to about 1,000 unknowns.
    n = min(size, LARGEST_DENSE)
    hessians = n * (0.5 if model.has_hessian else 2) * gradient_step
    systems = 2 * n**2 * min(n, 1000) * model.has_hessian
    newton = _EASY_STEPS * gradient_step + max(hessians, systems)
    # Wolfe's method takes two evaluations for each of some hundred atoms, and ten times
    # as many if it must learn f's curvature. Each also works on the stored atoms.
    wolfe_step = 4 * _OVERHEAD + evaluation + 100 * size
    wolfe = (200 if model.is_quadratic else 2000) * wolfe_step
    cheaper = min(newton, wolfe)
    # Spectral steps make the gap jump about, so their rate is slow to show, and a dear
    # alternative is worth a sixteenth of its price in a longer look.
    kind = SeparableSteps if oracle.offers(WeightedProjection) else SpectralSteps
    look = 2 * _TURN + cheaper / gradient_step / 16
    found = [Candidate(kind(f, oracle, length), gradient_step, 0.0, look)]
    # The next two cost little where they suit f, so they go before the others.
    if not model.has_hessian and (mirror := oracle.offers(MirrorMap)) is not None:
        steps = MirrorSteps(f, oracle, mirror, 1 / gap)
        found.append(Candidate(steps, gradient_step, cheaper, _TURN))
        newton += _EASY_STEPS * gradient_step  # it is slow on an entropy
    if not model.has_hessian and oracle.offers(CoordinateSupport):
        # A hundred of its passes cost about as much as Newton's method in all.
        weights = WeightSteps(f, oracle, length)
        found.append(Candidate(weights, newton / 100, cheaper, _TURN // 2))
    else:  # it must first gather the atoms that x already holds, hence a longer turn
        passes = WolfeSteps(f, oracle, length)
        found.append(Candidate(passes, wolfe_step, wolfe, 2.5 * _TURN))
    return [*found, Candidate(NewtonSteps(f, oracle), newton / _TURN, newton, _TURN)]
