"""The directions that blended pairwise Frank-Wolfe allows at a step."""

import numpy as np

from fwref.checks.replay.directions import ActiveSetDirections
from fwref.checks.replay.geometry import Atom
from fwref.checks.replay.moves import FittedMove, fit
from fwref.checks.replay.step_data import StepData
from fwref.checks.replay.weights import WeightBounds
from fwref.solve.method import Method
from fwref.solve.methods import METHODS


class BlendedDirections(ActiveSetDirections):
    """The steeper of s − x and the local direction u − v, for the best active atom u.

    They are fitted as the Frank-Wolfe step of Algorithm 4, which updates the weights,
    and as a step of Algorithm 5 with u in place of s.
    """

    def __init__(
        self, step: StepData, method: Method, delta: float, weights: WeightBounds
    ) -> None:
        super().__init__(step, method, delta, weights)
        # The solver's local gap ⟨∇f, v − u⟩ is at least this.
        self.local_gap = self.worst + self.best_gain
        self._margin = delta * self.worst - self.least_loss  # the rounding of a slope
        self._least_forward = max(
            self.least_gain, delta * self.local_gap - 2 * self._margin
        )

    def moves(self, thorough: bool) -> list[FittedMove]:
        """Return the allowed Frank-Wolfe and local moves that match the step."""
        local = [move for v in self._likely_v() if (move := self._local_from(v))]
        search = thorough or not local
        return local + self._forward(self._least_forward, METHODS["away"], search)

    def is_good_u(self, gain: float) -> bool:
        """Return whether an active atom with this gain ⟨−∇f, u − x⟩ may be u."""
        return gain >= self.delta * self.best_gain - self._margin

    def _likely_v(self) -> list[Atom]:
        """Return the possible away atoms that lie farthest against the step."""
        along = self.weights.scores(self.step.problem.vector(self.step.move))
        return self._best_few(self._candidates_with_weight(), -along)

    def _local_from(self, v: Atom) -> FittedMove | None:
        """Return an allowed local move from v that matches the step, if any."""
        step, weights = self.step, self.weights
        cosines = weights.cosines(v.vector, step.problem.vector(step.move))
        # Where atoms lie in a line, several are equally well along the step.
        slots = np.flatnonzero(weights.is_seen & (cosines >= 0.999 * step.length))
        for slot in slots[np.argsort(-cosines[slots])].tolist():
            if move := self._allowed(weights.atom(slot), v):
                return move
        new = weights.may_hold_unseen and self.atom_ahead(v)
        return self._allowed(new, v) if new else None

    def _allowed(self, u: Atom, v: Atom) -> FittedMove | None:
        """Return the move from v to u, if it is steep enough and matches the step."""
        step = self.step
        gain = step.here.gain(u.vector) + step.point.grad_norm * u.error
        slope = gain - step.here.gain(v.vector) + step.point.grad_norm * v.error
        if not (self.is_good_u(gain) and slope >= self.least_gain - self._margin):
            return None
        return fit(step, METHODS["pairwise"], u, v, self.weights.range(v))

    def may_be_allowed(self) -> bool:
        """Return whether the step may be right with atoms that were not tried."""
        reach = self._extension(self._least_forward - self._margin, self.weights.slack)
        return (
            self._left_out
            or (self.may_use_slack() and self._fits_across(reach))
            or self._may_be_forward(self._least_forward, 1.0)
        )
