"""The time at which a run must end, for its inner loops and the solvers they call."""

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
# It is set only while a step is under way. The start and the final certificate of a run
# need their evaluations, however late they come.
_step_deadline: ContextVar[float] = ContextVar("step deadline", default=inf)


class OutOfTime(BaseException):
    """It breaks off a step. Like Ctrl-C, it passes through a user's ``except``."""


@contextmanager
def until(deadline: float) -> Iterator[None]:
    """Limit the work in this block. The time is that of `perf_counter`."""
    token = _deadline.set(deadline)
    try:
        yield
    finally:
        _deadline.reset(token)


def in_time(step: Callable[[], _T]) -> _T:
    """Do the work of a step, and raise `Failure` if the deadline breaks it off."""
    if (deadline := _deadline.get()) == inf:
        return step()
    token = _step_deadline.set(deadline)
    try:
        check_time()
        return step()
    except OutOfTime:
        raise Failure("max_time", "reached max_time during a step") from None
    finally:
        _step_deadline.reset(token)


def check_time() -> None:
    """Raise `OutOfTime` if a step is late. Whoever catches it may finish the step."""
    if (deadline := _step_deadline.get()) < inf and time.perf_counter() >= deadline:
        _step_deadline.set(inf)
        raise OutOfTime


def seconds_left() -> float:
    """Return how long a solver may still run, or end the run if its time is up."""
    check_time()
    left = _deadline.get() + _GRACE - time.perf_counter()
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
