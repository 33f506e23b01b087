"""The directions that the paper allows at a step, and which of them the solver took."""

from collections.abc import Iterator
from math import inf

import numpy as np

from fwref.checks.replay.geometry import Atom, atom_along, distance_outside
from fwref.checks.replay.moves import Move, fit
from fwref.checks.replay.scene import Scene
from fwref.checks.replay.weights import Weights
from fwref.solve.method import Method

# Of many atoms that tie for v, this many of the most promising are tried.
MOST_RIVALS = 8


class Toward:
    """Algorithms 3 and 6: toward an atom that finds δ of the gap."""

    def __init__(
        self, scene: Scene, method: Method, delta: float, weights: Weights | None
    ) -> None:
        self.scene, self.method, self.delta = scene, method, delta
        self.least_gain = delta * scene.here.gap - scene.tie

    @property
    def is_complete(self) -> bool:
        """Whether `moves` has tried every choice of atoms."""
        return True

    def may_use_slack(self) -> bool:
        """Whether the move may come from an atom that we have not met."""
        return False

    def moves(self, thorough: bool) -> list[Move]:
        """The allowed moves that fit. Unless `thorough`, the likely ones suffice."""
        move = fit(self.scene, self.method, self.scene.best)
        return [move] if move else [*self._toward_other_atom(self.least_gain)]

    @property
    def _only_s(self) -> Atom | None:
        return self.scene.only_best if self.delta == 1 else None

    def _other_s(self, origin: Atom, least_gain: float) -> Atom | None:
        """A good enough atom that the move leads to, where ours did not fit."""
        is_curved = not self.scene.problem.is_polytope
        s = self._only_s if is_curved else None
        s = s or self.atom_ahead(origin.vector.flat(), origin.error)
        return s if s and self.gains(s, least_gain) else None

    def _toward_other_atom(self, least_gain: float) -> Iterator[Move]:
        scene = self.scene
        origin = Atom(scene.problem.vector(scene.here.origin), scene.point_error)
        s = self._other_s(origin, least_gain)
        if s and (move := fit(scene, self.method, s)):
            yield move

    def atom_ahead(
        self, origin: np.ndarray, error: float, sign: int = 1
    ) -> Atom | None:
        """The atom that the move leads to from `origin`, or with −1 comes from."""
        scene = self.scene
        blur = scene.error / scene.length + 10 * error / scene.noise.scale
        return atom_along(scene.problem, origin, sign * scene.move, 2 * blur)

    def gains(self, s: Atom, least_gain: float) -> bool:
        """Whether ⟨−∇f, s − x⟩ may be that large."""
        scene = self.scene
        return scene.here.gain(s.vector) + scene.point.steepness * s.error >= least_gain

    def may_be_allowed(self) -> bool:
        """A test that needs no atoms: a good enough point of the set lies ahead."""
        scene = self.scene
        start = scene.here.origin, scene.point_error, self._reach(self.least_gain, inf)
        return not self._only_s and self._stays_inside(*start)

    def _reach(self, g: float, gamma_max: float) -> float:
        """The least 1/γ of a step along the move that has this slope and limit."""
        descent = self.scene.descent + self.scene.descent_error
        if descent <= 0 and g > 0:
            return inf
        return max(g / descent if g > 0 else 0.0, 1 / gamma_max if gamma_max else inf)

    def _stays_inside(
        self, origin: np.ndarray, error: float, reach: float, sign: int = 1
    ) -> bool:
        if reach == inf:
            return False
        scene, z = self.scene, origin + sign * reach * self.scene.move
        error = 2 * (error + reach * scene.error)
        return not distance_outside(scene.problem, z, error, scene.noise.scale)


class ActiveSetDirections(Toward):
    """Adds the choice of v: an active atom that finds δ of the largest loss."""

    def __init__(
        self, scene: Scene, method: Method, delta: float, weights: Weights | None
    ) -> None:
        super().__init__(scene, method, delta, weights)
        assert weights is not None
        self.weights, gradient = weights, scene.problem.f.gradient(scene.point.vector)
        self.losses = weights.scores(gradient) - scene.here.level  # ⟨∇f, v − x⟩
        self.worst = float(self.losses.max(where=weights.lower > 0, initial=0.0))
        blur = 0.0
        if not scene.problem.is_polytope:
            blur = 2 * scene.point.steepness * weights.largest_error
        self.least_loss = delta * self.worst - scene.tie - blur
        self._left_out = False

    @property
    def is_complete(self) -> bool:
        may_both_be_unknown = self.delta < 1 and self.may_use_slack()
        return not (self._left_out or may_both_be_unknown)

    def candidates(self) -> np.ndarray:
        """The slots of the atoms met so far that may be v."""
        return np.flatnonzero(self.weights.is_met & (self.losses >= self.least_loss))

    def may_use_slack(self) -> bool:
        """See `Toward`."""
        scene, slack = self.scene, self.weights.slack
        least_gamma = (scene.length - scene.error) / (4 * scene.noise.scale)
        return slack >= least_gamma * (1 - slack)

    def _heavy_candidates(self) -> np.ndarray:
        slots = self.candidates()
        if slots.size == 1 or self.may_use_slack():
            return slots
        return slots[self.weights.lower[slots] > 0]

    def _best_few(self, slots: np.ndarray, merits: np.ndarray) -> list[Atom]:
        self._left_out = slots.size > MOST_RIVALS
        best = slots[np.argsort(-merits[slots], kind="stable")[:MOST_RIVALS]]
        return [self.weights.atom(slot) for slot in best.tolist()]

    def fit_from(self, s: Atom | None, v: Atom) -> Move | None:
        """The move that takes weight from v, if it fits."""
        return fit(self.scene, self.method, s, v, self.weights.range(v))

    def _from_new_atom(self, s: Atom | None, least_loss: float) -> Iterator[Move]:
        """The move from an atom that only the slack can have made active."""
        scene = self.scene
        end = s or Atom(scene.point.vector, scene.point_error)
        v = self.atom_ahead(end.vector.flat(), end.error, sign=-1)
        if v is not None:
            loss = scene.point.steepness * v.error - scene.here.gain(v.vector)
            if loss >= least_loss and (move := self.fit_from(s, v)):
                yield move


class AwayOrToward(ActiveSetDirections):
    """Algorithm 4: the steeper of s − x and x − v."""

    def moves(self, thorough: bool) -> list[Move]:
        """See `Toward`."""
        scene, least = self.scene, max(self.least_gain, self.least_loss)
        found = [self.fit_from(None, v) for v in self._rivals(least)]
        if scene.here.gap >= least:
            found.append(fit(scene, self.method, scene.best))
        moves = [move for move in found if move]
        kinds = {move.kind for move in moves}
        if "fw" not in kinds and (thorough or not moves):
            moves += self._toward_other_atom(least)
        if "away" not in kinds and self.may_use_slack():
            moves += self._from_new_atom(None, least)
        return moves

    def _rivals(self, least: float) -> list[Atom]:
        slots, scene = self._heavy_candidates(), self.scene
        slots = slots[self.losses[slots] >= least]
        if slots.size <= 2:
            return [self.weights.atom(slot) for slot in slots.tolist()]
        move = scene.problem.vector(scene.move)
        cosines = -self.weights.cosines(scene.point.vector, move) / scene.length
        # Only rounding keeps the cosine of the right atom from 1.
        blur = scene.error / scene.length
        blur += self.weights.largest_error / scene.noise.scale
        slots = slots[cosines[slots] >= min(0.99, 1 - 100 * blur)]
        return self._best_few(slots, cosines)

    def may_be_allowed(self) -> bool:
        """See `Toward`."""
        scene, least = self.scene, max(self.least_gain, self.least_loss)
        start, slack = (scene.point.x, scene.point_error), self.weights.slack
        gamma_max = slack / (1 - slack) if slack < 1 else inf
        return (
            self._left_out
            or (
                not self._only_s and self._stays_inside(*start, self._reach(least, 1.0))
            )
            or self._stays_inside(*start, self._reach(least, gamma_max), sign=-1)
        )


class Pairwise(ActiveSetDirections):
    """Algorithm 5: from v to s."""

    def moves(self, thorough: bool) -> list[Move]:
        """See `Toward`."""
        moves = []
        for v in self._rivals():
            move = self.fit_from(self.scene.best, v)
            if move is None and (s := self._other_s(v, self.least_gain)):
                move = self.fit_from(s, v)
            moves += [move] if move else []
        if (thorough or not moves) and self.may_use_slack():
            moves += self._from_new_atom(self.scene.best, self.least_loss)
        return moves

    def _rivals(self) -> list[Atom]:
        slots, scene = self._heavy_candidates(), self.scene
        if slots.size <= 1:
            return [self.weights.atom(slot) for slot in slots.tolist()]
        # From most atoms, the move leaves the set before it has gained enough.
        room = scene.farthest - self.weights.scores(scene.problem.vector(scene.move))
        room += 4 * scene.noise.scale * scene.error
        room += scene.length * self.weights.largest_error
        needed = (self.least_gain + self.losses) * (scene.length - scene.error) ** 2
        has_room = room * max(scene.descent + scene.descent_error, 0.0) >= needed
        return self._best_few(slots[has_room[slots]], room)

    def may_be_allowed(self) -> bool:
        """See `Toward`."""
        scene = self.scene
        for v in self._rivals():
            if self._only_s and v.error <= self._only_s.error:
                continue  # `moves` has tried this pair
            g = self.least_gain + float(self.losses[v.slot])
            g -= scene.point.steepness * v.error
            reach = self._reach(g, self.weights.range(v)[1])
            if self._stays_inside(v.vector.flat(), v.error, reach):
                return True
        return self._left_out or (self.may_use_slack() and self._may_be_from_slack())

    def _may_be_from_slack(self) -> bool:
        scene, s, slack = self.scene, self.scene.best, self.weights.slack
        reach = self._reach(self.least_gain + self.least_loss, slack)
        if self.delta == 1:  # s is ours, unless it ties with one further along the move
            error = s.error + 2 * scene.atom_shift(-scene.move)
            if error <= 1e-3 * scene.noise.scale:
                return self._stays_inside(s.vector.flat(), error, reach, sign=-1)
        width = scene.farthest - scene.move @ scene.problem.lmo(scene.move).flat()
        width += 4 * scene.noise.scale * scene.error
        return bool(reach * (scene.length - scene.error) ** 2 <= width)


DIRECTIONS = {"fw": Toward, "away": AwayOrToward, "pairwise": Pairwise, "mp": Toward}
