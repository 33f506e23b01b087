"""Measure commits against their parents, and add them to asv's history.

``python -m asv_benchmarks.record [COMMIT ...]``; any further flags go to ``asv run``,
which measures the counts and the memory.
"""

import argparse
import os
import re
import subprocess
import sys
from pathlib import Path

from . import catalog
from .paired import report
from .paired.chain import Chain
from .paired.comparison import add_options
from .paired.history import History
from .paired.processes import NoAnswer
from .paired.versions import commit_of, lineage, unpacked

HERE = Path(__file__).parent


def asv(*arguments, **environment):
    command = [sys.executable, "-m", "asv", *arguments]
    return subprocess.call(command, cwd=HERE, env=os.environ | environment)


def asv_run(commit, patterns, flags):
    """The code comes from the commit, so edits in the working tree are not measured."""
    with unpacked(commit) as folder:
        # Without the hash, asv saves no result from an existing environment.
        where = "--environment", "existing", "--set-commit-hash", commit
        which = (f"--bench={pattern}" for pattern in patterns)
        return asv("run", *where, *which, *flags, ASV_PYTHONPATH=str(folder))


def chosen_cases(patterns):
    """Return the cases that are measured in pairs, and those that are left to asv."""
    cases = catalog.cases()
    chosen = catalog.select(cases, patterns or catalog.HEADLINE)
    unpaired = [case for case in (chosen if patterns else cases) if not case.is_paired]
    return [case for case in chosen if case.is_paired], unpaired


def record(options, flags):
    """Record the commits, oldest first. Return whether every benchmark worked."""
    commits = sorted({*map(commit_of, options.commits)}, key=lambda c: len(lineage(c)))
    paired, unpaired = chosen_cases(options.bench)
    if not Path("~/.asv-machine.json").expanduser().exists():
        asv("machine", "--yes")
    if asv_run(commits[-1], ["just-discover"], flags):
        raise ValueError("asv could not list the benchmarks")
    chain, statuses = Chain(History(HERE / ".asv" / "results"), options), []
    for commit in commits:
        if paired:
            chain.add(commit, paired)
        if unpaired:
            names = [f"^{re.escape(str(case))}$" for case in unpaired]
            statuses.append(asv_run(commit, names, flags))
    statuses.append(asv("publish"))
    for found in chain.comparisons:
        lines = *report.regressions(found), *report.omissions(found)
        print(*lines, report.conclusion(found), sep="\n")
    return not any(statuses) and not any(c.failures() for c in chain.comparisons)


def main():
    parser = argparse.ArgumentParser(
        prog="python -m asv_benchmarks.record", description=__doc__.splitlines()[0]
    )
    parser.add_argument("commits", nargs="*", default=["HEAD"], metavar="COMMIT")
    add_options(parser)
    try:
        has_worked = record(*parser.parse_known_args())
    except (ValueError, NoAnswer) as error:
        parser.exit(2, f"The recording has stopped: {error}\n")
    if not has_worked:
        parser.exit(2, "Some benchmarks failed, as the output above says.\n")


if __name__ == "__main__":
    main()
