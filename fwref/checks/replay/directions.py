"""The directions that the paper allows at a step, and which of them the solver took."""

from collections.abc import Iterator
from math import inf

import numpy as np

from fwref.checks.replay.geometry import Atom, atom_along, is_outside
from fwref.checks.replay.moves import FittedMove, fit
from fwref.checks.replay.step_data import StepData
from fwref.checks.replay.weights import WeightBounds
from fwref.checks.tolerances import CLEAR, FAR, MARGIN, TINY
from fwref.engine.solve.method import Method

# Each atom that ties for v costs a replayed step, so only the most promising are tried.
_MAX_CANDIDATES = 8
# A direction is taken to be no shorter than this share of the size of the set.
_SHORTEST_D = 0.1
# The kinds of step of each method that takes more than one.
_KINDS = {"away": ("fw", "away"), "blended": ("fw", "pairwise")}


class Directions:
    """The directions allowed at a step of Frank-Wolfe or of matching pursuit.

    They lead toward an atom s whose slope ⟨−∇f, s − x⟩ is at least δ times the gap.
    """

    def __init__(self, step: StepData, method: Method, delta: float) -> None:
        self.step, self.method, self.delta = step, method, delta
        self.min_slope = delta * step.point.gap - step.tie_tol
        self.kinds = _KINDS.get(method.name, (method.name,))
        self._has_untried = False  # whether `moves` left out some possible away atoms

    @property
    def is_complete(self) -> bool:
        """Whether `moves` has tried every choice of atoms."""
        may_both_be_unknown = self.delta < 1 and self.may_use_unseen()
        return not (self._has_untried or may_both_be_unknown)

    def may_use_unseen(self) -> bool:
        """Return whether the step may take weight from an unknown active atom."""
        return False

    def moves(self, thorough: bool) -> list[FittedMove]:
        """Return the allowed moves that match the solver's step.

        Unless `thorough` is set, the search may stop at the likely ones.
        """
        return self._forward_moves(self.min_slope, search=True)

    @property
    def _unique_s(self) -> Atom | None:
        """The atom that the solver must have chosen, if δ = 1 and no other ties."""
        return self.step.unique_lmo_atom if self.delta == 1 else None

    def _steep_atom_ahead(self, origin: Atom, min_slope: float) -> Atom | None:
        """Return the atom s that the solver's step points to from `origin`.

        Return None if there is none, or if ⟨−∇f, s − x⟩ is below `min_slope`.
        """
        is_curved = not self.step.problem.is_polytope
        s = self._unique_s if is_curved else None
        s = s or self.atom_ahead(origin)
        return s if s and self.is_steep_enough(s, min_slope) else None

    def _forward_moves(self, min_slope: float, search: bool) -> list[FittedMove]:
        """Return a list with the move toward an atom s that matches the step, or [].

        ⟨−∇f, s − x⟩ must reach `min_slope`. The LMO's atom is tried first, and with
        `search` also the atom that the solver's step points to.
        """
        step = self.step
        move = fit(step, step.lmo_atom) if step.point.gap >= min_slope else None
        if move is None and search:
            s = self._steep_atom_ahead(step.origin, min_slope)
            move = s and fit(step, s)
        return [move] if move else []

    def atom_ahead(self, origin: Atom, sign: int = 1) -> Atom | None:
        """Return the atom hit by a ray from `origin` along `sign` times the step."""
        step, start = self.step, origin.vector.flat()
        rounding = step.error / step.length + origin.error / (
            _SHORTEST_D * step.noise.scale
        )
        return atom_along(step.problem, start, sign * step.move, 2 * rounding)

    def is_steep_enough(self, s: Atom, min_slope: float) -> bool:
        """Return whether ⟨−∇f, s − x⟩ may reach `min_slope`, given s's error."""
        step = self.step
        error = step.point.grad_norm * s.error
        return step.point.slope_to(s.vector) + error >= min_slope

    def may_be_allowed(self) -> bool:
        """Return whether the step points to a feasible point that is steep enough."""
        return self._may_be_forward(self.min_slope, inf)

    def _may_be_forward(self, min_slope: float, gamma_max: float) -> bool:
        """Return whether the step may lead toward a feasible s besides the LMO's.

        ⟨−∇f, s − x⟩ must reach `min_slope`, with a step size γ ≤ γ_max.
        """
        stretch = self._min_stretch(min_slope, gamma_max)
        return not self._unique_s and self._stays_inside(self.step.origin, stretch)

    def _min_stretch(self, g: float, gamma_max: float) -> float:
        """Return the least factor 1/γ that stretches the step to a valid direction.

        The direction d = (x_{t+1} − x_t) / γ is valid if ⟨−∇f, d⟩ ≥ g and γ ≤ γ_max.
        The factor is infinite if there is no such γ.
        """
        descent = self.step.descent + self.step.descent_error
        if descent <= 0 and g > 0:
            return inf
        return max(g / descent if g > 0 else 0.0, 1 / gamma_max if gamma_max else inf)

    def _stays_inside(self, origin: Atom, stretch: float, sign: int = 1) -> bool:
        """Return whether origin + sign · stretch · (x_{t+1} − x_t) may be feasible."""
        if stretch == inf:
            return False
        step, z = self.step, origin.vector.flat() + sign * stretch * self.step.move
        error = 2 * (origin.error + stretch * step.error)
        return not is_outside(step.problem, z, error, step.noise.scale)


class ActiveSetDirections(Directions):
    """The directions of a method that also chooses an away atom v.

    v is active, and its away gap ⟨∇f, v − x⟩ is at least δ times the largest. The
    solver's weights are known only from below, so some may lie on unknown atoms.
    """

    def __init__(
        self, step: StepData, method: Method, delta: float, weights: WeightBounds
    ) -> None:
        super().__init__(step, method, delta)
        self.weights, gradient = weights, step.problem.f.gradient(step.point.vector)
        self.away_gaps = weights.scores(gradient) - step.point.level  # ⟨∇f, v − x⟩
        # Lower bounds on the largest away gap, and on the steepest slope ⟨−∇f, u − x⟩,
        # over the solver's active atoms.
        low, high = self._away_gap_bounds()
        active_gaps = self.away_gaps[weights.lower > 0]
        self.worst_away_gap = float(active_gaps.max(initial=low))
        self.best_active_slope = -float(active_gaps.min(initial=high))
        self.min_away_gap = delta * self.worst_away_gap - step.tie_tol
        if not step.problem.is_polytope:
            self.min_away_gap -= 2 * step.point.grad_norm * weights.largest_error

    def _away_gap_bounds(self) -> tuple[float, float]:
        """Bound the largest away gap from below, and the smallest from above.

        The away gaps ⟨∇f, v − x⟩ of the active atoms have a weighted mean of 0, since
        the atoms average to x. So the known weights determine the mean away gap of the
        unassigned weight, and some active atom lies on either side of that mean.
        """
        step, weights = self.step, self.weights
        if not (weights.may_hold_unseen and weights.unassigned):
            return 0.0, 0.0
        total = -float(weights.lower @ np.where(weights.lower > 0, self.away_gaps, 0.0))
        error = step.tie_tol + step.point.grad_norm * weights.largest_error
        low, high = ((total + shift) / weights.unassigned for shift in (-error, error))
        return max(low, 0.0), min(high, 0.0)

    def candidates(self) -> np.ndarray:
        """Return the indices of the known atoms with an away gap large enough for v."""
        is_steep = self.away_gaps >= self.min_away_gap
        return np.flatnonzero(self.weights.is_seen & is_steep)

    def may_use_unseen(self) -> bool:
        """Return whether the weight on unknown atoms is enough to make this step."""
        step, unassigned = self.step, self.weights.unassigned
        # A direction is at most twice the scale long, and the other 2 is a margin.
        min_gamma = (step.length - step.error) / (2 * 2 * step.noise.scale)
        return unassigned >= min_gamma * (1 - unassigned)

    def _candidates_with_weight(self) -> np.ndarray:
        """Return the indices of the possible away atoms that may have some weight."""
        slots = self.candidates()
        if slots.size == 1 or self.may_use_unseen():
            return slots
        return slots[self.weights.lower[slots] > 0]

    def _best_few(self, slots: np.ndarray, merits: np.ndarray) -> list[Atom]:
        """Return the few atoms in `slots` with the highest `merits`, best first.

        `merits` has an entry for every stored atom. `_has_untried` notes any left out.
        """
        self._has_untried = slots.size > _MAX_CANDIDATES
        best = slots[np.argsort(-merits[slots], kind="stable")[:_MAX_CANDIDATES]]
        return [self.weights.atom(slot) for slot in best.tolist()]

    def fit_from(self, s: Atom | None, v: Atom) -> FittedMove | None:
        """Return the move that takes weight from v, if it matches the solver's step."""
        return fit(self.step, s, v, self.weights.range(v))

    def _fits_across(self, stretch: float) -> bool:
        """Return whether `stretch` times the step may fit between two feasible points.

        It compares that vector's length with the width of the set along the step.
        """
        step = self.step
        width = step.farthest + step.problem.farthest(-step.move)
        width += MARGIN * step.noise.scale * step.error
        return bool(
            stretch < inf and stretch * (step.length - step.error) ** 2 <= width
        )

    def _from_new_atom(
        self, s: Atom | None, min_away_gap: float
    ) -> Iterator[FittedMove]:
        """Yield a matching move away from an atom that was not known to be active.

        That atom v is sought on the ray that runs against the solver's step, from s or
        else from x. Its away gap ⟨∇f, v − x⟩ must reach `min_away_gap`.
        """
        step = self.step
        if v := self.atom_ahead(s or step.x, sign=-1):
            away_gap = step.point.grad_norm * v.error - step.point.slope_to(v.vector)
            if away_gap >= min_away_gap and (move := self.fit_from(s, v)):
                yield move


class AwayDirections(ActiveSetDirections):
    """The directions allowed in Algorithm 4: the steeper of s − x and x − v."""

    def moves(self, thorough: bool) -> list[FittedMove]:
        """Return the allowed Frank-Wolfe and away moves that match the step."""
        min_slope = max(self.min_slope, self.min_away_gap)
        atoms = self._likely_away_atoms(min_slope)
        away = [move for v in atoms if (move := self.fit_from(None, v))]
        moves = away + self._forward_moves(min_slope, thorough or not away)
        if not away and self.may_use_unseen():
            moves += self._from_new_atom(None, min_slope)
        return moves

    def _likely_away_atoms(self, min_slope: float) -> list[Atom]:
        """Return the atoms v that the solver may have stepped away from.

        An away step x_{t+1} − x_t is parallel to x_t − v, and its slope, the away gap
        ⟨∇f, v − x_t⟩, must reach `min_slope`. If more than two known atoms are that
        steep, only the few with the cosine between those two vectors nearest to 1 are
        kept. A slot is an atom's index in `self.weights`.
        """
        slots, step = self._candidates_with_weight(), self.step
        slots = slots[self.away_gaps[slots] >= min_slope]
        if slots.size <= 2:
            return [self.weights.atom(slot) for slot in slots.tolist()]
        move = step.problem.vector(step.move)
        cosines = -self.weights.components(step.point.vector, move) / step.length
        # The true away atom has a cosine of 1 up to rounding. The cut is generous,
        # since the caller tests each atom that remains.
        relative_error = step.error / step.length
        relative_error += self.weights.largest_error / step.noise.scale
        slots = slots[cosines[slots] >= 1 - max(1 / CLEAR, CLEAR * relative_error)]
        return self._best_few(slots, cosines)

    def may_be_allowed(self) -> bool:
        """Return whether the step may be right with atoms that were not tried."""
        min_slope = max(self.min_slope, self.min_away_gap)
        unassigned = self.weights.unassigned
        gamma_max = unassigned / (1 - unassigned) if unassigned < 1 else inf
        stretch = self._min_stretch(min_slope, gamma_max)
        return (
            self._has_untried
            or self._may_be_forward(min_slope, 1.0)
            or self._stays_inside(self.step.x, stretch, sign=-1)
        )


class PairwiseDirections(ActiveSetDirections):
    """The directions s − v that are allowed in Algorithm 5."""

    def moves(self, thorough: bool) -> list[FittedMove]:
        """Return the allowed pairwise moves that match the solver's step."""
        moves = []
        for v in self._likely_away_atoms():
            move = self.fit_from(self.step.lmo_atom, v)
            if move is None and (s := self._steep_atom_ahead(v, self.min_slope)):
                move = self.fit_from(s, v)
            moves += [move] if move else []
        if (thorough or not moves) and self.may_use_unseen():
            moves += self._from_new_atom(self.step.lmo_atom, self.min_away_gap)
        return moves

    def _likely_away_atoms(self) -> list[Atom]:
        """Return the atoms v that the pairwise step may have taken weight from.

        The step is parallel to s − v. So the ray from v along it must stay in the set
        until it reaches a point s that is steep enough to be the LMO's answer.
        """
        slots, step = self._candidates_with_weight(), self.step
        if slots.size <= 1:
            return [self.weights.atom(slot) for slot in slots.tolist()]
        # `room` bounds ⟨move, s − v⟩ over the set. Since s − v is a multiple of the
        # move, room · ⟨−∇f, move⟩ / ‖move‖² bounds the slope ⟨−∇f, s − v⟩.
        along = self.weights.scores(step.problem.vector(step.move))
        room = step.farthest - along
        room += MARGIN * step.noise.scale * step.error
        room += step.length * self.weights.largest_error
        needed = (self.min_slope + self.away_gaps) * (step.length - step.error) ** 2
        has_room = room * max(step.descent + step.descent_error, TINY) >= needed
        return self._best_few(slots[has_room[slots]], -along)

    def may_be_allowed(self) -> bool:
        """Return whether the step may be right with atoms that were not tried."""
        step = self.step
        for v in self._likely_away_atoms():
            if self._unique_s and v.error <= self._unique_s.error:
                continue  # `moves` has tried this pair
            g = self.min_slope + float(self.away_gaps[v.slot])
            g -= step.point.grad_norm * v.error
            stretch = self._min_stretch(g, self.weights.range(v)[1])
            if self._stays_inside(v, stretch):
                return True
        return self._has_untried or (
            self.may_use_unseen() and self._may_be_from_unseen()
        )

    def _may_be_from_unseen(self) -> bool:
        """Return whether the step may be a right one from an unknown active atom."""
        step, s, unassigned = self.step, self.step.lmo_atom, self.weights.unassigned
        stretch = self._min_stretch(self.min_slope + self.min_away_gap, unassigned)
        if self.delta == 1:  # s is the LMO's atom, unless another ties with it
            error = s.error + 2 * step.atom_shift(-step.move)
            if FAR * error <= step.noise.scale:
                return self._stays_inside(s._replace(error=error), stretch, sign=-1)
        return self._fits_across(stretch)
