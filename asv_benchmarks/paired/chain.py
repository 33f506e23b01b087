"""Link commits by paired comparisons, so that a step in the history is a real change.

A commit's value is its parent's, times their ratio if a change was confirmed. Any other
ratio may be noise, which would add up along the history.
"""

from math import nan

from . import report
from .comparison import compare
from .versions import lineage


def _step(estimate):
    return estimate.ratio if estimate.verdict in ("higher", "lower") else 1.0


class Chain:
    """It adds commits to a `History`, and keeps the comparisons that this took."""

    def __init__(self, history, options):
        self.history, self.options, self.comparisons = history, options, []

    def add(self, commit, cases):
        parent = lineage("--max-count=2", commit)[-1]  # a first commit is its own
        found = self._compare(parent, commit, cases)
        before = found.base_values | self._known(parent, list(found.estimates))
        values = {case: before[case] * _step(e) for case, e in found.estimates.items()}
        self.history.store(parent, before)
        head_alone = []
        for case, (_, answer) in found.not_run.items():
            if "failed" in answer or "skipped" in answer:
                values[case] = None if "failed" in answer else nan
            else:
                head_alone.append(case)
        values |= self._known(commit, head_alone)
        # A benchmark that is new with this commit starts from the commit's own time.
        if new := [case for case in head_alone if case not in values]:
            values |= self._compare(commit, commit, new).base_values
        self.history.store(commit, values)

    def _known(self, commit, cases):
        """Return what the history has for the commit, or implies for it.

        A value that it lacks is taken over from the nearest ancestor that has one, or
        else from the nearest descendant, by a comparison with that commit.
        """
        known = self.history.values(commit, cases)
        pending = [case for case in cases if case not in known]
        ancestors = lineage(commit)[1:]
        descendants = lineage("--all", "--ancestry-path", "--reverse", f"^{commit}")
        for other in *ancestors, *descendants:
            if not (values := self.history.values(other, pending)):
                continue
            power = 1 if other in ancestors else -1
            found = self._compare(*(other, commit)[::power], list(values))
            for case in values.keys() & found.estimates.keys():
                known[case] = values[case] * _step(found.estimates[case]) ** power
            pending = [case for case in pending if case not in values]
        return known

    def _compare(self, base, head, cases):
        for found in self.comparisons:
            done = found.estimates.keys() | found.not_run.keys()
            if (found.base, found.head) == (base, head) and done.issuperset(cases):
                return found
        self.comparisons.append(found := compare(base, head, cases, self.options))
        report.show(found)
        return found
