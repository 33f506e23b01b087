"""Measure commits on the installed backends, and add them to asv's history.

``python -m asv_benchmarks.record [COMMIT ...]``; any further flags go to ``asv run``.
"""

import argparse
import io
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

HERE = Path(__file__).parent


def git(*arguments):
    return subprocess.check_output(["git", *arguments], cwd=HERE.parent)


def asv(*arguments, **environment):
    command = [sys.executable, "-m", "asv", *arguments]
    return subprocess.call(command, cwd=HERE, env=os.environ | environment)


def record(commit, flags):
    """The code comes from the commit, so edits in the working tree are not measured."""
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(git("archive", commit, "fwref"))) as files:
            files.extractall(folder, filter="data")
        # Without the hash, asv saves no result from an existing environment.
        where = "--environment", "existing", "--set-commit-hash", commit
        return asv("run", *where, *flags, ASV_PYTHONPATH=folder)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("commits", nargs="*", default=["HEAD"], metavar="COMMIT")
    parser.add_argument("-b", "--bench", action="append", default=[], metavar="REGEX")
    arguments, flags = parser.parse_known_args()
    flags += [f"--bench={pattern}" for pattern in arguments.bench]
    try:
        names = (f"{commit}^{{commit}}" for commit in arguments.commits)
        commits = [
            git("rev-parse", "--verify", name).decode().strip() for name in names
        ]
    except subprocess.CalledProcessError:
        parser.error(f"not all of {arguments.commits} are commits")
    if not Path("~/.asv-machine.json").expanduser().exists():
        asv("machine", "--yes")
    statuses = [record(commit, flags) for commit in commits]
    sys.exit(max([*statuses, asv("publish")]))


if __name__ == "__main__":
    main()
