"""What `minimize` checks at the start and at the end of a run, for many rows."""

from functools import cache
from typing import NamedTuple

import numpy as np

from fwref.backend import Array
from fwref.batch.objectives.base import Points
from fwref.batch.oracle import RowOracle
from fwref.batch.rows import Problems, read
from fwref.objectives.noise import Noise

_PROBE, _JITTERS = 1e-3, 4
_FURTHER_PROBES = [2.0**-k for k in range(7)]


class Survey(NamedTuple):
    """Of each start, on the host."""

    scale: np.ndarray  # how much f changes across the set
    has_bad_gradient: np.ndarray
    has_bad_lmo: np.ndarray


def survey(f: Problems, here: Points, oracle: RowOracle, count: int) -> Survey:
    """Look along the way to the best atom, or from a best atom to another."""
    backend = f.objective.backend
    xp, dot, noise = backend.xp, backend.row_dot, Noise(backend.eps)
    best, other = oracle.lmo(here.gradient)[0], oracle.opposite(here.gradient)
    d = best - here.x
    gap = -dot(here.gradient, d)
    d = xp.where(dot(d, d) > _PROBE * dot(best, best), d, other - here.x)
    slope, blur = dot(here.gradient, d), dot(abs(here.gradient), abs(here.x) + abs(d))

    def ahead(h: float) -> tuple[Array, Array]:
        """The slope at x + hd, and how far f's mean slope is from that of the ends."""
        there = f.at(here.x + h * d, here)
        rate, end = (there.value - here.value) / h, dot(there.gradient, d)
        return end, xp.where(rate == 0, 0.0, rate - (slope + end) / 2)

    columns = (
        gap,
        slope,
        here.value,
        blur,
        dot(here.gradient, best - other),
        *ahead(_PROBE),
    )
    found = read(backend, count, *columns)
    gap, start, value, blur, excess, end, misfit = found
    rounding = 4 * noise.of_values(abs(value) + blur) / _PROBE
    is_wrong = (abs(misfit) > rounding + 0.01 * abs(start)) & (
        not f.objective.is_trusted
    )
    if is_wrong.any():  # a wrong gradient misses steadily, and rounding does not
        h = backend.eps ** (1 / 3)
        others = read(backend, count, *(ahead(h * k)[1] for k in _FURTHER_PROBES))
        is_wrong &= (abs(others - others[0]) < 0.3 * abs(others[0])).all(axis=0)
        is_wrong &= abs(others[0]) > rounding * _PROBE / h + 0.01 * abs(start)
    scale = np.fmax(np.fmax(gap, abs(start)), abs(end - start) / _PROBE)
    has_bad_lmo = (excess > noise.of_slope(blur)) & (not oracle.is_trusted)
    return Survey(scale, is_wrong, has_bad_lmo)


class Certificates(NamedTuple):
    """Of some problems, on the host."""

    rounding: np.ndarray  # of the gap
    blur: np.ndarray  # the size of its terms
    scale: np.ndarray  # how much f would change if x changed by its own size


def certify(
    f: Problems, here: Points, s: Array, oracle: RowOracle, tol: np.ndarray
) -> Certificates:
    """See how far each gap moves when the last bits of x do."""
    backend, (x, _, g, _) = f.objective.backend, here
    xp, dot, d = backend.xp, backend.row_dot, s - x

    def change(factors: Array) -> Array:
        found = f.at(x + factors * x, here).gradient - g
        return xp.where(xp.isfinite(found), found, 0.0)  # f may end at the set's edge

    def jitter(seed: int) -> Array:
        return change(backend.from_host(backend.eps * _signs(x.shape[1], seed)))

    errors = [jitter(0)]
    columns = (
        dot(abs(g), abs(d)),
        dot(abs(g), abs(x)),
        dot(abs(errors[0]), abs(d) + abs(x)),
    )
    size, blur, rough = read(backend, tol.size, *columns)
    least = Noise(backend.eps).of_gap(size)
    if not (is_near := 1000 * (least + rough) > tol).any():
        return Certificates(least + rough, size + blur, 0 * size)
    # An error of the gradient can make another atom the best, so ask the LMO again.
    errors += map(jitter, range(1, _JITTERS))
    moved = (g + factor * error for error in errors for factor in (-2, 2))
    rises = [dot(each, x - oracle.lmo(each)[0]) + dot(g, d) for each in moved]
    h = backend.eps**0.5
    own_size = abs(dot(g, x)) + abs(dot(change(-h), x)) / h
    scale, *found = read(backend, tol.size, own_size, *rises)
    rounding = np.maximum(least, np.abs(found).max(axis=0))
    return Certificates(
        np.where(is_near, rounding, least + rough), size + blur, scale * is_near
    )


@cache
def _signs(size: int, seed: int) -> np.ndarray:
    return np.sign(np.random.default_rng(seed).standard_normal(size))
