"""NumPy's floating-point warnings: off for fwref, and the user's for their code."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

import numpy as np

_T = TypeVar("_T")
_DEFAULT = {"divide": "warn", "over": "warn", "under": "ignore", "invalid": "warn"}
# The caller's ``np.geterr()``; None if that is NumPy's default.
_user_errstate: ContextVar[Any] = ContextVar("user_errstate", default=None)


@contextmanager
def silenced() -> Iterator[None]:
    """Turn off NumPy's floating-point warnings, since trial points may overflow."""
    state = np.geterr()
    if set(state.values()) == {"ignore"}:  # nothing to do, as in a nested call
        yield
        return
    token = _user_errstate.set(None if state == _DEFAULT else state)
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        _user_errstate.reset(token)


def call_user(function: Callable[..., _T], *arguments: Any) -> _T:
    """Call a user's function under the ``np.errstate`` that they had set.

    If they set none, warnings stay off: it was we who chose the points to evaluate.
    """
    state = _user_errstate.get()
    if state is None:
        return function(*arguments)
    with np.errstate(**state):
        return function(*arguments)
