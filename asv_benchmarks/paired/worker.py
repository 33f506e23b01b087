"""The process that runs benchmarks on the fwref of its working directory.

It reads one request a line, in JSON, and answers each with a line.
"""

import gc
import json
import os
import sys
import traceback
from functools import cache, partial
from pathlib import Path

from ..benchmarks import clock
from ..catalog import Case


@cache
def _cached(suite):
    return (suite().setup_cache(),) if hasattr(suite, "setup_cache") else ()


def _require_own_fwref(folder):
    """An installed fwref could supply a module that this version lacks."""
    for name, module in list(sys.modules.items()):
        file = vars(module).get("__file__") if name.split(".")[0] == "fwref" else None
        if file and folder not in Path(file).resolve().parents:
            raise ImportError(f"{name} came from {file}, not from this version")


class Worker:
    def __init__(self):
        self.folder, self.modules_checked = Path.cwd(), 0

    def setup(self, benchmark, index, params):
        self.case = Case(benchmark, index, tuple(params))
        suite, method, params = self.case.resolve()
        self.suite, self.arguments = suite(), (*_cached(suite), *params)
        self.work = partial(getattr(self.suite, method), *self.arguments)
        self._call_if_defined("setup")
        return {}

    def call(self, shares_core):
        modules = len(sys.modules)
        gc.disable()  # as asv does
        try:
            value = self._value(shares_core)
        finally:
            gc.enable()
        has_imported = len(sys.modules) > modules
        self._call_if_defined("teardown")
        if self.modules_checked != len(sys.modules):
            _require_own_fwref(self.folder)
            self.modules_checked = len(sys.modules)
        if not 0 < value < float("inf"):
            raise ValueError(f"it gave {value}, which is no positive number")
        return {"value": value, "has_imported": has_imported}

    def _value(self, shares_core):
        if not self.case.is_time:
            return float(self.work())
        if hasattr(self.suite, "timer"):
            return clock.wall_seconds(self.work, self.suite.timer)
        return (clock.own_seconds if shares_core else clock.wall_seconds)(self.work)

    def _call_if_defined(self, name):
        if hasattr(self.suite, name):
            getattr(self.suite, name)(*self.arguments)


def main():
    # Whatever a benchmark prints goes to stderr, and so stays out of the answers.
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    worker = Worker()
    for line in sys.stdin:
        action, *arguments = json.loads(line)
        try:
            answer = getattr(worker, action)(*arguments)
        except Exception as error:
            # As in asv, only `setup` can skip a benchmark.
            if action == "setup" and isinstance(error, NotImplementedError):
                answer = {"skipped": str(error)}
            else:
                place = traceback.extract_tb(error.__traceback__)[-1]
                file = place.filename.removeprefix(f"{worker.folder}{os.sep}")
                cause = f"{type(error).__name__}: {error}"
                answer = {"failed": f"{cause} ({file}, line {place.lineno})"}
        print(json.dumps(answer), file=answers, flush=True)


if __name__ == "__main__":
    main()
