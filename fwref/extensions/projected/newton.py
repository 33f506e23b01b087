"""Newton steps over the set, within a trust region that a proximal term sets."""

from fwref.domains import Oracle
from fwref.extensions.projected.curvature import Curvature, curvature_at
from fwref.extensions.projected.proximal import MOST_STEPS, Proximal
from fwref.extensions.projected.search import search_toward
from fwref.objectives import Evaluation, Function
from fwref.vectors.lanczos import ritz_vector

_MOST_TRIES, _OLDEST_HESSIAN = 4, 8


class NewtonSteps:
    """A Hessian serves for as long as it predicts the change of the gradient."""

    def __init__(self, f: Function, oracle: Oracle, length: float) -> None:
        self._f, self._oracle, self._backend = f, oracle, oracle.space.backend
        self._first_length, self.length, self.work = length, 0.0, 0
        self._H: Curvature | None = None
        self._L, self._age = 0.0, 0

    def advance(self, start: Evaluation, gain: float) -> Evaluation | None:
        """Take one step, which ends no higher than `start`."""
        f, dot = self._f, self._backend.dot
        H, x, g = self._hessian(start), start.x.flat(), start.gradient().flat()
        self.work += 1
        for _ in range(_MOST_TRIES):
            solution = Proximal(self._oracle, H, x, g, self.length).solve(self._L)
            on_face, target = solution.on_face, solution.polished
            middle = g + H.times((on_face + target) / 2 - x)
            if float(dot(middle, target - on_face)) > f.rounding:
                target = on_face
            s = target - x
            slope, bend, norm2 = self._backend.read(
                dot(g, s), dot(s, H.times(s)), dot(s, s)
            )
            found = None
            if norm2 > 0 and slope + bend / 2 <= f.rounding:
                found = search_toward(f, start, target, slope, start.value)
            if found is None:
                self.length /= 8
                continue
            self._adapt(solution.steps, found.share)
            actual = float(dot(s, found.point.gradient().flat() - g)) / found.share
            self._age += 1
            if self._age >= _OLDEST_HESSIAN or not abs(actual - bend) <= 0.05 * abs(
                actual
            ):
                self._H = None
            return found.point
        self._H = None
        return None

    def _hessian(self, point: Evaluation) -> Curvature:
        if self._H is None or self._H.matrix is None:
            backend, H = self._backend, curvature_at(self._f, self._oracle, point)
            top = ritz_vector(
                H.times, backend.random(point.x.space.size, 0), backend, 8
            )
            L = 1.2 * float(backend.dot(top, H.times(top)))
            self._L = L if L > 0 else 1 / self._first_length
            self._H, self._age = H, 0
            self.length = self.length or 100 / self._L
        return self._H

    def _adapt(self, steps: int, share: float) -> None:
        """Trust the model further if it was easy to solve, and right."""
        if share < 1 or steps >= MOST_STEPS:
            self.length /= 4
        else:
            self.length *= 16 if steps <= 3 else 6 if steps <= 7 else 2
        self.length = min(self.length, 0.01 / (self._backend.eps * self._L))
