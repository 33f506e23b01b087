"""Hold the counts of this checkout to those in counts.json.

``python -m asv_benchmarks.check_counts`` fails on any change, and ``--update`` writes
the new counts, so that the change shows in a commit. It needs PyTorch.
"""

import argparse
import inspect
import json
import os
import sys
from pathlib import Path

from .catalog import combinations, suites

FILE = Path(__file__).with_name("counts.json")


def measure():
    """Yield the name, value and allowance of each benchmark that has an allowance."""
    for title, suite in suites():
        counts = inspect.getmembers(
            suite, lambda each: getattr(each, "allowance", None)
        )
        if not counts:
            continue
        cache = (suite().setup_cache(),) if hasattr(suite, "setup_cache") else ()
        for case in combinations(suite):
            instance = suite()
            getattr(instance, "setup", lambda *_: None)(*cache, *case)
            for name, count in counts:
                value = round(float(count(instance, *cache, *case)), 6)
                yield (
                    f"{title}.{name}({', '.join(map(str, case))})",
                    value,
                    count.allowance(*case),
                )


def changes(kept, measured):
    """A line for each count that has left its allowance, or that only one side has."""
    found = {name: (value, allowance) for name, value, allowance in measured}
    for name in sorted(kept.keys() | found.keys()):
        if name not in kept or name not in found:
            yield f"{'new' if name in found else 'gone'}: {name}"
        elif abs((value := found[name][0]) - kept[name]) > found[name][1] * kept[name]:
            verb = "ROSE" if value > kept[name] else "fell"
            yield f"{verb}: {name} from {kept[name]:g} to {value:g}"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--update", action="store_true", help="write counts.json")
    arguments = parser.parse_args()
    os.environ.pop("FWREF_DATA", None)  # the file holds generated problems alone
    measured = list(measure())
    lines = list(changes(json.loads(FILE.read_text()), measured))
    print(*lines, f"{len(lines)} of {len(measured)} counts changed", sep="\n")
    if arguments.update:
        counts = {name: value for name, value, _ in measured}
        FILE.write_text(json.dumps(counts, indent=1) + "\n")
    elif lines:
        sys.exit("If that is meant, run this with --update, and commit counts.json.")


if __name__ == "__main__":
    main()
