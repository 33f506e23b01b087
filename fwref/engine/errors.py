"""What can go wrong: bad arguments, missing extras, and runs that cannot go on."""

import importlib
import math
import operator
from collections.abc import Collection
from types import ModuleType
from typing import Any

from fwref.algorithms.backtracking import check_number as check_number
from fwref.algorithms.interface import Failure as Failure

NEEDS_A_BOUND = (
    "Frank-Wolfe needs a bounded set, because each step heads for an extreme point. "
    "Choose a bound a few times larger than the solution can be. If the answer lies "
    "strictly within it, the bound changed nothing; otherwise widen it and solve again"
)


def as_integer(value: Any) -> int:
    """Return an integer of any library as an int. Raise TypeError for a bool too."""
    if getattr(value, "shape", None) == () and hasattr(value, "item"):
        value = value.item()  # a scalar on a device may have no __index__
    if isinstance(value, bool):
        raise TypeError
    return operator.index(value)


def check_count(name: str, value: Any, least: int) -> int:
    """Return `value` as an int, if it is a whole number of at least `least`."""
    problem = f"{name} must be an integer of at least {least}, got {value!r}"
    if isinstance(value, float) and math.isfinite(value) and value.is_integer():
        value = int(value)  # people write 1e6
    try:
        count = as_integer(value)
    except TypeError:
        raise TypeError(problem) from None
    if count < least:
        raise ValueError(problem)
    return count


def check_shape(name: str, shape: Any) -> tuple[int, ...]:
    """Return `shape`, which may be one number, as a tuple of positive integers."""
    sides = shape if isinstance(shape, tuple | list) else [shape]
    return tuple(check_count(name, side, 1) for side in sides)


def check_choice(name: str, value: Any, choices: Collection[str]) -> str:
    """Return `value`, if it is one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(map(repr, choices))
        raise ValueError(f"{name} must be one of {listed}, got {value!r}")
    return value


def is_ours(kind: type) -> bool:
    """Return whether a class is fwref's, and not a user's."""
    return kind.__module__.partition(".")[0] == "fwref"


def is_overridden(part: object, name: str) -> bool:
    """Whether a user's subclass or instance has replaced a method of one of ours."""
    if name in getattr(part, "__dict__", ()):
        return True
    owner = next((kind for kind in type(part).__mro__ if name in vars(kind)), None)
    return owner is not None and not is_ours(owner)


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional library, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {module.split('.')[0]}, from fwref's '{extra}' extra: "
            f'in the fwref folder, run pip install ".[{extra}]"'
        ) from error
