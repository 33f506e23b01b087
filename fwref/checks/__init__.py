"""Check another solver against the paper, and against this one."""

from fwref.checks.compare import Comparison, compare
from fwref.checks.duality import primal_dual_gaps
from fwref.checks.gradient import check_gradient
from fwref.checks.lmo import check_lmo
from fwref.checks.replay import check_run
from fwref.checks.report import Finding, Report
from fwref.checks.trace_check import check
from fwref.engine import publish

__all__ = [
    "Comparison",
    "Finding",
    "Report",
    "check",
    "check_gradient",
    "check_lmo",
    "check_run",
    "compare",
    "primal_dual_gaps",
]
publish(globals())
