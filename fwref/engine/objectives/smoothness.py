"""Tell the rounding of a user's gradient from a kink of f, and from randomness."""

from functools import cached_property
from math import inf, isfinite, nan, sqrt

from fwref.engine.backend import Array
from fwref.engine.errors import Failure
from fwref.engine.objectives.function import Function
from fwref.engine.vectors import Vector, inner

# Near a minimum many kinks meet, and each accounts for a small share of the gap.
_SMALLEST_JUMP = 1 / 256
# Kinks are sought where the slope first changes, which shortens backtracking's steps,
# and where it has changed by half, which ends an exact search.
_SHARES_OF_GAP = 4 * _SMALLEST_JUMP, 1 / 2
# Distances from a jump, in units of x's rounding. Other kinks seldom lie at all three.
_DISTANCES = 8, 64, 512
# As the distance doubles, a steady slope changes by less than this share of the jump.
# That of |x|^1.1 changes by twice as much.
_STEADY = 1 / 32


class NotSmooth(Failure):
    """A stall that rounding does not explain."""

    def __init__(self, finding: str, advice: str) -> None:
        super().__init__("stalled", f"{finding}, so the gap may never fall. {advice}")


def probe_step(eps: float) -> float:
    """Return h = ∛ε, the share of the way to an atom at which curvature is measured."""
    return eps ** (1 / 3)


def rounding_ceiling(value: Array, size: Array, change: Array, eps: float) -> Array:
    """Return the largest gap that rounding in this dtype can explain.

    `size` is Σ |∇f| w, with w = |x| + |s|, and `change` is Σ |Δ∇f| w over a step
    of h toward the atom s. Errors of h² = ε / h in x and in those terms then move the
    gap by this much. A kink within the step adds only h times its jump.
    """
    h = probe_step(eps)
    return h * (h * (abs(value) + size) + change)


class SlopeProbe:
    """Looks at the slope of f on the way from the iterate x to the LMO's atom s."""

    def __init__(self, f: Function, s: Vector, is_span: bool) -> None:
        self._f, self._here, self._s = f, f.here, s
        self._d = s if is_span else s - f.here.x
        self._gap = -inner(f.here.gradient(), self._d)

    def _gradient(self, h: float) -> Vector | None:
        f, x = self._f, self._here.x
        point = f.model.evaluate(x + h * self._d if h else x, f.tally)
        return point.gradient() if isfinite(point.value) else None

    def _slope(self, h: float) -> float:
        gradient = self._gradient(h)
        return nan if gradient is None else inner(gradient, self._d)

    @cached_property
    def ceiling(self) -> float:
        """The `rounding_ceiling` at x. It is infinite if f is not finite close by."""
        here, space, eps = self._here, self._here.x.space, self._f.eps
        if (ahead := self._gradient(probe_step(eps))) is None:
            return inf
        w = abs(space.facing(here.x)) + abs(space.facing(self._s))
        G, backend = here.gradient().flat(), space.backend
        size, change = backend.read(
            backend.dot(abs(G), w), backend.dot(abs(ahead.flat() - G), w)
        )
        return rounding_ceiling(here.value, size, change, eps)

    def roughness(self, may_kink: bool = True) -> NotSmooth | None:
        """Return the failure to report if f is random, or has a kink in x's way."""
        if self._is_random():
            return NotSmooth(
                "f looks random, since two calls at one x give different gradients",
                "Switch dropout off, as a model's eval() does, and fix the batch",
            )
        if may_kink and any(map(self._has_kink, _SHARES_OF_GAP)):
            return NotSmooth(
                "f looks non-smooth, since its gradient jumps close to x",
                "Smooth it, as softplus does ReLU; or give a tol above this gap; or "
                "take a fixed number of steps, with tol=0 and max_iter",
            )
        return None

    def _matters(self, jump: float) -> bool:
        """Return whether a jump of the slope is large beside the gap and rounding."""
        return inf > abs(jump) > _SMALLEST_JUMP * self._gap and abs(jump) > self.ceiling

    def _is_random(self) -> bool:
        """Return whether a second evaluation at x gives another slope."""
        return self._matters(self._slope(0.0) + self._gap)

    def _has_kink(self, share: float) -> bool:
        """Return whether the slope jumps, about where it has changed by `share` of g.

        Bisection first finds the order of magnitude of that step. Then it follows the
        half in which the slope changes more. A smooth f soon leaves no change to
        follow.
        """
        eps, gap = self._f.eps, self._gap
        low, low_slope, high, high_slope = eps**2, -gap, 1.0, nan
        while high > 2 * low:
            slope = self._slope(h := sqrt(low * high))
            if abs(slope + gap) < share * gap:
                low, low_slope = h, slope
            else:
                high, high_slope = h, slope
        while self._matters(high_slope - low_slope):
            if high - low <= eps**0.75 * high:  # a smooth f cannot bend so sharply
                return self._is_steady_beside(low, high, high_slope - low_slope)
            slope = self._slope(h := (low + high) / 2)
            if abs(slope - low_slope) < abs(high_slope - slope):
                low, low_slope = h, slope
            else:
                high, high_slope = h, slope
        return False

    def _is_steady_beside(self, low: float, high: float, jump: float) -> bool:
        """Return whether the slope hardly changes at some distance from a jump.

        That is so between kinks. The slope of an entropy or of |x|^1.2 changes at every
        distance, and only seems to jump because x is rounded.
        """

        def change(distance: float) -> float:
            end, start = min(high + distance, 1), max(low - distance, 0)
            return self._slope(end) - self._slope(start)

        unit = high - low + self._f.eps
        return any(
            abs(change(2 * count * unit) - change(count * unit)) < _STEADY * abs(jump)
            for count in _DISTANCES
        )
