"""The directions that blended pairwise Frank-Wolfe allows at a step."""

import numpy as np

from fwref.checks.replay.directions import ActiveSetDirections
from fwref.checks.replay.geometry import Atom
from fwref.checks.replay.moves import FittedMove, fit
from fwref.checks.replay.step_data import StepData
from fwref.checks.replay.weights import WeightBounds
from fwref.checks.tolerances import FAR
from fwref.engine.solve.method import Method


class BlendedDirections(ActiveSetDirections):
    """The steeper of s − x and the local direction u − v, for the best active atom u.

    They are fitted as a Frank-Wolfe step, and as a step of Algorithm 5 with u in place
    of s.
    """

    def __init__(
        self, step: StepData, method: Method, delta: float, weights: WeightBounds
    ) -> None:
        super().__init__(step, method, delta, weights)
        # The solver's local gap ⟨∇f, v − u⟩ is at least this.
        self.local_gap = self.worst_away_gap + self.best_active_slope
        self._slope_error = delta * self.worst_away_gap - self.min_away_gap
        self._min_fw_slope = max(
            self.min_slope, delta * self.local_gap - 2 * self._slope_error
        )

    def moves(self, thorough: bool) -> list[FittedMove]:
        """Return the allowed Frank-Wolfe and local moves that match the step."""
        atoms = self._likely_away_atoms()
        local = [move for v in atoms if (move := self._local_from(v))]
        search = thorough or not local
        return local + self._forward_moves(self._min_fw_slope, search)

    def is_good_u(self, slope: float) -> bool:
        """Return whether an active atom with this slope ⟨−∇f, u − x⟩ may be u."""
        return slope >= self.delta * self.best_active_slope - self._slope_error

    def _likely_away_atoms(self) -> list[Atom]:
        """Return the few possible away atoms v with the least ⟨x_{t+1} − x_t, v⟩."""
        along = self.weights.scores(self.step.problem.vector(self.step.move))
        return self._best_few(self._candidates_with_weight(), -along)

    def _local_from(self, v: Atom) -> FittedMove | None:
        """Return an allowed move from v to an active atom u that matches the step.

        The known atoms u for which u − v is parallel to the step are tried first, and
        then an unknown one on that ray. Return None if none matches.
        """
        step, weights = self.step, self.weights
        components = weights.components(v.vector, step.problem.vector(step.move))
        # If atoms are collinear, several of them make u − v parallel to the step.
        is_parallel = components >= (1 - 1 / FAR) * step.length
        slots = np.flatnonzero(weights.is_seen & is_parallel)
        for slot in slots[np.argsort(-components[slots])].tolist():
            if move := self._allowed_move(weights.atom(slot), v):
                return move
        unseen_u = weights.may_hold_unseen and self.atom_ahead(v)
        return self._allowed_move(unseen_u, v) if unseen_u else None

    def _allowed_move(self, u: Atom, v: Atom) -> FittedMove | None:
        """Return the move from v to u, if it is steep enough and matches the step."""
        step = self.step
        u_slope = step.point.slope_to(u.vector) + step.point.grad_norm * u.error
        slope = u_slope - step.point.slope_to(v.vector) + step.point.grad_norm * v.error
        if not (
            self.is_good_u(u_slope) and slope >= self.min_slope - self._slope_error
        ):
            return None
        return fit(step, u, v, self.weights.range(v))

    def may_be_allowed(self) -> bool:
        """Return whether the step may be right with atoms that were not tried."""
        stretch = self._min_stretch(
            self._min_fw_slope - self._slope_error, self.weights.unassigned
        )
        return (
            self._has_untried
            or (self.may_use_unseen() and self._fits_across(stretch))
            or self._may_be_forward(self._min_fw_slope, 1.0)
        )
