"""The default method: Newton steps, with a Hessian that is known or learned."""

from typing import Any, NamedTuple

from fwref.backend import Array
from fwref.batch.faces import Reach
from fwref.batch.method import BatchMethod, Standing
from fwref.batch.moves import Local, move_for
from fwref.batch.objectives.base import BatchedObjective, Problems
from fwref.batch.oracle import RowOracle
from fwref.batch.rows import Points, choose, is_finite

_LARGEST = 4096
_ARMIJO, _FIRST_CURVATURE, _STEEPEST = 1e-4, 1e-6, 20


class Trust(NamedTuple):
    """What the method remembers of each problem."""

    move: Any
    reach: Reach
    size: Array  # the largest |f| so far
    damping: Array  # added to a known Hessian, which may be flat where f is not
    H: Array = None  # if it is learned


class Newton(BatchMethod):
    """The set's `Move` proposes, and f accepts or shortens the step."""

    def __init__(
        self, objective: BatchedObjective, oracle: RowOracle, size: int
    ) -> None:
        super().__init__(objective, oracle, size)
        if size > _LARGEST:
            raise ValueError(
                f"x has {size} entries, too many for the Hessians of method='auto': "
                "take method='pairwise', or call minimize for each problem"
            )
        self._move = move_for(oracle.outline, self.backend, size)
        self.width, self.patience = 2 * size * size, 60 + 2 * size

    def default_start(self, f: Problems, origin: Array) -> Array:
        if self._move.center is not None:
            return origin + self._move.center
        if self.oracle.coordinate_atoms is None or not self.objective.has_hessian:
            return super().default_start(f, origin)
        # The vertex of the simplex at which the model is lowest.
        (radius,), here = self.oracle.coordinate_atoms[0], f.at(origin)
        bends = self.xp.linalg.diagonal(self.objective.hessian(here, f.data))
        return self.oracle.lmo(here.gradient + radius / 2 * bends)[0]

    def begin(self, here: Points) -> Trust:
        H = None
        if not self.objective.has_hessian:
            # Too flat, since updates raise a curvature faster than they lower it.
            dot, g = self.backend.row_dot, here.gradient
            d = self.oracle.lmo(g)[0] - self.oracle.opposite(g)
            scale = _FIRST_CURVATURE * abs(dot(g, d)) / (dot(d, d) + self.backend.tiny)
            H = scale[:, :, None] * self.backend.identity(self.size)
        one = self.xp.ones_like(here.value)
        return Trust(
            self._move.begin(here.x), Reach(one, one), abs(here.value), 0 * one, H
        )

    def step(self, f: Problems, now: Standing, s: Array) -> Standing:
        backend, xp, here, trust = self.backend, self.xp, now.here, now.state
        H = trust.H
        if H is None:
            H = self.objective.hessian(here, f.data)
            if not self.objective.is_quadratic:
                H = H + trust.damping[:, :, None] * backend.identity(self.size)
        y, taken, kept = self._move.propose(trust.move, Local(here, H, s, trust.reach))
        trial = f.at(y, here)
        d, is_sound = y - here.x, is_finite(trial, backend)
        moves = backend.row_dot(d, d) > 0
        if self.objective.is_quadratic and xp.all(is_sound):  # the model is f itself
            return Standing(trial, trust._replace(move=taken), moves)
        holds, share = self._judge(here, trial, d, trust)
        holds, (of_step, of_room) = holds & is_sound, trust.reach
        # An f that is not finite on a bound is approached nearly all the way, at first.
        of_room = xp.where(is_sound, 4 * of_room, 0.9 * of_room * xp.sqrt(of_room))
        share = xp.where(is_sound, share, 0.25 + 0.75 * backend.cast(of_room > 0.8))
        of_step = of_step * xp.where(holds, 4.0, share)
        reach = Reach(backend.clip(of_step, 0.0, 1.0), backend.clip(of_room, 0.0, 1.0))
        there, move = choose(holds, (trial, taken), (here, kept), backend)
        size = xp.maximum(trust.size, abs(there.value))
        trust = trust._replace(move=move, reach=reach, size=size)
        change = self._change(here, trial, d)
        if trust.H is not None:
            trust = trust._replace(H=self._learn(H, d, change))
        else:
            bend = backend.row_dot(change, d) / backend.row_dot(d, d)
            raised = xp.where(bend > 8 * trust.damping, bend / 4, 2 * trust.damping)
            eased = trust.damping / 5
            trust = trust._replace(damping=xp.where(holds | ~is_sound, eased, raised))
        return Standing(there, trust, holds & moves)

    def _judge(
        self, here: Points, trial: Points, d: Array, trust: Trust
    ) -> tuple[Array, Array]:
        """Whether to take each step, and else the share of it to try."""
        backend, xp, dot = self.backend, self.xp, self.backend.row_dot
        start, end = dot(here.gradient, d), dot(trial.gradient, d)
        rise, blur = trial.value - here.value, dot(abs(here.gradient), abs(here.x))
        # Where the rounding of f may decide, the slopes at both ends tell its change.
        is_close = rise <= self.noise.of_slope(trust.size + blur)
        falls = end <= -0.9 * start + self.noise.of_gap(blur)
        # A step of rounding's size may free or fix an entry, and says nothing of f.
        is_idle = xp.all(abs(d) <= 8 * backend.eps * abs(here.x), axis=1, keepdims=True)
        gains = rise < _ARMIJO * xp.minimum(start, 0 * start)
        holds = gains | (is_close & (falls | is_idle))
        share = xp.where(end > start, start / (start - end), 0.5)
        return holds, backend.clip(share, 0.1, 0.5)

    def _change(self, here: Points, trial: Points, d: Array) -> Array:
        """That of the gradient, cut down where f grows far faster than a parabola."""
        change, dot = trial.gradient - here.gradient, self.backend.row_dot
        start, found = dot(here.gradient, d), dot(change, d)
        rise, most = trial.value - here.value, -_STEEPEST * start
        is_steep = (found > most) & (rise > 0) & (found > 2.5 * (rise - start))
        return self.xp.where(is_steep & (most > 0), most / found * change, change)

    def _learn(self, H: Array, d: Array, change: Array) -> Array:
        """The rank-one update where it adds curvature, and else that of BFGS."""
        xp, dot = self.xp, self.backend.row_dot
        expected = dot(H, d[:, None, :])[..., 0]
        found, known, missed = dot(change, d), dot(expected, d), change - expected
        is_flat = found > 1.5 * known
        # Damped, so that H stays positive definite where f is not convex.
        mix = xp.where(found < 0.01 * known, 0.99 * known / (known - found), 1.0)
        change = expected + mix * missed
        up = xp.where(is_flat, missed, change)
        up = up / xp.sqrt(dot(up, d))
        down = xp.where(is_flat, 0.0, expected / xp.sqrt(known))
        is_usable = xp.isfinite(dot(up, up) + dot(down, down))
        up, down = (xp.where(is_usable, each, 0.0) for each in (up, down))
        return H + up[:, :, None] * up[:, None, :] - down[:, :, None] * down[:, None, :]
