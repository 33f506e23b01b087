"""Read and write the paired values in asv's results, in the format that asv documents.

The manual of asv describes these files under "Developer Docs", as version 2.
"""

import json
import os
import sys
import time
from itertools import product
from math import isnan, nan

from .versions import git

_COLUMNS = ["result", "params", "version", "started_at"]


def _read(path):
    return json.loads(path.read_text(encoding="utf-8"))


class History:
    """The results of one machine. Create it right after an `asv run`."""

    def __init__(self, folder):
        self._benchmarks = _read(folder / "benchmarks.json")
        # Each `asv run` rewrites the file of the machine that it has run as.
        newest = max(folder.glob("*/machine.json"), key=lambda f: f.stat().st_mtime_ns)
        self._folder, machine = newest.parent, _read(newest)
        del machine["version"]
        # asv names an existing environment so, and the page groups its graphs by that.
        self._python = os.path.abspath(sys.executable)
        self._params = machine | {"python": self._python}

    def _files(self, commit):
        """The results of a commit, apart from those in environments that asv made."""
        files = (
            (path, _read(path)) for path in self._folder.glob(f"{commit[:8]}-*.json")
        )
        return {path: file for path, file in files if file["params"] == self._params}

    def _row(self, file, benchmark):
        """The values of a benchmark by their parameters, if its code is the same."""
        cells = file["results"].get(benchmark, [])
        row = dict(zip(file["result_columns"], cells, strict=False))
        if row.get("version") != self._benchmarks[benchmark]["version"]:
            return {}
        return dict(zip(product(*row["params"]), row["result"] or [], strict=False))

    def values(self, commit, cases):
        """Return the recorded value of each of the cases that has one."""
        found = {}
        for file in self._files(commit).values():
            for case in cases:
                value = self._row(file, case.benchmark).get(case.params)
                if value is not None and not isnan(value):
                    found[case] = value
        return found

    def store(self, commit, values):
        """Record values by case. As in asv, None is a failure and NaN a skip."""
        files, own = self._files(commit), self._folder / f"{commit[:8]}-paired.json"
        for case, value in values.items():
            name, listed = case.benchmark, self._benchmarks[case.benchmark]
            # If two files held the benchmark, the page would show their mean.
            path = next((p for p in files if name in files[p]["results"]), own)
            if path not in files:
                files[path] = self._new_file(commit)
            file = files[path]
            known = self._row(file, name) | {case.params: value}
            row = {
                "result": [known.get(each, nan) for each in product(*listed["params"])],
                "params": listed["params"],
                "version": listed["version"],
                "started_at": round(1000 * time.time()),
            }
            file["results"][name] = [row.get(key) for key in file["result_columns"]]
        for path, file in files.items():
            path.write_text(json.dumps(file), encoding="utf-8")

    def _new_file(self, commit):
        return {
            "version": 2,
            "commit_hash": commit,
            "date": 1000 * int(git("show", "--no-patch", "--format=%at", commit)),
            "env_name": "paired",
            "env_vars": {},
            "params": self._params,
            "python": self._python,
            "requirements": {},
            "result_columns": _COLUMNS,
            "results": {},
        }
