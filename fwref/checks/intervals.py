"""Numbers known only to within their printed digits and their rounding.

A rule counts as broken only if no values within these intervals would satisfy it.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np


class Interval:
    """Arrays of values, with a lower and an upper end for each."""

    __array_ufunc__ = None  # so that NumPy leaves ``array * interval`` to us

    def __init__(self, value: Any, low: Any = None, high: Any = None) -> None:
        self.value = np.asarray(value, dtype=np.float64)
        self.low = self.value if low is None else low
        self.high = self.value if high is None else high

    @staticmethod
    def around(value: Any, error: Any) -> Interval:
        """Return the interval value ± error. An infinite value is exact."""
        error = np.where(np.isfinite(value), error, 0.0)
        return Interval(value, value - error, value + error)

    def map(self, increasing: Callable[[Any], Any]) -> Interval:
        """Return the image of the interval under an increasing function."""
        return Interval(*map(increasing, (self.value, self.low, self.high)))

    def __getitem__(self, key: Any) -> Interval:
        return self.map(lambda array: array[key])

    def __add__(self, other: Any) -> Interval:
        return _pairwise(np.add, self, other)

    def __sub__(self, other: Any) -> Interval:
        return self + -1.0 * _interval(other)

    def __rsub__(self, other: Any) -> Interval:
        return _interval(other) - self

    def __mul__(self, other: Any) -> Interval:
        other = _interval(other)
        ends = [a * b for a in (self.low, self.high) for b in (other.low, other.high)]
        return Interval(self.value * other.value, np.min(ends, 0), np.max(ends, 0))

    def __truediv__(self, other: Any) -> Interval:
        """Divide by a quantity that cannot be negative."""
        other = _interval(other)
        low = np.maximum(other.low, 1e-300)
        return self * Interval(1 / other.value, 1 / other.high, 1 / low)

    def __rtruediv__(self, other: Any) -> Interval:
        return _interval(other) / self

    __radd__, __rmul__ = __add__, __mul__


def minimum(a: Any, b: Any) -> Interval:
    """Return the elementwise minimum of two intervals or numbers, as an interval."""
    return _pairwise(np.minimum, a, b)


def maximum(a: Any, b: Any) -> Interval:
    """Return the elementwise maximum of two intervals or numbers, as an interval."""
    return _pairwise(np.maximum, a, b)


def _pairwise(increasing: Callable[[Any, Any], Any], a: Any, b: Any) -> Interval:
    """Apply a function that increases in both arguments to two intervals."""
    a, b = _interval(a), _interval(b)
    ends = (a.value, b.value), (a.low, b.low), (a.high, b.high)
    return Interval(*(increasing(*pair) for pair in ends))


def _interval(value: Any) -> Interval:
    """Return an interval as it is, and a number as an interval of zero width."""
    return value if isinstance(value, Interval) else Interval(value)
