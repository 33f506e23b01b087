"""Turn a finished replay into a report: its findings, and what it left open."""

from typing import Any

from fwref.checks.replay.printed import RULE, PrintedTrace
from fwref.checks.replay.replay import Replay
from fwref.checks.report import Report
from fwref.checks.trace_check import check

# The rules that are checked step by step, in words, and why a step may leave each open.
_OPEN_RULES = {
    "direction": ("The steps were", "the moves are lost in the iterates' rounding"),
    "largest step": ("gamma_max was", "the iterates leave the weights open"),
    "step size": ("The step sizes were", "the iterates leave the rule's input open"),
}


def summarize(replay: Replay, tol: float | None, step: Any) -> Report:
    """Summarize a finished replay: its findings, and what could not be checked."""
    report = Report(replay.conclude(tol))
    if replay.is_feasibility_open:
        report.skipped["feasibility"] = (
            "Whether x is in the set was not checked, since the LMO alone did not "
            "settle it: supply a set that has contains, or a run from an atom."
        )
    else:
        report.checked.append("feasibility")
    hypothesis, steps = replay.hypotheses[0], replay.t
    counts, n_visible = hypothesis.counts, hypothesis.counts["direction"]
    for rule, (what, why) in _OPEN_RULES.items():
        if rule == "step size" and step == "any":
            continue
        name = hypothesis.rule_name if rule == "step size" else rule
        if counts[rule]:
            report.checked.append(name)
        elif not report.findings:
            what, why = _OPEN_RULES[rule if n_visible else "direction"]
            report.skipped[name] = (
                f"{what} not checked, since {why}: supply all the digits of a run that "
                "starts from an atom, far from the optimum."
            )
        if 0 < counts[rule] < n_visible:
            rest = n_visible - counts[rule]
            report.notes.append(f"{name}: not fully checked on {rest} steps: {why}")
    if all(each.has_open_start for each in replay.hypotheses) and not report.findings:
        report.skipped["away atom"] = (
            "The choice among the active atoms was not fully checked, since x_0 is no "
            "atom and its weights are unknown: supply a run that starts from an atom."
        )
        if found := replay.finding_if_atom:
            report.notes.append(f"if x_0 itself serves as an atom, it fails at {found}")
    if hypothesis.stalls.kept_empty_atom and not report.findings:
        report.skipped["drop step"] = (
            "The removal of emptied atoms was not confirmed, since one of weight 0 "
            "seems to have stayed active: remove such atoms, and supply a run that "
            "repeats no iterate."
        )
    if counts["unidentified"]:
        report.notes.append(
            f"on {counts['unidentified']} steps the atoms could not be named, so only "
            "the quality of the direction was checked"
        )
    if counts["hidden"] and not report.findings:
        why = (
            f"{counts['hidden']} of {steps} steps are too short to check in iterates "
            f"of {replay.noise.printing}"
        )
        if counts["hidden"] > n_visible > 0:
            report.skipped["most steps"] = (
                f"Most steps were not checked, since {why}: supply all the digits, or "
                "only the iterates before the steps become so short."
            )
        else:
            report.notes.append(why)
    report.notes += hypothesis.notes()
    if replay.doubt_about_stop:
        report.skipped["stop"] = replay.doubt_about_stop
    elif tol is not None:
        report.checked.append("stop")
    if not (n_visible or report.findings or replay.starts_at_floor):
        report.checked = []  # feasibility alone is no all-clear
    return report


def add_trace(report: Report, printed: PrintedTrace, **constants: Any) -> None:
    """Check the solver's printed trace too, and add the outcome to the report."""
    if printed.n_compared and report.checked:
        report.checked.append(RULE)
    elif not report.findings:
        report.skipped[RULE] = (
            "The trace was not checked, since none of its columns could be recomputed: "
            "supply the column f, g or gamma for the same steps as the iterates."
        )
    found = check(printed.trace, **constants).findings
    found = [each for each in found if each.rule != "progress"]  # the iterates tell
    if found and not any((f.t or 0) <= (found[0].t or 0) for f in report.findings):
        report.findings.insert(0, found[0])
