"""Turn a finished replay into a report: its findings, and what it left open."""

from typing import Any

from fwref.checks.replay.printed import RULE, PrintedTrace
from fwref.checks.replay.replay import Replay
from fwref.checks.report import Report
from fwref.checks.trace_check import check

_FULL_RUN = "all the digits of a run that starts from an atom, far from the optimum"
# For each rule that may stay open: what was not checked, and what to supply.
_ADVICE = {
    "feasibility": ("Whether x is in the set", "a set that has contains"),
    "direction": ("The direction of the steps", _FULL_RUN),
    "largest step": ("The limit gamma_max", _FULL_RUN),
    "line search": ("The size of the steps", _FULL_RUN),
    "step size": ("The size of the steps", _FULL_RUN),
    "away atom": (
        "The choice among the active atoms",
        "a run that starts from an atom",
    ),
    "drop step": ("The removal of emptied atoms", "a run that repeats no iterate"),
    "most steps": ("Most of the run", "more digits, or only its longer first steps"),
    "stop": ("The last gap", "all the digits and the solver's dtype, or a larger tol"),
    RULE: ("The trace", "its column f, g or gamma for the same steps as the iterates"),
}


def advice_on(rule: str) -> str:
    """Say in one sentence what an unconfirmed rule is about, and what to supply."""
    return "{} was not fully checked: supply {}.".format(*_ADVICE[rule])


def summarize(replay: Replay, tol: float | None, step: Any) -> Report:
    """Summarize a finished replay: its findings, and what could not be checked."""
    report = Report(replay.conclude(tol))
    if replay.is_feasibility_open:
        report.skipped["feasibility"] = (
            "the LMO alone did not settle whether x is in the set"
        )
    else:
        report.checked.append("feasibility")
    hypothesis, steps = replay.hypotheses[0], replay.t
    counts, n_visible = hypothesis.counts, hypothesis.counts["direction"]
    skip_reasons = {
        "direction": "the moves are lost in the rounding of the iterates",
        "largest step": "the iterates leave the weights open",
        "step size": "the iterates leave its input open",
    }
    if step == "any":
        del skip_reasons["step size"]
    for rule, why in skip_reasons.items():
        name = hypothesis.rule_name if rule == "step size" else rule
        if counts[rule]:
            report.checked.append(name)
        elif not report.findings:
            report.skipped[name] = why if n_visible else skip_reasons["direction"]
        if 0 < counts[rule] < n_visible:
            rest = n_visible - counts[rule]
            report.notes.append(f"{name}: not fully checked on {rest} steps: {why}")
    if all(each.has_open_start for each in replay.hypotheses) and not report.findings:
        report.skipped["away atom"] = (
            "x_0 is no atom and its weights are unknown, so a wrong choice among the "
            "active atoms may pass: start from an atom"
        )
        if found := replay.finding_if_atom:
            report.notes.append(f"if x_0 itself serves as an atom, it fails at {found}")
    if hypothesis.stalls.kept_empty_atom and not report.findings:
        report.skipped["drop step"] = "an atom of weight 0 seems to have stayed active"
    if counts["unidentified"]:
        report.notes.append(
            f"on {counts['unidentified']} steps the atoms could not be named, so only "
            "the quality of the direction was checked"
        )
    if counts["hidden"] and not report.findings:
        why = (
            f"{counts['hidden']} of {steps} steps are too short to check, in iterates "
            f"of {replay.noise.printing}"
        )
        if counts["hidden"] > n_visible > 0:
            report.skipped["most steps"] = why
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
        report.skipped[RULE] = "no column could be recomputed"
    found = check(printed.trace, **constants).findings
    found = [each for each in found if each.rule != "progress"]  # the iterates tell
    if found and not any((f.t or 0) <= (found[0].t or 0) for f in report.findings):
        report.findings.insert(0, found[0])
