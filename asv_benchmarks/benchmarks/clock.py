"""A clock that leaves out the time that the machine gives to other processes.

CPU time alone would miss a sleep or a wait for a lock. Wall time alone would count
every other process. So this is CPU time plus the time for which the process blocked.
"""

import time
from contextlib import suppress
from pathlib import Path

_THREADS = Path("/proc/self/task")


def _waiting():
    """The seconds for which our threads have waited for a core, and their blockings."""
    import resource  # Windows has none

    nanoseconds = 0
    for thread in _THREADS.iterdir():
        with suppress(OSError):  # the thread has ended
            nanoseconds += int((thread / "schedstat").read_text().split()[1])
    return nanoseconds / 1e9, resource.getrusage(resource.RUSAGE_SELF).ru_nvcsw


def _reading():
    """Wall time less the waits for a core, and the count of blockings."""
    # If we lose the core between the readings, they do not belong together.
    for _ in range(10):
        before, wall, after = _waiting(), time.perf_counter(), _waiting()
        if before == after:
            break
    return wall - after[0], after[1]


def can_tell_waits():
    """Linux reports how long a thread has waited for a core."""
    return Path("/proc/self/schedstat").exists()


def wall_seconds(work, timer=time.perf_counter):
    started = timer()
    work()
    return timer() - started


def own_seconds(work):
    """The time that `work()` would take on a core of its own."""
    if not can_tell_waits():
        return wall_seconds(work)
    wall_before, blockings_before = _reading()
    cpu = wall_seconds(work, time.process_time)
    wall, blockings = _reading()
    # CPU time is the steadier, since it also leaves out what a hypervisor takes.
    return cpu if blockings == blockings_before else max(cpu, wall - wall_before)
