"""The paper's f, on plain arrays."""

from collections.abc import Callable
from math import inf, isfinite, nan
from typing import Any

from array_api_compat import array_namespace, is_numpy_array

from .interface import Vector, inner

# The rounding error of f, in units of the last place. A value of f comes from a chain
# of operations, each of which adds up to half a unit.
ULPS_OF_VALUE = 32


class Function:
    """The paper's f. It remembers two points: the iterate and the last trial.

    Parameters
    ----------
    fun : callable
        ``fun(x)`` returns f(x) and its gradient.

    Attributes
    ----------
    eps : float
        The machine epsilon of x, from the first evaluation on.
    rounding : float
        How far apart two values of f must be for their order to be trusted.
    """

    def __init__(self, fun: Callable[[Vector], tuple[Any, Vector]]) -> None:
        self._fun, self.eps, self.rounding = fun, nan, 0.0
        self._lowest = inf
        # Up to two triples (x, f, gradient), with the one that was used last in front.
        self._known: list[tuple[Vector, float, Vector]] = []

    def __call__(self, x: Vector) -> float:
        """Return f(x)."""
        return self._evaluate(x)[1]

    def gradient(self, x: Vector) -> Vector:
        """Return ∇f(x), in an array that must not be changed."""
        return self._evaluate(x)[2]

    def is_finite(self, x: Vector) -> bool:
        """Return whether both f and its gradient are finite at x."""
        _, value, gradient = self._evaluate(x)
        return isfinite(value) and isfinite(inner(gradient, x))

    def slope_change(self, x: Vector, gamma: float, d: Vector) -> float:
        """Return ⟨∇f(x + γd) − ∇f(x), d⟩."""
        before = self.gradient(x)
        return inner(self.gradient(x + gamma * d) - before, d)

    def _evaluate(self, x: Vector) -> tuple[Vector, float, Vector]:
        if not self._known:
            self._xp, self._has_bytes = array_namespace(x), is_numpy_array(x)
            self.eps = float(self._xp.finfo(x.dtype).eps)
        # Points are told by value, since an array may change. Bytes compare fastest.
        key = x.tobytes() if self._has_bytes else 1.0 * x
        for known in self._known:
            if known[0] == key if self._has_bytes else self._xp.all(known[0] == key):
                if known is not self._known[0]:
                    self._known.reverse()
                return known
        # Multiplying by 1 makes a copy, in case `fun` changes or reuses an array.
        value, gradient = self._fun(1.0 * x)
        value = float(value)
        self._known = [(key, value, 1.0 * gradient), *self._known[:1]]
        # As f falls, its largest size is at the first value or at the lowest.
        if -inf < value < self._lowest:
            self._lowest = value
            self.rounding = max(self.rounding, ULPS_OF_VALUE * self.eps * abs(value))
        return self._known[0]
