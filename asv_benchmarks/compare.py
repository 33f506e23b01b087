"""Time the benchmarks of two commits together, and name the regressions.

``python -m asv_benchmarks.compare BASE [HEAD]`` exits with 1 if HEAD is slower.
Otherwise it exits with 2 if some benchmark could not be compared.
"""

import argparse
import sys

from . import catalog
from .paired import report
from .paired.comparison import add_options, compare
from .paired.processes import NoAnswer
from .paired.versions import WORKING_TREE, commit_of


def main():
    parser = argparse.ArgumentParser(
        prog="python -m asv_benchmarks.compare", description=__doc__.splitlines()[0]
    )
    parser.add_argument("base", metavar="BASE", help="a commit")
    parser.add_argument(
        "head", metavar="HEAD", nargs="?", help="a commit (default: the working tree)"
    )
    add_options(parser)
    options = parser.parse_intermixed_args()
    try:
        base = commit_of(options.base)
        head = WORKING_TREE if options.head is None else commit_of(options.head)
        timed = [case for case in catalog.cases() if case.is_paired]
        cases = catalog.select(timed, options.bench or catalog.HEADLINE)
        found = compare(base, head, cases, options)
    except (ValueError, NoAnswer) as error:
        parser.exit(2, f"Nothing was compared: {error}\n")
    report.show(found)
    if found.regressions():
        sys.exit(1)
    sys.exit(2 if found.one_sided() or not found.estimates else 0)


if __name__ == "__main__":
    main()
