"""Measure benchmarks in new pairs of processes, until each has a verdict."""

import sys
from contextlib import closing
from dataclasses import dataclass, field
from statistics import median

from .processes import NotRun, Pair, can_share_core
from .statistics import FIRST_PAIRS, estimates
from .versions import label, unpacked

# Starting a pair takes seconds, and a benchmark that is still unclear after this many
# has mostly changed by about the threshold.
_MOST_PAIRS = 6
# Whole calls in turn are some three times as noisy, so they need more pairs.
_MOST_PAIRS_IN_TURN = 20


@dataclass
class Comparison:
    """What was found. Each dictionary is keyed by the cases of the catalog."""

    base: str | None
    head: str | None
    estimates: dict = field(default_factory=dict)
    base_values: dict = field(default_factory=dict)
    # The answers of the base and of the head, if either failed or skipped.
    not_run: dict = field(default_factory=dict)

    def regressions(self):
        """A ratio of two times is none, since it also rises when one of them falls."""
        found = self.estimates.items()
        return [case for case, e in found if case.is_time and e.verdict == "higher"]

    def failures(self):
        found = self.not_run.items()
        return [case for case, both in found if any("failed" in each for each in both)]

    def one_sided(self):
        """The cases that were not compared, apart from those that both sides skip."""
        found = self.not_run.items()
        return [case for case, both in found if any("skipped" not in a for a in both)]


def add_options(parser):
    """Add the arguments that `compare` and `record` share."""
    parser.add_argument(
        "-b",
        "--bench",
        action="append",
        metavar="REGEX",
        help="run the benchmarks whose name and parameters match; '.' matches all",
    )
    parser.add_argument(
        "--in-turn",
        action="store_true",
        help="let the two processes take turns at whole calls, on all cores and by "
        "wall time, as a GPU or several threads need",
    )
    parser.add_argument(
        "--timeout",
        type=float,
        default=60,
        metavar="SECONDS",
        help="the longest that one call may take (default: %(default)s)",
    )


def compare(base, head, cases, options):
    """Return the `Comparison` of two commits, with the parsed `add_options`."""
    if not 0 < options.timeout < float("inf"):
        raise ValueError("--timeout must be a positive number of seconds")
    shares_core = can_share_core() and not options.in_turn
    found, measured, unclear = Comparison(base, head), {}, cases
    with unpacked(base) as old, unpacked(head) as new:
        sides = (f"the base, {label(base)}", old), (f"the head, {label(head)}", new)
        for count in range(
            1, 1 + (_MOST_PAIRS if shares_core else _MOST_PAIRS_IN_TURN)
        ):
            if not unclear:
                break
            print(f"Pair {count} of processes: {len(unclear)} to run", file=sys.stderr)
            with closing(Pair(sides, shares_core, options.timeout)) as pair:
                for case in unclear:
                    try:
                        measured.setdefault(case, []).append(pair.measure(case))
                    except NotRun as error:
                        found.not_run[case] = error.answers
                        del measured[case]
            unclear = list(measured)
            if count >= FIRST_PAIRS:
                found.estimates = estimates(
                    {case: [r for _, r in pairs] for case, pairs in measured.items()}
                )
                unclear = [
                    c for c in unclear if found.estimates[c].verdict == "unclear"
                ]
    for case, pairs in measured.items():
        found.base_values[case] = median(value for value, _ in pairs)
    return found
