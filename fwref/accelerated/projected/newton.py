"""Newton steps over the set, within a trust region that a proximal term sets."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fwref.accelerated.corrective.simplex_qp import solve_definite
from fwref.accelerated.line_search import search_toward
from fwref.accelerated.projected.curvature import hessian_at
from fwref.accelerated.projected.proximal import MOST_STEPS, Proximal
from fwref.backend.select import HOST
from fwref.domains import Oracle
from fwref.domains.capabilities import Projection
from fwref.domains.oracle import probe
from fwref.domains.projections import ProjectedPoint
from fwref.objectives import Evaluation, Function
from fwref.objectives.restricted import Hessian
from fwref.vectors import Dense, Vector
from fwref.vectors.lanczos import ritz_vector

_MOST_TRIES, _OLDEST_HESSIAN = 4, 8


class _Frame(NamedTuple):
    """Units in which the Hessian's diagonal is near 1, as far as the set allows."""

    units: np.ndarray
    H: Hessian
    L: float  # about its largest eigenvalue


class NewtonSteps:
    """A Hessian serves for as long as it predicts the change of the gradient.

    The model is solved on the host in float64, whatever the run's dtype.
    """

    def __init__(self, f: Function, oracle: Oracle) -> None:
        self._f, self._oracle, self._backend = f, oracle, oracle.space.backend
        self._projection: Projection = oracle.offers(Projection).on_host()
        self.work, self._age = 0, 0
        self._frame: _Frame | None = None
        self._trust = 100.0  # σ L

    def advance(self, start: Evaluation, gain: float) -> Evaluation | None:
        """Take one step, which ends no higher than `start`."""
        f, backend = self._f, self._backend
        units, H, _ = frame = self._frame or self._measure(start)
        x = backend.to_float64(start.x.flat()) / units
        g = backend.to_float64(start.gradient().flat()) * units
        self.work, self._frame = self.work + 1, None
        for end, steps in self._candidates(frame, x, g):
            s, found = end - x, None
            slope, bend = g @ s, s @ H.times(s)
            if s.any() and slope + bend / 2 <= f.rounding:
                target = backend.from_host(end * units)
                found = search_toward(f, start, target, slope, start.value)
            if found is None:
                self._scale_trust(1 / 8)
                continue
            # Trust the model further if it was easy to solve, and right.
            if found.gamma < 1 or steps >= MOST_STEPS:
                self._scale_trust(1 / 4)
            else:
                self._scale_trust(16 if steps <= 3 else 6 if steps <= 7 else 2)
            actual = s @ (backend.to_float64(found.point.gradient().flat()) * units - g)
            is_right = abs(actual - found.gamma * bend) <= 0.05 * abs(actual)
            self._age += 1
            if is_right and self._age < _OLDEST_HESSIAN and H.matrix is not None:
                self._frame = frame
            return found.point
        return None

    def _candidates(
        self, frame: _Frame, x: np.ndarray, g: np.ndarray
    ) -> Iterator[tuple[np.ndarray, int]]:
        """Feasible points that the model favours, with the steps that each took."""
        units, H, L = frame

        def project(z: np.ndarray) -> ProjectedPoint:
            point, derivative = self._projection.project(z * units)
            return ProjectedPoint(point / units, derivative)

        free = None if self._age else _free_minimizer(H, x, g)
        if free is not None and np.array_equal(project(free).point, free):
            yield free, 0
        for _ in range(_MOST_TRIES):
            on_face, end, steps = Proximal(project, H, x, g, self._trust / L).solve(L)
            middle = g + H.times((on_face + end) / 2 - x)
            yield on_face if middle @ (end - on_face) > self._f.rounding else end, steps

    def _scale_trust(self, factor: float) -> None:
        self._trust = min(max(factor * self._trust, 0.01), 0.01 / HOST.eps)

    def _measure(self, point: Evaluation) -> _Frame:
        backend, oracle = self._backend, self._oracle
        raw, ones = (
            hessian_at(self._f, oracle, point),
            backend.xp.ones_like(point.x.flat()),
        )
        # Where f is linear, its slope over the set's width stands in for curvature.
        ends = (probe(oracle, Vector(oracle.space, Dense(s * ones))) for s in (1, -1))
        low, high = (abs(backend.to_float64(end.flat())) for end in ends)
        widths = self._projection.diagonal_scaling(low + high)
        slopes = self._projection.diagonal_scaling(
            abs(backend.to_float64(point.gradient().flat()))
        )
        sizes = slopes / np.where(widths > 0, widths, np.inf)
        if raw.diagonal.any():
            sizes = (
                self._projection.diagonal_scaling(abs(raw.diagonal))
                + backend.eps**0.5 * sizes
            )
        else:
            sizes = np.full(sizes.size, backend.eps**0.5 * sizes.mean())
        # Powers of 2, so that a bound stays exactly a bound.
        units = 2.0 ** np.round(-np.log2(np.where(sizes > 0, sizes, 1.0)) / 2)
        if raw.matrix is not None:
            H = Hessian.explicit(raw.matrix * units * units[:, None])
        else:
            H = Hessian(lambda v: units * raw.times(units * v), raw.diagonal * units**2)
        top = ritz_vector(H.times, HOST.random(units.size, 0), HOST, 8)
        self._age = 0
        return _Frame(units, H, max(1.0, 1.2 * float(top @ H.times(top))))


def _free_minimizer(H: Hessian, x: np.ndarray, g: np.ndarray) -> np.ndarray | None:
    """The model's minimizer without the set. No difference of units can spoil it."""
    if H.matrix is None or not (H.diagonal > 0).all():
        return None
    try:
        return x - solve_definite(H.matrix, g[:, None])[:, 0]
    except np.linalg.LinAlgError:
        return None
