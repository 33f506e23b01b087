"""Newton steps over the set, within a trust region that a proximal term sets."""

from typing import NamedTuple

from fwref.backend import Array
from fwref.domains import Oracle
from fwref.domains.nearest import Nearest
from fwref.extensions.projected.curvature import Curvature, curvature_at, of_matrix
from fwref.extensions.projected.proximal import MOST_STEPS, Proximal
from fwref.extensions.projected.search import search_toward
from fwref.objectives import Evaluation, Function
from fwref.vectors import Dense, Vector
from fwref.vectors.lanczos import ritz_vector

_MOST_TRIES, _OLDEST_HESSIAN = 4, 8


class _Frame(NamedTuple):
    """Units in which the Hessian's diagonal is near 1, as far as the set allows."""

    units: Array
    H: Curvature
    L: float  # about its largest eigenvalue


class NewtonSteps:
    """A Hessian serves for as long as it predicts the change of the gradient."""

    def __init__(self, f: Function, oracle: Oracle) -> None:
        self._f, self._oracle, self._backend = f, oracle, oracle.space.backend
        self.work, self._age = 0, 0
        self._frame: _Frame | None = None
        self._trust = 100.0  # σ L

    def advance(self, start: Evaluation, gain: float) -> Evaluation | None:
        """Take one step, which ends no higher than `start`."""
        f, backend, dot = self._f, self._backend, self._backend.dot
        units, H, L = frame = self._frame or self._measure(start)
        x, g = start.x.flat() / units, start.gradient().flat() * units
        self.work, self._frame = self.work + 1, None

        def project(z: Array) -> Nearest:
            point, derivative = self._oracle.project(z * units)
            return Nearest(point / units, derivative)

        for _ in range(_MOST_TRIES):
            on_face, end, steps = Proximal(
                project, backend, H, x, g, self._trust / L
            ).solve(L)
            middle = g + H.times((on_face + end) / 2 - x)
            end = on_face if float(dot(middle, end - on_face)) > f.rounding else end
            s = end - x
            slope, bend, norm2 = backend.read(dot(g, s), dot(s, H.times(s)), dot(s, s))
            found = None
            if norm2 > 0 and slope + bend / 2 <= f.rounding:
                found = search_toward(f, start, end * units, slope, start.value)
            if found is None:
                self._scale_trust(1 / 8)
                continue
            # Trust the model further if it was easy to solve, and right.
            if found.share < 1 or steps >= MOST_STEPS:
                self._scale_trust(1 / 4)
            else:
                self._scale_trust(16 if steps <= 3 else 6 if steps <= 7 else 2)
            actual = float(dot(s, found.point.gradient().flat() * units - g))
            is_right = abs(actual - found.share * bend) <= 0.05 * abs(actual)
            self._age += 1
            if is_right and self._age < _OLDEST_HESSIAN and H.matrix is not None:
                self._frame = frame
            return found.point
        return None

    def _scale_trust(self, factor: float) -> None:
        self._trust = min(max(factor * self._trust, 0.01), 0.01 / self._backend.eps)

    def _measure(self, point: Evaluation) -> _Frame:
        backend, oracle, xp = self._backend, self._oracle, self._backend.xp
        raw, ones = curvature_at(self._f, oracle, point), xp.ones_like(point.x.flat())
        # Where f is linear, its slope over the set's width stands in for curvature.
        ends = (
            oracle.probe(Vector(oracle.space, Dense(side * ones))).flat()
            for side in (1, -1)
        )
        widths = oracle.evened(sum(abs(end) for end in ends))
        slopes = oracle.evened(abs(point.gradient().flat()))
        sizes = slopes / xp.where(widths > 0, widths, xp.inf)
        if raw.diagonal is not None:
            sizes = oracle.evened(abs(raw.diagonal)) + backend.eps**0.5 * sizes
        else:
            sizes = ones * xp.mean(sizes)
        # Powers of 2, so that a bound stays exactly a bound.
        units = 2.0 ** xp.round(-xp.log2(xp.where(sizes > 0, sizes, 1.0)) / 2)
        if raw.matrix is not None:
            H = of_matrix(raw.matrix * units * units[:, None], backend)
        else:
            diagonal = None if raw.diagonal is None else raw.diagonal * units * units
            H = Curvature(lambda v: units * raw.times(units * v), None, diagonal)
        top = ritz_vector(H.times, backend.random(ones.shape[0], 0), backend, 8)
        L, self._age = 1.2 * float(backend.dot(top, H.times(top))), 0
        return _Frame(units, H, L if L > 1 else 1.0)
