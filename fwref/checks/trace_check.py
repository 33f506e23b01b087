"""Hold a trace to every rule that its columns and the known constants allow."""

from collections.abc import Iterator
from operator import attrgetter

import numpy as np

from fwref.algorithms.interface import StepSize
from fwref.checks import gaps, lines, progress, theorems
from fwref.checks.claims import Claim, Missing, Skip
from fwref.checks.evidence import CONSTANTS, Evidence
from fwref.checks.report import Finding, Report
from fwref.engine.solve.trace import TraceLike

_RULES = lines.RULES | gaps.RULES | progress.RULES | theorems.RULES
# Whoever checks a trace expects these rules to be checked. The others are optional.
_OF_THE_STEP_RULE = "Lipschitz estimate", "step-size formula", "sufficient decrease"
_LIMITS_NOTE = (
    "A trace of scalars cannot show a wrong direction, wrong weights or a wrong "
    "gradient; check_run (fwref check --iterates) finds those from the iterates."
)
_NO_COUNTER_NOTE = (
    "The rows were taken for consecutive steps. If some are left out, add a column t."
)
_METHODS_WITH_OTHER_STEPS = "projected", "factored", "lazy", "block", "stochastic"


def check(
    trace: TraceLike,
    *,
    method: str | None = None,
    step: str | StepSize | None = None,
    eta: float | None = None,
    tau: float | None = None,
    delta: float | None = None,
    first_lipschitz: float | None = None,
    L: float | None = None,
    mu: float | None = None,
    convex: bool | None = None,
    diameter: float | None = None,
    width: float | None = None,
    level_radius: float | None = None,
    n_atoms: int | None = None,
    f_star: float | None = None,
    dtype: str | None = None,
    strict: bool = False,
) -> Report:
    """Check a run, from any program, against the paper's lines and theorems.

    What is not given comes from the trace's settings. A rule that lacks a column or
    a constant is skipped, and listed. Scalars cannot show a wrong direction, wrong
    weights or most wrong gradients: `check_run` finds those.

    Parameters
    ----------
    trace : Trace, path-like, dict of columns or data frame
    method : {"fw", "away", "pairwise", "mp"}, optional
    step : str, Backtracking or FixedStep, optional
        The step rule: a name as for `minimize`, or ``"custom"`` for one that promises
        nothing. An object brings its constants. By default ``"backtracking"``.
    eta, tau, delta : float, optional
        η, τ and δ; by default 0.9, 2 and 1.
    first_lipschitz : float, optional
        L₋₁.
    L, mu : float, optional
        The gradient's Lipschitz constant, and f's strong convexity.
    convex : bool, optional
        Whether f is convex. A positive `mu` implies it.
    diameter, width : float, optional
        The atoms' diameter and pyramidal width. For ``"mp"``, the diameter and the
        minimal directional width of the atoms together with their negatives.
    level_radius : float, optional
        For ``"mp"``: the largest atomic norm of x − x* where f(x) ≤ f(x_0).
    n_atoms : int, optional
        The number of atoms.
    f_star : float, optional
        The least value of f, to all its digits.
    dtype : {"float64", "float32"}, optional
        What the program computed in. By default the numbers tell.
    strict : bool, optional
        Whether to fail a run that would pass only in part, because its step rule cannot
        be checked without another column or constant.

    Returns
    -------
    Report

    Examples
    --------
    >>> import fwref
    >>> f = fwref.LeastSquares([[1, 2, 0], [0, 1, 3], [2, 0, 1]], [1, 2, 3])
    >>> trace = fwref.minimize(f, fwref.L1Ball(1), method="away", trace=True).trace
    >>> fwref.check(trace, L=f.lipschitz()).passed
    True
    >>> trace["gamma"][2] *= 1.01
    >>> finding = fwref.check(trace).findings[0]
    >>> finding.t, finding.rule
    (2, 'step-size formula')
    """
    constants = {name: value for name, value in locals().items() if name in CONSTANTS}
    report = Report()
    with np.errstate(all="ignore"):
        evidence = Evidence(trace, constants)
        if not len(evidence.trace):
            return Report(skipped={"every rule": "the trace has no steps"})
        report.findings += _not_finite(evidence)
        rules, method = _RULES, evidence.trace.settings.get("method")
        # A corrective pass with no sufficient decrease test was made by Wolfe's method.
        is_unsearched = "n_checks" in evidence and 0 in evidence["n_checks"]
        if method in _METHODS_WITH_OTHER_STEPS or (
            method == "corrective" and is_unsearched
        ):
            why = f"{method} steps are not the paper's"
            report.skipped = dict.fromkeys(_RULES, why)
            rules = {} if evidence.step == "open_loop" else {"descent": _descent}
        for name, rule in rules.items():
            try:
                claims = [claim for claim in rule(evidence) if claim.applies()]
                if not claims:
                    raise Skip("no row allows it")
            except Skip as reason:
                report.skipped[name] = str(reason)
                if isinstance(reason, Missing) and name in _OF_THE_STEP_RULE:
                    report.unconfirmed += (name,)
                    report.advice += (
                        f"The step rule {evidence.step} was not fully checked: supply "
                        f"{reason.what}.",
                    )
                continue
            report.checked.append(name)
            if broken := [
                f for each in claims if (f := each.finding(name, evidence.t))
            ]:
                report.findings.append(min(broken, key=attrgetter("t")))
        report.findings.sort(key=attrgetter("t"))
        report.notes += _notes(evidence, report.passed)
    report.strict = strict
    return report


def _descent(run: Evidence) -> Iterator[Claim]:
    """Claim that f never rises, the only rule for methods outside the paper."""
    yield Claim("a descent method", "f[t+1] <= f", run["f_next"], run["f"])


def _notes(run: Evidence, passed: bool) -> list[str]:
    """Return the hints and caveats to print below the verdict on a trace."""
    notes = [*lines.notes(run), *gaps.notes(run)]
    if passed:
        return [*notes, *progress.notes(run), _LIMITS_NOTE]
    return notes if "t" in run.trace.columns else [*notes, _NO_COUNTER_NOTE]


def _not_finite(run: Evidence) -> Iterator[Finding]:
    """Yield findings for NaN and infinity in a trace, which no inequality catches.

    γ_max may be +∞, and a step rule that keeps no Lipschitz estimate may leave that
    whole column NaN.
    """
    rule, source = "finite numbers", "Algorithm 1"
    may_lack_L = run.step != "backtracking" or "step" in run.trace.settings
    for name in run.printing_errors:
        values = run.trace[name]
        is_bad = ~np.isfinite(values) & ~((name == "gamma_max") & (values > 0))
        if is_bad.any() and not (name == "lipschitz" and may_lack_L and is_bad.all()):
            t, value = int(run.t[is_bad][0]), float(values[is_bad][0])
            count = int(is_bad.sum())
            yield Finding(rule, source, t, f"{name} < inf", value, np.inf, count)
    final_f = float(run.trace.settings.get("final_f", 0.0))
    if not np.isfinite(final_f):
        yield Finding(rule, source, int(run.t[-1]), "f[t+1] < inf", final_f, np.inf)
