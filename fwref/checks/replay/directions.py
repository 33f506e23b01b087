"""The directions that the paper allows at a step, and which of them the solver took."""

from collections.abc import Iterator
from math import inf

import numpy as np

from fwref.checks.replay.geometry import Atom, atom_along, is_outside
from fwref.checks.replay.moves import FittedMove, fit
from fwref.checks.replay.step_data import StepData
from fwref.checks.replay.weights import WeightBounds
from fwref.solve.method import Method

# Each atom that ties for v costs a trial step, so only the most promising are tried.
_MOST_CANDIDATES = 8
# The kinds of step of each method that takes more than one.
_KINDS = {"away": ("fw", "away"), "blended": ("fw", "pairwise")}


class Directions:
    """The directions allowed at a step of Frank-Wolfe or of matching pursuit.

    They lead toward an atom whose gain ⟨−∇f, s − x⟩ is at least δ times the gap.
    """

    def __init__(self, step: StepData, method: Method, delta: float) -> None:
        self.step, self.method, self.delta = step, method, delta
        self.least_gain = delta * step.here.gap - step.tie_tol
        self.kinds = _KINDS.get(method.name, (method.name,))
        self._left_out = False  # whether `moves` passed over some possible away atoms

    @property
    def is_complete(self) -> bool:
        """Whether `moves` has tried every choice of atoms."""
        may_both_be_unknown = self.delta < 1 and self.may_use_slack()
        return not (self._left_out or may_both_be_unknown)

    def may_use_slack(self) -> bool:
        """Return whether the step may take weight from an unknown active atom."""
        return False

    def moves(self, thorough: bool) -> list[FittedMove]:
        """Return the allowed moves that match the solver's step.

        Unless `thorough` is set, the search may stop at the likely ones.
        """
        return self._forward(self.least_gain, self.method, search=True)

    @property
    def _unique_s(self) -> Atom | None:
        """The atom that the solver must have chosen, if δ = 1 and no other ties."""
        return self.step.unique_best if self.delta == 1 else None

    def _other_s(self, origin: Atom, least_gain: float) -> Atom | None:
        """Return a good enough atom s that the step points to from `origin`, if any."""
        is_curved = not self.step.problem.is_polytope
        s = self._unique_s if is_curved else None
        s = s or self.atom_ahead(origin)
        return s if s and self.gains(s, least_gain) else None

    def _forward(self, least: float, method: Method, search: bool) -> list[FittedMove]:
        """Return a matching move toward an atom whose gain is at least `least`.

        That is our LMO's atom, or with `search` any other.
        """
        step = self.step
        move = fit(step, method, step.best) if step.here.gap >= least else None
        if move is None and search:
            s = self._other_s(step.origin, least)
            move = s and fit(step, method, s)
        return [move] if move else []

    def atom_ahead(self, origin: Atom, sign: int = 1) -> Atom | None:
        """Return the atom hit by a ray from `origin` along `sign` times the step."""
        step, start = self.step, origin.vector.flat()
        rounding = step.error / step.length + 10 * origin.error / step.noise.scale
        return atom_along(step.problem, start, sign * step.move, 2 * rounding)

    def gains(self, s: Atom, least_gain: float) -> bool:
        """Return whether ⟨−∇f, s − x⟩ reaches `least_gain`, within the error of s."""
        step = self.step
        return step.here.gain(s.vector) + step.point.grad_norm * s.error >= least_gain

    def may_be_allowed(self) -> bool:
        """Return whether the step points to any good enough feasible point."""
        return self._may_be_forward(self.least_gain, inf)

    def _may_be_forward(self, least: float, gamma_max: float) -> bool:
        """Return whether the step points to a feasible point with a gain of `least`."""
        reach = self._extension(least, gamma_max)
        return not self._unique_s and self._stays_inside(self.step.origin, reach)

    def _extension(self, g: float, gamma_max: float) -> float:
        """Return the least 1/γ for which d = move / γ has slope g, with γ ≤ γ_max."""
        descent = self.step.descent + self.step.descent_error
        if descent <= 0 and g > 0:
            return inf
        return max(g / descent if g > 0 else 0.0, 1 / gamma_max if gamma_max else inf)

    def _stays_inside(self, origin: Atom, reach: float, sign: int = 1) -> bool:
        """Return whether origin + sign · reach · move is feasible, within its error."""
        if reach == inf:
            return False
        step, z = self.step, origin.vector.flat() + sign * reach * self.step.move
        error = 2 * (origin.error + reach * step.error)
        return not is_outside(step.problem, z, error, step.noise.scale)


class ActiveSetDirections(Directions):
    """The directions of a method that also chooses an away atom v.

    v is active, and its loss ⟨∇f, v − x⟩ is at least δ times the largest.
    """

    def __init__(
        self, step: StepData, method: Method, delta: float, weights: WeightBounds
    ) -> None:
        super().__init__(step, method, delta)
        self.weights, gradient = weights, step.problem.f.gradient(step.point.vector)
        self.losses = weights.scores(gradient) - step.here.level  # ⟨∇f, v − x⟩
        # Some active atom has at least the loss `worst`, and some the gain `best_gain`.
        low, high = self._mean_loss_of_slack()
        self.worst = float(self.losses.max(where=weights.lower > 0, initial=low))
        self.best_gain = -float(self.losses.min(where=weights.lower > 0, initial=high))
        self.least_loss = delta * self.worst - step.tie_tol
        if not step.problem.is_polytope:
            self.least_loss -= 2 * step.point.grad_norm * weights.largest_error

    def _mean_loss_of_slack(self) -> tuple[float, float]:
        """Return a loss that some active atom reaches, and one that some stays below.

        The active atoms average to x, so their losses average to 0. That gives the mean
        loss of the weight that is not accounted for, though its atoms are unknown.
        """
        step, weights = self.step, self.weights
        if not (weights.may_hold_unseen and weights.slack):
            return 0.0, 0.0
        total = -float(weights.lower @ np.where(weights.lower > 0, self.losses, 0.0))
        error = step.tie_tol + step.point.grad_norm * weights.largest_error
        low, high = ((total + e) / weights.slack for e in (-error, error))
        return max(low, 0.0), min(high, 0.0)

    def candidates(self) -> np.ndarray:
        """Return the slots of the known atoms bad enough to be the away atom."""
        return np.flatnonzero(self.weights.is_seen & (self.losses >= self.least_loss))

    def may_use_slack(self) -> bool:
        """Return whether the weight on unknown atoms is enough to make this step."""
        step, slack = self.step, self.weights.slack
        # A direction is at most twice the scale long, and the other 2 is a margin.
        least_gamma = (step.length - step.error) / (4 * step.noise.scale)
        return slack >= least_gamma * (1 - slack)

    def _candidates_with_weight(self) -> np.ndarray:
        """Return the slots of the possible away atoms that may have positive weight."""
        slots = self.candidates()
        if slots.size == 1 or self.may_use_slack():
            return slots
        return slots[self.weights.lower[slots] > 0]

    def _best_few(self, slots: np.ndarray, merits: np.ndarray) -> list[Atom]:
        """Return the atoms of the highest merit, and note whether any were left out."""
        self._left_out = slots.size > _MOST_CANDIDATES
        best = slots[np.argsort(-merits[slots], kind="stable")[:_MOST_CANDIDATES]]
        return [self.weights.atom(slot) for slot in best.tolist()]

    def fit_from(self, s: Atom | None, v: Atom) -> FittedMove | None:
        """Return the move that takes weight from v, if it matches the solver's step."""
        return fit(self.step, self.method, s, v, self.weights.range(v))

    def _fits_across(self, reach: float) -> bool:
        """Return whether the set may be as wide as `reach` times the step, along it."""
        step = self.step
        width = step.farthest + step.problem.farthest(-step.move)
        width += 4 * step.noise.scale * step.error
        return bool(reach < inf and reach * (step.length - step.error) ** 2 <= width)

    def _from_new_atom(self, s: Atom | None, least_loss: float) -> Iterator[FittedMove]:
        """Yield a matching move away from an atom that was not known to be active."""
        step = self.step
        if v := self.atom_ahead(s or step.x, sign=-1):
            loss = step.point.grad_norm * v.error - step.here.gain(v.vector)
            if loss >= least_loss and (move := self.fit_from(s, v)):
                yield move


class AwayDirections(ActiveSetDirections):
    """The directions allowed in Algorithm 4: the steeper of s − x and x − v."""

    def moves(self, thorough: bool) -> list[FittedMove]:
        """Return the allowed Frank-Wolfe and away moves that match the step."""
        least = max(self.least_gain, self.least_loss)
        away = [move for v in self._likely_v(least) if (move := self.fit_from(None, v))]
        moves = away + self._forward(least, self.method, thorough or not away)
        if not away and self.may_use_slack():
            moves += self._from_new_atom(None, least)
        return moves

    def _likely_v(self, least: float) -> list[Atom]:
        """Return the possible away atoms v for which x − v lies best along the step."""
        slots, step = self._candidates_with_weight(), self.step
        slots = slots[self.losses[slots] >= least]
        if slots.size <= 2:
            return [self.weights.atom(slot) for slot in slots.tolist()]
        move = step.problem.vector(step.move)
        cosines = -self.weights.cosines(step.point.vector, move) / step.length
        # Only rounding keeps the cosine of the right atom from 1.
        rounding = step.error / step.length
        rounding += self.weights.largest_error / step.noise.scale
        slots = slots[cosines[slots] >= min(0.99, 1 - 100 * rounding)]
        return self._best_few(slots, cosines)

    def may_be_allowed(self) -> bool:
        """Return whether the step may be right with atoms that were not tried."""
        least, slack = max(self.least_gain, self.least_loss), self.weights.slack
        reach = self._extension(least, slack / (1 - slack) if slack < 1 else inf)
        return (
            self._left_out
            or self._may_be_forward(least, 1.0)
            or self._stays_inside(self.step.x, reach, sign=-1)
        )


class PairwiseDirections(ActiveSetDirections):
    """The directions s − v that are allowed in Algorithm 5."""

    def moves(self, thorough: bool) -> list[FittedMove]:
        """Return the allowed pairwise moves that match the solver's step."""
        moves = []
        for v in self._likely_v():
            move = self.fit_from(self.step.best, v)
            if move is None and (s := self._other_s(v, self.least_gain)):
                move = self.fit_from(s, v)
            moves += [move] if move else []
        if (thorough or not moves) and self.may_use_slack():
            moves += self._from_new_atom(self.step.best, self.least_loss)
        return moves

    def _likely_v(self) -> list[Atom]:
        """Return the possible away atoms from which the step can reach a good s."""
        slots, step = self._candidates_with_weight(), self.step
        if slots.size <= 1:
            return [self.weights.atom(slot) for slot in slots.tolist()]
        # From most atoms, the move leaves the set before it has gained enough.
        along = self.weights.scores(step.problem.vector(step.move))
        room = step.farthest - along
        room += 4 * step.noise.scale * step.error
        room += step.length * self.weights.largest_error
        needed = (self.least_gain + self.losses) * (step.length - step.error) ** 2
        has_room = room * max(step.descent + step.descent_error, 1e-300) >= needed
        return self._best_few(slots[has_room[slots]], -along)

    def may_be_allowed(self) -> bool:
        """Return whether the step may be right with atoms that were not tried."""
        step = self.step
        for v in self._likely_v():
            if self._unique_s and v.error <= self._unique_s.error:
                continue  # `moves` has tried this pair
            g = self.least_gain + float(self.losses[v.slot])
            g -= step.point.grad_norm * v.error
            reach = self._extension(g, self.weights.range(v)[1])
            if self._stays_inside(v, reach):
                return True
        return self._left_out or (self.may_use_slack() and self._may_be_from_slack())

    def _may_be_from_slack(self) -> bool:
        """Return whether the step may be a right one from an unknown active atom."""
        step, s, slack = self.step, self.step.best, self.weights.slack
        reach = self._extension(self.least_gain + self.least_loss, slack)
        if self.delta == 1:  # s is ours, unless it ties with one further along the move
            error = s.error + 2 * step.atom_shift(-step.move)
            if error <= 1e-3 * step.noise.scale:
                return self._stays_inside(s._replace(error=error), reach, sign=-1)
        return self._fits_across(reach)
