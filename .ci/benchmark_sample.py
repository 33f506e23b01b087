"""Print a pattern for asv, which takes each value of each parameter at least once.

All combinations would take many minutes. The counts are left out, since
`asv_benchmarks.check_counts` runs them in full. Run this from the top of a clone.
"""

import re
import sys

sys.path.insert(0, "")

from asv_benchmarks.catalog import Case, cases, combinations


def is_sampled(case: Case) -> bool:
    """Return whether a case is one of the sample."""
    suite, method, _ = case.resolve()
    if hasattr(getattr(suite, method), "allowance"):
        return False
    # Sample k takes the k-th value of each parameter, and goes round the shorter lists.
    columns = zip(*combinations(suite), strict=True)
    axes = [list(dict.fromkeys(map(repr, column))) for column in columns]
    return any(
        case.params == tuple(axis[k % len(axis)] for axis in axes)
        for k in range(max(map(len, axes), default=1))
    )


names = (re.escape(str(case)) for case in cases() if is_sampled(case))
sys.stdout.write("|".join(f"^{name}$" for name in names))
