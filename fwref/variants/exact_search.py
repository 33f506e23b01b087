"""Exact line-search."""

from dataclasses import dataclass
from functools import cache
from math import inf, isfinite, nan

from fwref.algorithms.backtracking import give_up_if_too_short
from fwref.algorithms.interface import Failure, Smooth, Vector


@dataclass
class ExactSearch:
    """The γ in [0, γ_max] where the slope of f along d vanishes, by Brent's method.

    Slopes locate it to twice as many digits as values of f would. For a non-convex f
    it is a stationary point no higher than x.
    """

    def __call__(
        self,
        f: Smooth,
        d: Vector,
        x: Vector,
        g: float,
        L: float,
        gamma_max: float,
    ) -> tuple[float, float]:
        """Return γ_t, and NaN for L."""
        from scipy.optimize import brentq  # slow to import

        @cache
        def slope(gamma: float) -> float:
            """Return f's slope at step γ, or inf if f is undefined or past a hill."""
            if gamma == 0:
                return -g
            y = x + gamma * d
            if not (isfinite(f(y)) and f.is_finite(y)):
                return inf
            value = f.slope_change(x, gamma, d) - g
            beyond_a_hill = value <= 0 and f(y) > f(x) + f.rounding
            return inf if beyond_a_hill else value

        eps = f.eps
        low, high = 0.0, 1.0 if gamma_max == inf else gamma_max
        while slope(high) < 0 and gamma_max == inf:
            low, high = high, 4 * high
            if high > eps**-3:
                raise Failure("unbounded", "f falls without end along an atom")
        if slope(high) <= 0:
            return high, nan
        # Brent's method needs finite slopes at both ends, so bisect until it has them.
        while True:
            middle = (low + high) / 2
            if slope(high) < inf:
                middle = brentq(
                    slope, low, high, xtol=1e-300, rtol=eps**0.5, disp=False
                )
                if slope(middle) < inf and f(x + middle * d) <= f(x) + f.rounding:
                    return middle, nan
                low, middle = 0.0, middle / 2  # that root is no good: look nearer x
            if high - low <= eps * high:
                return low, nan
            if slope(middle) < 0:
                low = middle
            else:
                give_up_if_too_short(f, middle)
                high = middle
