"""When a run ends: its tolerance, and whether it still makes progress.

Each rule is written once. `minimize` applies it to numbers, and `minimize_batch` to
NumPy arrays with an entry for each problem.
"""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from math import inf
from typing import Any, NamedTuple, TypeVar

import numpy as np

from fwref.engine.backend import Backend
from fwref.engine.errors import check_number

Numbers = Any  # a number, or a NumPy array of them
_State = TypeVar("_State")

# About √ε: half of the digits of each dtype.
DEFAULT_TOL = {"float64": 1e-8, "float32": 1e-4}
# The default is tightened by whole powers of ten, so only from this scale down.
SMALL_SCALE = 0.1
# The share of the way to an atom over which f's curvature is measured. It is short
# enough to be local, and long enough to show in float32.
PROBE_STEP = 1e-3
# Cached products A x, and steps too short to change x, can keep a method's gap this
# many times above its rounding error.
_FLOOR_FACTOR = 4096
# Over a stretch from step t to 1.5 t, the mean of 1/√t falls by a tenth from the first
# half to the second. Half of that counts as a fall. The means of a shorter stretch than
# this would often differ so much by chance.
_CLEAR_FALL, _SHORTEST_TREND = 0.95, 500
# With momentum, one swing of f can last as long as the whole run before it. So while
# the steps shrink, a run may grow by this factor before it must reach a new low.
_LONGEST_SWING = 16
# The rounding of the gap varies by about this factor from one iterate to the next.
_LUCK = 16


class Finding(NamedTuple):
    """The verifier's verdict, with the gap and its rounding error apart."""

    value: Numbers
    gap: Numbers
    rounding: Numbers
    violation: Numbers
    basis: str

    def is_within(self, tol: Numbers) -> Numbers:
        """Return whether the gap is within `tol`, whichever way it was rounded."""
        return self.gap + self.rounding <= tol

    def is_lost_in_rounding(self) -> Numbers:
        """Return whether the gap is too near its rounding error to fall any further."""
        return self.gap <= 2 * self.rounding

    def refutes_lmo(self) -> Numbers:
        """Return whether the user's LMO has given an atom that is worse than x."""
        return np.isnan(self.gap) & np.isfinite(self.value) & (self.basis == "lmo")


def problem_scale(gap: Numbers, slope: Numbers, slope_ahead: Numbers) -> Numbers:
    """Estimate how much f changes across the set, from the start of a run.

    The gap alone would make a start near the optimum look like a small problem. So
    where it is small, the slope and the curvature toward an atom count too. `slope` is
    taken at x, and `slope_ahead` a step of `PROBE_STEP` further on.
    """
    curvature = abs(slope_ahead - slope) / PROBE_STEP
    return np.where(
        gap > SMALL_SCALE, gap, np.fmax(np.fmax(gap, abs(slope)), curvature)
    )


class Tolerance:
    """The gap to reach, `value`: the user's `tol`, or a default fitted to f's scale."""

    def __init__(self, tol: float | None, backend: Backend) -> None:
        self._usual, self._eps = DEFAULT_TOL[backend.dtype_name], backend.eps
        self.is_default, self.is_floor = tol is None, False
        given = self._usual if tol is None else check_number("tol", tol, "[0, inf)")
        self.value: Numbers = given
        self.scale: Numbers = 0.0

    def fit(self, scale: Numbers) -> None:
        """Tighten the default by powers of ten, for a small `problem_scale`."""
        is_small = (scale > 0) & (scale <= SMALL_SCALE)
        factor = 10.0 ** np.ceil(np.log10(np.where(is_small, scale, 1.0)))
        self.value, self.scale = _one_digit(self._usual * factor), scale

    def is_out_of_reach(self, found: Finding) -> Numbers:
        """Return whether rounding swamps the gap, and leaves no hope of reaching it."""
        # A `tol` that the user chose is worth waiting for while luck could reach it.
        reach = self.value * (1 if self.is_default else _LUCK)
        return (found.rounding > reach) & found.is_lost_in_rounding()

    def relax_to_floor(
        self,
        found: Finding,
        slope_at: Callable[[float], Numbers],
        ceiling: Numbers,
        is_stuck: Numbers = True,
    ) -> None:
        """Where a run `is_stuck`, raise the default to a gap that it may settle for.

        That is the gap plus its rounding error, rounded up to one digit, provided that
        only rounding keeps the gap up and that it is still small for this problem.
        ``slope_at(c)`` is ⟨∇f(c x), x⟩. A sample of the rounding error may also be a
        jump of the gradient, so no floor lies above the `rounding_ceiling`.
        """
        usual, eps, (value, gap, rounding, *_) = self._usual, self._eps, found
        slope = slope_at(1.0)
        # How much f would change if x changed by its own size.
        change = np.nan_to_num(abs(slope - slope_at(1 - eps**0.5)), posinf=0)
        scale_at_x = abs(slope) + change / eps**0.5
        # A method computes the gap as ⟨∇f, x⟩ − ⟨∇f, s⟩, so it cannot resolve a gap
        # below the rounding error of ⟨∇f, x⟩.
        rounding = np.fmax(rounding, np.minimum(gap, eps * abs(slope)))
        reached, sqrt_usual = gap + rounding, usual**0.5
        # A default that was tightened may return toward `usual`. The second bound is
        # for a set so small that it lies within the rounding error of x.
        below = np.fmax(sqrt_usual * self.scale, _FLOOR_FACTOR * eps * scale_at_x)
        # Beyond `usual`, compare with f near x, since over a large set any gap is
        # small.
        above = np.fmax(usual * scale_at_x, sqrt_usual * abs(value))
        above = np.where(gap <= _FLOOR_FACTOR * rounding, above, 0.0)
        is_floor = reached <= np.where(reached <= usual, below, above)
        is_floor &= ~np.greater(reached, ceiling)  # which is NaN where unknown
        is_floor &= (reached > self.value) & np.isfinite(reached) & is_stuck
        reached = np.where(is_floor, reached, 1.0)
        unit = 10.0 ** np.floor(np.log10(reached))
        floor = _one_digit((reached // unit + 1) * unit)
        self.value, self.is_floor = _where(is_floor, floor, self.value), is_floor


@dataclass
class Progress:
    """Whether f or the method's gap g still falls. `update` is called at each step."""

    patience: int  # the fewest steps without progress that count as a stall
    min_f: Numbers = inf
    min_g: Numbers = inf
    # The steps since either reached a new low, and since the last progress of any kind.
    since_low: Numbers = 0
    idle: Numbers = 0
    # Since that progress: Σ weight · |g|, Σ weight · γ and Σ (f − min f).
    fall_of_g: Numbers = 0.0
    fall_of_gamma: Numbers = 0.0
    excess: Numbers = 0.0
    # f and g when one of them last fell by more than rounding can, and the steps since.
    clear_f: Numbers = inf
    clear_g: Numbers = inf
    since_clear: Numbers = 0
    t: int = 0

    def update(self, f: Numbers, g: Numbers, gamma: Numbers, noise: Numbers) -> None:
        """Take in the newest f, g and step size. `noise` is the rounding error of f."""
        self.t += 1
        is_clear = (f < self.clear_f - noise) | (g < self.clear_g / 2)
        is_moving = (f < self.min_f) | (g < self.min_g)
        least: Any = np.fmin if type(is_moving) is np.ndarray else min
        self.min_f, self.min_g = least(self.min_f, f), least(self.min_g, g)
        if is_clear is is_moving is True:  # as in most steps of a single run
            self.clear_f, self.clear_g = f, g
            self.since_clear = self.since_low = self.idle = 0
            return
        self.clear_f = _where(is_clear, f, self.clear_f)
        self.clear_g = _where(is_clear, g, self.clear_g)
        self.since_clear = (self.since_clear + 1) * (1 - is_clear)
        self.since_low = (self.since_low + 1) * (1 - is_moving)
        self.idle = (self.idle + 1) * (1 - is_moving)
        if is_moving is not True:
            self._follow_trend(f, g, gamma, noise)

    def _follow_trend(
        self, f: Numbers, g: Numbers, gamma: Numbers, noise: Numbers
    ) -> None:
        """Count it as progress if g falls on average, or f swings as the steps shrink.

        Where f and g oscillate, as with γ = 2/(t + 2), a lucky low may stand for long
        while the run still converges. A weighted sum over the idle steps is positive if
        the mean of their second half is clearly below that of the first.
        """
        idle, patience, before = self.idle, self.patience, self.t - self.idle
        is_late = (2 * idle > patience) & (2 * idle > before // 2)
        is_long = (patience >= _SHORTEST_TREND) | (before >= 2 * _SHORTEST_TREND)
        weight = is_long * (_CLEAR_FALL - is_late * (1 + _CLEAR_FALL))
        is_new = idle <= 1
        self.fall_of_g = _where(is_new, 0.0, self.fall_of_g + weight * abs(g))
        self.fall_of_gamma = _where(is_new, 0.0, self.fall_of_gamma + weight * gamma)
        self.excess = _where(is_new, 0.0, self.excess + (f - self.min_f))
        last_low = self.t - self.since_low
        is_young = (self.t < _LONGEST_SWING * last_low) | (
            self.t < _LONGEST_SWING * patience
        )
        is_swinging = (self.excess > idle * noise) & (self.fall_of_gamma > 0) & is_young
        is_falling = (self.fall_of_g > 0) | is_swinging
        self.idle = _where(self.has_stalled() & is_falling, 0, idle)

    def has_stalled(self) -> Numbers:
        """Return whether the run has gone too long without any progress.

        The more steps it took up to its last progress, the slower it may rightly be.
        """
        return (self.idle > self.patience) & (3 * self.idle > self.t)

    def is_wavering(self) -> Numbers:
        """Return whether it is time to ask if only rounding keeps the gap up.

        That is so whenever the steps without a clear fall have doubled, from an eighth
        of the patience on.
        """
        wait = self.since_clear
        return (8 * wait > self.patience) & (wait & (wait - 1) == 0)


def subset(state: _State, rows: np.ndarray) -> _State:
    """Return a copy of a `Tolerance` or a `Progress` for some of its problems."""
    part = copy.copy(state)
    vars(part).update(
        {k: v.take(rows) for k, v in vars(state).items() if getattr(v, "ndim", 0)}
    )
    return part


def _where(condition: Numbers, a: Numbers, b: Numbers) -> Numbers:
    """Do as ``np.where``, but keep numbers numbers, which is many times as fast."""
    if condition is True or condition is False or not condition.ndim:
        return a if condition else b
    return np.where(condition, a, b)


def _one_digit(values: Numbers) -> Numbers:
    """Round to one significant digit, giving exactly the float that 3e-9 means."""
    distinct, places = np.unique(values, return_inverse=True)
    rounded = np.array([float(f"{value:.0e}") for value in distinct])
    return rounded[places] if np.ndim(values) else float(rounded[0])
