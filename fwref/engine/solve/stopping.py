"""The rules for the default tolerance and for a stall.

`minimize` applies them to numbers, and `minimize_batch` to NumPy arrays with an entry
for each problem.
"""

from typing import Any

import numpy as np

Numbers = Any  # a number, or a NumPy array of them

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


def default_tolerance(usual: float, scale: Numbers) -> Numbers:
    """Return the `usual` tolerance, tightened by powers of ten for a small scale."""
    is_small = (scale > 0) & (scale <= SMALL_SCALE)
    return _one_digit(usual * 10.0 ** np.ceil(np.log10(np.where(is_small, scale, 1.0))))


def floor_tolerance(
    usual: float,
    eps: float,
    gap: Numbers,
    rounding: Numbers,
    value: Numbers,
    scale: Numbers,
    scale_at_x: Numbers,
) -> Numbers:
    """Return the tolerance that a stalled run may settle for, or 0 if there is none.

    It is the gap plus its rounding error, rounded up to one digit, provided that only
    rounding keeps the gap up and that it is still small for this problem. `usual` is
    the dtype's default tolerance, `value` is f(x), `scale` is `problem_scale`, and
    `scale_at_x` is how much f would change if x changed by its own size.
    """
    reached, sqrt_usual = gap + rounding, usual**0.5
    # A default that was tightened may return toward `usual`. The second bound is for a
    # set so small that it lies within the rounding error of x.
    ok_below = reached <= np.fmax(sqrt_usual * scale, _FLOOR_FACTOR * eps * scale_at_x)
    # Beyond `usual`, compare with f near x, since over a large set any gap looks small.
    ok_above = reached <= np.fmax(usual * scale_at_x, sqrt_usual * abs(value))
    ok_above &= gap <= _FLOOR_FACTOR * rounding
    is_floor = np.where(reached <= usual, ok_below, ok_above)
    is_floor &= (reached > 0) & np.isfinite(reached)
    reached = np.where(is_floor, reached, 1.0)
    unit = 10.0 ** np.floor(np.log10(reached))
    return _one_digit(is_floor * (reached // unit + 1) * unit)


def is_lost_in_rounding(gap: Numbers, rounding: Numbers) -> Numbers:
    """Return whether a gap is too close to its rounding error to fall any further."""
    return gap <= 2 * rounding


def has_stalled(idle: Numbers, last_progress: Numbers, patience: int) -> Numbers:
    """Return whether a run has gone too long, `idle` steps, without any progress.

    The more steps it took up to its last progress, the slower it may rightly be.
    """
    return (idle > patience) & (idle > last_progress // 2)


def trend_weight(idle: Numbers, last_progress: Numbers, patience: int) -> Numbers:
    """Return the weight of a step in the test of whether a quantity falls on average.

    Where f and the gap oscillate, as with γ = 2/(t + 2), a lucky low may stand for long
    while the run still converges. So their values are summed with these weights over
    the stretch that `has_stalled` allows. The sum is positive if the mean of the second
    half is clearly below that of the first.
    """
    is_late = has_stalled(2 * idle, last_progress, patience)
    is_long = (patience >= _SHORTEST_TREND) | (last_progress >= 2 * _SHORTEST_TREND)
    return is_long * (_CLEAR_FALL - is_late * (1 + _CLEAR_FALL))


def _one_digit(values: Numbers) -> Numbers:
    """Round to one significant digit, giving exactly the float that 3e-9 means."""
    distinct, places = np.unique(values, return_inverse=True)
    rounded = np.array([float(f"{value:.0e}") for value in distinct])
    return rounded[places].reshape(np.shape(values))
