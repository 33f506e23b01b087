"""What `minimize` checks at the start and at the end of a run, for many rows."""

from functools import cache
from typing import NamedTuple

import numpy as np

from fwref.backend import Array
from fwref.batch.rows import Problems, read
from fwref.domains.rows import RowOracle
from fwref.objectives.noise import Noise
from fwref.objectives.stacks.base import Points

_PROBE, _JITTERS = 1e-3, 2
_PROBES = _PROBE, 4 * _PROBE, 16 * _PROBE, 64 * _PROBE


class Survey(NamedTuple):
    """Of each start, on the host."""

    scale: np.ndarray  # how much f changes across the set
    has_bad_gradient: np.ndarray
    has_bad_lmo: np.ndarray


def survey(f: Problems, here: Points, oracle: RowOracle, count: int) -> Survey:
    """Look along the way to the best atom, or from a best atom to another."""
    backend = f.stack.backend
    xp, dot, noise = backend.xp, backend.row_dot, Noise(backend.eps)
    best, other = oracle.lmo(here.gradient)[0], oracle.opposite(here.gradient)
    d = best - here.x
    gap = -dot(here.gradient, d)
    d = xp.where(dot(d, d) > _PROBE * dot(best, best), d, other - here.x)
    slope, blur = dot(here.gradient, d), dot(abs(here.gradient), abs(here.x) + abs(d))
    columns = [gap, slope, here.value, blur, dot(here.gradient, best - other)]
    steps = np.array(_PROBES[: 1 if f.stack.is_trusted else None])
    for h in steps.tolist():
        there = f.at(here.x + h * d, here)
        columns += [(there.value - here.value) / h, dot(there.gradient, d)]
    gap, slope, value, blur, excess, *ahead = read(backend, count, *columns)
    rates, ends = np.array(ahead[::2]), np.array(ahead[1::2])
    scale = np.fmax(np.fmax(gap, abs(slope)), abs(ends[0] - slope) / _PROBE)
    # The change of f lies between its end slopes. That of a wrong one misses steadily.
    misfits = rates - np.clip(rates, np.minimum(slope, ends), np.maximum(slope, ends))
    rounding = 4 * noise.of_values(abs(value) + blur) / steps[:, None]
    is_steady = abs(misfits - misfits[0]) <= 0.5 * abs(misfits[0]) + abs(ends - slope)
    is_wrong = (abs(misfits[0]) > rounding[0] + 0.01 * abs(slope)) & is_steady.all(0)
    return Survey(
        scale,
        is_wrong & (rates[0] != 0) & (not f.stack.is_trusted),
        (excess > noise.of_slope(blur)) & (not oracle.is_trusted),
    )


class Certificates(NamedTuple):
    """Of some problems, on the host."""

    rounding: np.ndarray  # of the gap
    blur: np.ndarray  # the size of its terms
    scale: np.ndarray  # how much f would change if x changed by its own size


def certify(f: Problems, here: Points, s: Array, count: int) -> Certificates:
    """See how far each gap moves when the last bits of x do."""
    backend = f.stack.backend
    dot, d, sizes = backend.row_dot, s - here.x, abs(here.gradient)
    columns = [dot(sizes, abs(d)), dot(sizes, abs(here.x))]
    for seed in range(_JITTERS):
        signs = backend.from_host(_signs(here.x.shape[1], seed))
        change = (
            f.at(here.x + backend.eps * signs * here.x, here).gradient - here.gradient
        )
        columns += [dot(change, d), dot(abs(change), abs(here.x))]
    size, blur, *found = read(backend, count, *columns)
    changes = np.abs(found)
    changes[~np.isfinite(changes)] = 0  # a user's f may end at the set's edge
    moves, shakes = changes[::2], changes[1::2]
    rounding = np.maximum(Noise(backend.eps).of_gap(size), 2 * moves.max(axis=0))
    return Certificates(rounding, size + blur, blur + shakes.max(axis=0) / backend.eps)


@cache
def _signs(size: int, seed: int) -> np.ndarray:
    return np.sign(np.random.default_rng(seed).standard_normal(size))
