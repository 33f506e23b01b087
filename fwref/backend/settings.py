"""Our settings for floating-point errors, and the caller's for the caller's code."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

import numpy as np

_T = TypeVar("_T")
_DEFAULT = {"divide": "warn", "over": "warn", "under": "ignore", "invalid": "warn"}
# What the caller has chosen; None if that is NumPy's default.
_chosen: ContextVar[Any] = ContextVar("chosen", default=None)


@contextmanager
def silenced() -> Iterator[None]:
    """Overflow at a trial point is no news."""
    state = np.geterr()
    if set(state.values()) == {"ignore"}:  # ours already, or all that we would do
        yield
        return
    token = _chosen.set(None if state == _DEFAULT else state)
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        _chosen.reset(token)


def call_user(function: Callable[..., _T], *arguments: Any) -> _T:
    """Call a user's function under the error state that they chose.

    If they chose none it stays silent, since we chose the points to ask about.
    """
    state = _chosen.get()
    if state is None:
        return function(*arguments)
    with np.errstate(**state):
        return function(*arguments)
