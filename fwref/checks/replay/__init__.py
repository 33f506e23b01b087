"""Check a run from its iterates: replay each step from the solver's own x_t.

Nothing drifts, since no step starts from a point of ours. What the iterates leave
open, such as a weight or L_t, is carried as a range, and a rule is broken only if no
value in the range meets it.
"""

from fwref.checks.replay.api import check_run

__all__ = ["check_run"]
