"""A small repository with our commands, a stand-in for fwref, and one benchmark.

The benchmark reads a clock that only the stand-in advances, so no test is timed.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
BENCHMARKS = """
import fwref


class Steps:
    params, param_names = ["fw", "away"], ["method"]

    def timer(self):
        return fwref.clock[0]

    def setup(self, method):
        if method not in fwref.COSTS:
            raise NotImplementedError(f"this commit has no {method}")

    def track_count(self, method):
        return 7

    def time_step(self, method):
        print("what a benchmark prints must do no harm")
        fwref.clock[0] += eval(fwref.COSTS[method])
"""


class Repository:
    def __init__(self, folder):
        self.folder, benchmarks = folder, folder / "asv_benchmarks" / "benchmarks"
        skip = shutil.ignore_patterns("benchmarks", "peers", ".asv", "__pycache__")
        shutil.copytree(ROOT / "asv_benchmarks", benchmarks.parent, ignore=skip)
        benchmarks.mkdir()
        for name in "__init__.py", "clock.py":
            shutil.copy(ROOT / "asv_benchmarks" / "benchmarks" / name, benchmarks)
        (benchmarks / "steps.py").write_text(BENCHMARKS)
        (folder / "fwref").mkdir()
        self.git("init", "--initial-branch=main")

    def git(self, *arguments):
        who = "-c", "user.name=Test", "-c", "user.email=test@example.org"
        command = ["git", *who, "-c", "commit.gpgsign=false", *arguments]
        return subprocess.check_output(command, cwd=self.folder, text=True).strip()

    def edit(self, **costs):
        """Each cost is an expression for the seconds that a method's step takes."""
        costs = {method: str(cost) for method, cost in costs.items()}
        code = f"clock, COSTS = [0.0], {costs}\n"
        (self.folder / "fwref" / "__init__.py").write_text(code)

    def commit(self, **costs):
        self.edit(**costs)
        self.git("add", "fwref")
        self.git("commit", "--allow-empty", "--message", "Change the costs")
        return self.git("rev-parse", "HEAD")

    def run(self, command, *arguments):
        # PYTHONPATH leads to the real fwref, and asv keeps its machine file under HOME.
        environment = {"PYTHONPATH": str(ROOT), "HOME": str(self.folder)}
        return subprocess.run(
            [sys.executable, "-m", f"asv_benchmarks.{command}", *arguments],
            cwd=self.folder,
            env=os.environ | environment,
            capture_output=True,
            text=True,
        )


@pytest.fixture
def repository(tmp_path):
    if not shutil.which("git"):
        pytest.skip("needs git")
    return Repository(tmp_path)
