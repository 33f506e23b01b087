"""The entry point `check_run`, and the report that it makes of a replay."""

import math
import os
from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np

from fwref.checks.evidence import CHECKED_METHODS
from fwref.checks.precision import DTYPES, NumberFormat
from fwref.checks.replay.iterates import flat_rows, labelled_points
from fwref.checks.replay.printed import RULE, PrintedTrace
from fwref.checks.replay.problem import HostProblem, known_shape
from fwref.checks.replay.replay import Replay
from fwref.checks.report import Report
from fwref.checks.trace_check import check
from fwref.engine.errors import Failure, check_choice, check_number
from fwref.engine.solve.methods import METHODS, STEP_RULES, choose_step_rule

# The digits and the dtype are inferred from the first rows. Early iterates are often
# round, so it may take many; but they are held in memory, so only about 2 MB of them.
# However long the rows are, a few are read.
_SAMPLE_ROWS, _SAMPLE_NUMBERS, _FEWEST_ROWS = 64, 2**18, 4
# The rules that are checked step by step, in words, and why a step may leave each open.
_OPEN_RULES = {
    "direction": ("The steps were", "the moves are lost in the iterates' rounding"),
    "largest step": ("gamma_max was", "the iterates leave the weights open"),
    "step size": ("The step sizes were", "the iterates leave the rule's input open"),
}


def check_run(
    fun: Any,
    domain: Any,
    iterates: Any,
    *,
    method: str,
    jac: Any = None,
    step: Any = "backtracking",
    tol: float | None = None,
    delta: float = 1.0,
    trace: Any = None,
    dtype: str | None = None,
    strict: bool = False,
) -> Report:
    """Check a solver's iterates against the paper, and say where it first left it.

    Each step is recomputed from the solver's own x_t. The choices that the paper leaves
    open are all accepted, and the printed digits are told from the numbers.

    Parameters
    ----------
    fun, domain, jac
        The problem, as for `minimize`. They are trusted, so do not pass the gradient or
        the LMO that is under test.
    iterates : array, iterable or path-like
        x_0, x_1, and so on, with none left out. A file is a ``.npy`` array, or a table
        with a row for each iterate, which may begin with its number. An iterate may be
        flat, a matrix, or sparse.
    method : {"fw", "away", "pairwise", "mp", "blended"}
        The algorithm that the solver says it runs.
    step : str or callable, optional
        Its step rule, as for `minimize`: a name, or a rule with its constants, such as
        ``Backtracking(eta=0.5, tau=3)``. With ``"any"``, γ need only lie in
        (0, γ_max].
    tol : float, optional
        The gap that it claims for its last iterate.
    delta : float, optional
        The quality δ that it claims for its choice of atoms. For ``"blended"``, 0.5
        also admits a local step that gains half of the gap.
    trace : Trace, mapping, data frame or path-like, optional
        The numbers that it printed, which are then checked too.
    dtype : {"float64", "float32"}, optional
        What it computed in. By default the iterates tell.
    strict : bool, optional
        Whether to fail a run that would pass only in part, because the iterates leave a
        rule open. Use it in automated tests.

    Returns
    -------
    Report
        Its `unconfirmed` lists the rules that the iterates leave open, such as a `tol`
        below their rounding. Its `notes` count the steps that could not be checked.

    Examples
    --------
    >>> import fwref
    >>> f = fwref.LeastSquares([[1, 2, 0], [0, 1, 3], [2, 0, 1]], [1, 2, 3])
    >>> ball = fwref.L1Ball(2)
    >>> xs = [state.x for state in fwref.iterate(f, ball, method="away")]
    >>> fwref.check_run(f, ball, xs, method="away", tol=1e-8).passed
    True
    >>> fwref.check_run(f, ball, xs, method="fw").findings[0].rule
    'direction'
    """
    algorithm = METHODS[check_choice("method", method, CHECKED_METHODS)]
    delta = check_number("delta", delta, "(0, 1]")
    tol = None if tol is None else check_number("tol", tol, "[0, inf)")
    if dtype is not None:
        check_choice("dtype", dtype, DTYPES)
    if isinstance(step, str):
        check_choice("step", step, [*STEP_RULES, "any"])
    if step != "any":
        choose_step_rule(step, algorithm)
    shape = known_shape(fun, domain)
    points = labelled_points(iterates, math.prod(shape) if shape else None)
    if (first := next(points, None)) is None:
        raise ValueError("iterates has no row 0: it needs x_0 and x_1 at least")
    problem = HostProblem(fun, domain, jac, first, algorithm.span)
    rows = flat_rows(chain([first], points), problem.shape)
    stored = str(getattr(first[1], "dtype", ""))
    if isinstance(iterates, str | os.PathLike) and stored == "float64":
        stored = ""  # since text is read as float64, whatever wrote it
    printing, rows = _with_format(rows, dtype, stored)

    with problem.backend.active():
        printed = None if trace is None else PrintedTrace(trace, delta)
        replay = None
        try:
            x0 = next(rows)
            replay = Replay(problem, printing, x0, algorithm, step, delta, printed)
            for x in rows:
                replay.advance(x)
            report = _report(replay, tol, step)
        except (Failure, ValueError) as error:
            found = replay.findings if replay else []
            if isinstance(error, ValueError) and not found:
                raise
            before = f". Before that:\n{found[0]}" if found else ""
            raise ValueError(f"{error}{before}") from None
    is_long_list = isinstance(iterates, list | tuple) and len(iterates) > 2
    if report.passed and is_long_list and all(x is iterates[0] for x in iterates):
        report.checked = []
        report.notes.append("all rows alias one array, so no step shows: use x.copy()")
    if printed is not None:
        _add_trace(report, printed, method=method, step=step, delta=delta, dtype=dtype)
    report.unconfirmed, report.strict = tuple(report.skipped), strict
    if step == "any":
        report.skipped["step size"] = "step='any' accepts all"
    if tol is None:
        report.skipped["stop"] = "needs tol"
    return report


def _with_format(
    rows: Iterator[np.ndarray], dtype: str | None, stored: str
) -> tuple[NumberFormat, Iterator[np.ndarray]]:
    """Infer the iterates' precision from the first rows; return it and all rows.

    `dtype` is the one that the user declared, and `stored` that of the arrays, or "".
    An error in reading a row is put off until the iterator reaches that row.
    """
    dtype = dtype or ("float32" if stored.endswith("float32") else None)
    head, errors, has_all_rows = [next(rows)], [], False
    try:
        for row in rows:
            head.append(row)
            if len(head) > _FEWEST_ROWS + _SAMPLE_NUMBERS // max(
                row.size, _SAMPLE_ROWS
            ):
                break
            is_due = len(head) % _SAMPLE_ROWS == 0
            if is_due and str(NumberFormat.of(row, None, False)) == "float64":
                break  # no later row can show more
        else:
            has_all_rows = True
    except ValueError as error:
        errors.append(error)
    if len(head) < 2 and has_all_rows:
        raise ValueError("iterates has no row 1: it needs x_0 and x_1 at least")

    def all_rows() -> Iterator[np.ndarray]:
        yield from head
        if errors:
            raise errors[0]
        yield from rows

    # In text or in lists, the rows after a sample of short numbers may be rounded.
    may_be_exact = has_all_rows or stored.endswith(DTYPES)
    return NumberFormat.of(np.array(head), dtype, may_be_exact), all_rows()


def _report(replay: Replay, tol: float | None, step: Any) -> Report:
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


def _add_trace(report: Report, printed: PrintedTrace, **constants: Any) -> None:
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
