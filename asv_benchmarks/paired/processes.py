"""A pair of live processes, one for each version, and the rounds that they run."""

import io
import json
import os
import queue
import random
import subprocess
import sys
import threading
from dataclasses import astuple
from statistics import median

from ..benchmarks import clock

# A pair repeats a quick benchmark until its calls add up to this many seconds a side,
# which is dozens of the scheduler's time slices. Its ratio is then good to about 2%.
_SECONDS = 0.12
_MOST_ROUNDS = 50
_THREADS = "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"


class NoAnswer(Exception):
    """A process has hung or died."""


class NotRun(Exception):
    """A benchmark has failed or was skipped. `answers` holds what each side said."""

    def __init__(self, answers):
        self.answers = answers


def can_share_core():
    return hasattr(os, "sched_setaffinity") and clock.can_tell_waits()


class Process:
    """A worker in `folder`. With a `core`, it runs on that core alone."""

    def __init__(self, name, folder, core):
        # The working directory and PYTHONPATH come before any installed fwref.
        paths = filter(None, [str(folder), os.environ.get("PYTHONPATH")])
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(paths)}
        # Later pairs reuse what the first has compiled.
        environment.pop("PYTHONDONTWRITEBYTECODE", None)
        if "FWREF_DATA" in environment:
            environment["FWREF_DATA"] = os.path.abspath(environment["FWREF_DATA"])
        if core is not None:
            environment |= dict.fromkeys(_THREADS, "1")
        self.name, self._lines = name, queue.SimpleQueue()
        self._process = subprocess.Popen(
            [sys.executable, "-m", f"{__package__}.worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            bufsize=0,
            cwd=folder,
            env=environment,
        )
        if core is not None:
            os.sched_setaffinity(self._process.pid, {core})
        threading.Thread(target=self._read, daemon=True).start()

    def _read(self):
        with io.BufferedReader(self._process.stdout) as lines:
            for line in lines:
                self._lines.put(line)
        self._lines.put(None)

    def send(self, request):
        try:
            self._process.stdin.write(json.dumps(request).encode() + b"\n")
        except BrokenPipeError:
            raise self._died() from None

    def receive(self, timeout):
        try:
            line = self._lines.get(timeout=timeout)
        except queue.Empty:
            problem = f"did not finish within {timeout:g} s on {self.name}"
            raise NoAnswer(f"{problem}; if it is only slow, raise --timeout") from None
        if line is None:
            raise self._died()
        return json.loads(line)

    def _died(self):
        status = self._process.wait()
        return NoAnswer(f"ended the process of {self.name}, with status {status}")

    def close(self):
        self._process.kill()
        self._process.wait()
        self._process.stdin.close()


class Pair:
    """Two new processes. `sides` holds the name and folder of the base and the head.

    With `shares_core`, both run on one core and start each call together. The scheduler
    then alternates them every few milliseconds, so both meet the same machine.
    Otherwise they take turns at whole calls.
    """

    def __init__(self, sides, shares_core, timeout):
        self.shares_core, self.timeout = shares_core, timeout
        core = random.choice([*os.sched_getaffinity(0)]) if shares_core else None
        self.processes = [Process(*side, core) for side in sides]

    def close(self):
        for process in self.processes:
            process.close()

    def measure(self, case):
        """Return the base's median value, and the median ratio of the head's to it."""
        timeout = max(self.timeout, getattr(case.resolve()[0], "timeout", 0))
        rounds = []
        while len(rounds) < _MOST_ROUNDS and sum(map(max, rounds)) < _SECONDS:
            try:
                self._ask(["setup", *astuple(case)], timeout)
                answers = self._ask(["call", self.shares_core], timeout)
            except NoAnswer as error:
                raise NoAnswer(f"{case} {error}") from None
            # A call that imports a module is slow, and the next one will not be.
            if not any(answer["has_imported"] for answer in answers):
                rounds.append([answer["value"] for answer in answers])
            if rounds and not case.is_time:  # it has repeated its own work
                break
        return median(a for a, _ in rounds), median(b / a for a, b in rounds)

    def _ask(self, request, timeout):
        order, answers = random.sample(self.processes, 2), {}
        for together in [order] if self.shares_core else [order[:1], order[1:]]:
            for process in together:
                process.send(request)
            for process in together:
                answers[process] = process.receive(timeout)
        answers = [answers[process] for process in self.processes]
        if any("failed" in answer or "skipped" in answer for answer in answers):
            raise NotRun(answers)
        return answers
