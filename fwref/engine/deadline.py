"""The time at which a run must end, for the solvers that it calls and waits for."""

import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from math import inf
from typing import TypeVar

from fwref.engine.errors import Failure

_T = TypeVar("_T")
# A solver may run this many seconds over, so that a run which ends at max_time can
# usually still compute the gap of its last iterate.
_GRACE = 0.5
# On Windows, Ctrl-C does not end a wait, so no single wait may be long.
_LONGEST_WAIT = 0.1
_deadline: ContextVar[float] = ContextVar("deadline", default=inf)


@contextmanager
def until(deadline: float) -> Iterator[None]:
    """Limit the solvers called in this block. The time is that of `perf_counter`."""
    token = _deadline.set(deadline + _GRACE)
    try:
        yield
    finally:
        _deadline.reset(token)


def seconds_left() -> float:
    """Return how long a solver may still run, or end the run if its time is up."""
    left = _deadline.get() - time.perf_counter()
    if left <= 0:
        raise Failure("max_time", "reached max_time inside the LMO")
    return left


def call_interruptibly(solve: Callable[[], _T], cancel: Callable[[], object]) -> _T:
    """Call compiled code so that Ctrl-C and the deadline still take effect.

    Python handles signals only between its own instructions, so `solve` runs in
    another thread while this one waits. `cancel` asks it to stop early.
    """
    outcome: Future[_T] = Future()

    def work() -> None:
        try:
            outcome.set_result(solve())
        except BaseException as error:
            outcome.set_exception(error)

    worker = threading.Thread(target=work, name="fwref solver", daemon=True)
    try:
        worker.start()
        while not outcome.done():
            worker.join(min(_LONGEST_WAIT, seconds_left()))
    except BaseException:
        cancel()
        # The interpreter may be about to exit, which a running solver would crash.
        with suppress(TimeoutError):
            outcome.exception(_GRACE)
        raise
    return outcome.result()
