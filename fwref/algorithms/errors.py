"""A run that cannot go on, and the check of a parameter."""

from typing import Any


class Failure(RuntimeError):
    """A run cannot go on. `fwref.minimize` reports it in the result's status."""

    def __init__(self, status: str, message: str) -> None:
        super().__init__(message)
        self.status = status

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.status, str(self))


class SearchFailure(Failure):
    """A line search has rejected every step that could move x."""


def check_number(name: str, value: Any, interval: str) -> float:
    """Return `value` as a float, if it lies in `interval`, such as ``"(0, 1]"``."""
    problem = f"{name} must be a number in {interval}, got {value!r}"
    if isinstance(value, str | bytes | bool):
        raise TypeError(problem)
    try:
        number = float(value)
    except (TypeError, ValueError):
        raise TypeError(problem) from None
    low, high = (float(end) for end in interval[1:-1].split(","))
    above = number >= low if interval[0] == "[" else number > low
    below = number <= high if interval[-1] == "]" else number < high
    if not (above and below):
        raise ValueError(problem)
    return number
