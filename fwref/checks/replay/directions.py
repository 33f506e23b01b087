"""The directions that the paper allows at a step, and which of them the solver took."""

from collections.abc import Iterator
from math import inf

import numpy as np

from fwref.checks.replay.geometry import Atom, atom_along, distance_outside
from fwref.checks.replay.moves import FittedMove, fit
from fwref.checks.replay.step_data import StepData
from fwref.checks.replay.weights import WeightBounds
from fwref.solve.method import Method

# Of many atoms that tie for v, this many of the most promising are tried.
_MOST_CANDIDATES = 8


class Directions:
    """Algorithms 3 and 6: toward an atom that finds δ of the gap."""

    def __init__(
        self, step: StepData, method: Method, delta: float, weights: WeightBounds | None
    ) -> None:
        self.step, self.method, self.delta = step, method, delta
        self.least_gain = delta * step.here.gap - step.tie_tol

    @property
    def is_complete(self) -> bool:
        """Whether `moves` has tried every choice of atoms."""
        return True

    def may_use_slack(self) -> bool:
        """Whether the move may come from an atom that we have not met."""
        return False

    def moves(self, thorough: bool) -> list[FittedMove]:
        """The allowed moves that fit. Unless `thorough`, the likely ones suffice."""
        move = fit(self.step, self.method, self.step.best)
        return [move] if move else [*self._toward_other_atom(self.least_gain)]

    @property
    def _unique_s(self) -> Atom | None:
        return self.step.unique_best if self.delta == 1 else None

    def _other_s(self, origin: Atom, least_gain: float) -> Atom | None:
        """A good enough atom that the move leads to, where ours did not fit."""
        is_curved = not self.step.problem.is_polytope
        s = self._unique_s if is_curved else None
        s = s or self.atom_ahead(origin.vector.flat(), origin.error)
        return s if s and self.gains(s, least_gain) else None

    def _toward_other_atom(self, least_gain: float) -> Iterator[FittedMove]:
        step = self.step
        origin = Atom(step.problem.vector(step.here.origin), step.point_error)
        s = self._other_s(origin, least_gain)
        if s and (move := fit(step, self.method, s)):
            yield move

    def atom_ahead(
        self, origin: np.ndarray, error: float, sign: int = 1
    ) -> Atom | None:
        """The atom that the move leads to from `origin`, or with −1 comes from."""
        step = self.step
        rounding = step.error / step.length + 10 * error / step.noise.scale
        return atom_along(step.problem, origin, sign * step.move, 2 * rounding)

    def gains(self, s: Atom, least_gain: float) -> bool:
        """Whether ⟨−∇f, s − x⟩ may be that large."""
        step = self.step
        return step.here.gain(s.vector) + step.point.grad_norm * s.error >= least_gain

    def may_be_allowed(self) -> bool:
        """A test that needs no atoms: a good enough point of the set lies ahead."""
        step = self.step
        start = (
            step.here.origin,
            step.point_error,
            self._extension(self.least_gain, inf),
        )
        return not self._unique_s and self._stays_inside(*start)

    def _extension(self, g: float, gamma_max: float) -> float:
        """The least 1/γ of a step along the move that has this slope and limit."""
        descent = self.step.descent + self.step.descent_error
        if descent <= 0 and g > 0:
            return inf
        return max(g / descent if g > 0 else 0.0, 1 / gamma_max if gamma_max else inf)

    def _stays_inside(
        self, origin: np.ndarray, error: float, reach: float, sign: int = 1
    ) -> bool:
        if reach == inf:
            return False
        step, z = self.step, origin + sign * reach * self.step.move
        error = 2 * (error + reach * step.error)
        return not distance_outside(step.problem, z, error, step.noise.scale)


class ActiveSetDirections(Directions):
    """Adds the choice of v: an active atom that finds δ of the largest loss."""

    def __init__(
        self, step: StepData, method: Method, delta: float, weights: WeightBounds | None
    ) -> None:
        super().__init__(step, method, delta, weights)
        assert weights is not None
        self.weights, gradient = weights, step.problem.f.gradient(step.point.vector)
        self.losses = weights.scores(gradient) - step.here.level  # ⟨∇f, v − x⟩
        self.worst = float(self.losses.max(where=weights.lower > 0, initial=0.0))
        rounding = 0.0
        if not step.problem.is_polytope:
            rounding = 2 * step.point.grad_norm * weights.largest_error
        self.least_loss = delta * self.worst - step.tie_tol - rounding
        self._left_out = False

    @property
    def is_complete(self) -> bool:
        may_both_be_unknown = self.delta < 1 and self.may_use_slack()
        return not (self._left_out or may_both_be_unknown)

    def candidates(self) -> np.ndarray:
        """The slots of the atoms met so far that may be v."""
        return np.flatnonzero(self.weights.is_seen & (self.losses >= self.least_loss))

    def may_use_slack(self) -> bool:
        """See `Toward`."""
        step, slack = self.step, self.weights.slack
        least_gamma = (step.length - step.error) / (4 * step.noise.scale)
        return slack >= least_gamma * (1 - slack)

    def _heavy_candidates(self) -> np.ndarray:
        slots = self.candidates()
        if slots.size == 1 or self.may_use_slack():
            return slots
        return slots[self.weights.lower[slots] > 0]

    def _best_few(self, slots: np.ndarray, merits: np.ndarray) -> list[Atom]:
        self._left_out = slots.size > _MOST_CANDIDATES
        best = slots[np.argsort(-merits[slots], kind="stable")[:_MOST_CANDIDATES]]
        return [self.weights.atom(slot) for slot in best.tolist()]

    def fit_from(self, s: Atom | None, v: Atom) -> FittedMove | None:
        """The move that takes weight from v, if it fits."""
        return fit(self.step, self.method, s, v, self.weights.range(v))

    def _from_new_atom(self, s: Atom | None, least_loss: float) -> Iterator[FittedMove]:
        """The move from an atom that only the slack can have made active."""
        step = self.step
        end = s or Atom(step.point.vector, step.point_error)
        v = self.atom_ahead(end.vector.flat(), end.error, sign=-1)
        if v is not None:
            loss = step.point.grad_norm * v.error - step.here.gain(v.vector)
            if loss >= least_loss and (move := self.fit_from(s, v)):
                yield move


class AwayDirections(ActiveSetDirections):
    """Algorithm 4: the steeper of s − x and x − v."""

    def moves(self, thorough: bool) -> list[FittedMove]:
        """See `Toward`."""
        step, least = self.step, max(self.least_gain, self.least_loss)
        found = [self.fit_from(None, v) for v in self._likely_v(least)]
        if step.here.gap >= least:
            found.append(fit(step, self.method, step.best))
        moves = [move for move in found if move]
        kinds = {move.kind for move in moves}
        if "fw" not in kinds and (thorough or not moves):
            moves += self._toward_other_atom(least)
        if "away" not in kinds and self.may_use_slack():
            moves += self._from_new_atom(None, least)
        return moves

    def _likely_v(self, least: float) -> list[Atom]:
        slots, step = self._heavy_candidates(), self.step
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
        """See `Toward`."""
        step, least = self.step, max(self.least_gain, self.least_loss)
        start, slack = (step.point.x, step.point_error), self.weights.slack
        gamma_max = slack / (1 - slack) if slack < 1 else inf
        return (
            self._left_out
            or (
                not self._unique_s
                and self._stays_inside(*start, self._extension(least, 1.0))
            )
            or self._stays_inside(*start, self._extension(least, gamma_max), sign=-1)
        )


class PairwiseDirections(ActiveSetDirections):
    """Algorithm 5: from v to s."""

    def moves(self, thorough: bool) -> list[FittedMove]:
        """See `Toward`."""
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
        slots, step = self._heavy_candidates(), self.step
        if slots.size <= 1:
            return [self.weights.atom(slot) for slot in slots.tolist()]
        # From most atoms, the move leaves the set before it has gained enough.
        room = step.farthest - self.weights.scores(step.problem.vector(step.move))
        room += 4 * step.noise.scale * step.error
        room += step.length * self.weights.largest_error
        needed = (self.least_gain + self.losses) * (step.length - step.error) ** 2
        has_room = room * max(step.descent + step.descent_error, 0.0) >= needed
        return self._best_few(slots[has_room[slots]], room)

    def may_be_allowed(self) -> bool:
        """See `Toward`."""
        step = self.step
        for v in self._likely_v():
            if self._unique_s and v.error <= self._unique_s.error:
                continue  # `moves` has tried this pair
            g = self.least_gain + float(self.losses[v.slot])
            g -= step.point.grad_norm * v.error
            reach = self._extension(g, self.weights.range(v)[1])
            if self._stays_inside(v.vector.flat(), v.error, reach):
                return True
        return self._left_out or (self.may_use_slack() and self._may_be_from_slack())

    def _may_be_from_slack(self) -> bool:
        step, s, slack = self.step, self.step.best, self.weights.slack
        reach = self._extension(self.least_gain + self.least_loss, slack)
        if self.delta == 1:  # s is ours, unless it ties with one further along the move
            error = s.error + 2 * step.atom_shift(-step.move)
            if error <= 1e-3 * step.noise.scale:
                return self._stays_inside(s.vector.flat(), error, reach, sign=-1)
        width = step.farthest - step.move @ step.problem.lmo(step.move).flat()
        width += 4 * step.noise.scale * step.error
        return bool(reach * (step.length - step.error) ** 2 <= width)


DIRECTIONS = {
    "fw": Directions,
    "away": AwayDirections,
    "pairwise": PairwiseDirections,
    "mp": Directions,
}
