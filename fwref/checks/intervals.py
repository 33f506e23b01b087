"""Numbers known only to within their printed digits and their rounding.

A rule counts as broken only if no values within these intervals would satisfy it.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from fwref.checks.tolerances import TINY


class Interval:
    """A value or an array of values, with a lower and an upper end for each."""

    __array_ufunc__ = None  # so that NumPy leaves ``array * interval`` to us

    def __init__(self, value: Any, low: Any = None, high: Any = None) -> None:
        self.value: Any = np.float64(value)
        self.low: Any = self.value if low is None else low
        self.high: Any = self.value if high is None else high

    @staticmethod
    def around(value: Any, error: Any) -> Interval:
        """Return the interval value ± error, for a finite error."""
        return Interval(value, value - error, value + error)

    @staticmethod
    def between(low: Any, high: Any) -> Interval:
        """Return the interval with these ends. Its value is their mean."""
        return Interval((low + high) / 2, low, high)

    @property
    def error(self) -> Any:
        """How far the upper end lies above the value."""
        return self.high - self.value

    def map(self, increasing: Callable[[Any], Any]) -> Interval:
        """Return the image of the interval under an increasing function."""
        return Interval(*map(increasing, (self.value, self.low, self.high)))

    def where(self, is_known: np.ndarray) -> Interval:
        """Return these intervals where they are known, and NaN elsewhere."""
        return self.map(lambda array: np.where(is_known, array, np.nan))

    def __getitem__(self, key: Any) -> Interval:
        return self.map(lambda array: array[key])

    def __add__(self, other: Any) -> Interval:
        b = as_interval(other)
        return Interval(self.value + b.value, self.low + b.low, self.high + b.high)

    def __sub__(self, other: Any) -> Interval:
        b = as_interval(other)
        return Interval(self.value - b.value, self.low - b.high, self.high - b.low)

    def __rsub__(self, other: Any) -> Interval:
        return as_interval(other) - self

    def __mul__(self, other: Any) -> Interval:
        if isinstance(other, float) and other > 0:  # most products are this quick
            return Interval(self.value * other, self.low * other, self.high * other)
        other = as_interval(other)
        ends = [a * b for a in (self.low, self.high) for b in (other.low, other.high)]
        low, high = reduce(np.minimum, ends), reduce(np.maximum, ends)
        return Interval(self.value * other.value, low, high)

    def __truediv__(self, other: Any) -> Interval:
        """Divide by a quantity that cannot be negative."""
        if not isinstance(other, Interval):
            return self * (1 / np.float64(other))
        low = np.maximum(other.low, TINY)
        return self * Interval(1 / other.value, np.divide(1, other.high), 1 / low)

    def __rtruediv__(self, other: Any) -> Interval:
        return as_interval(other) / self

    __radd__, __rmul__ = __add__, __mul__


def minimum(a: Any, b: Any) -> Interval:
    """Return the elementwise minimum of two intervals or numbers, as an interval."""
    return _pairwise(np.minimum, a, b)


def maximum(a: Any, b: Any) -> Interval:
    """Return the elementwise maximum of two intervals or numbers, as an interval."""
    return _pairwise(np.maximum, a, b)


def _pairwise(increasing: Callable[[Any, Any], Any], a: Any, b: Any) -> Interval:
    """Apply a function that increases in both arguments to two intervals."""
    a, b = as_interval(a), as_interval(b)
    return Interval(
        *map(increasing, (a.value, a.low, a.high), (b.value, b.low, b.high))
    )


def as_interval(value: Any) -> Interval:
    """Return an interval as it is, and a number as an interval of zero width."""
    return value if isinstance(value, Interval) else Interval(value)
