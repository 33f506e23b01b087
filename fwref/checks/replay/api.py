"""The entry point `check_run`, which validates its arguments and drives a replay."""

import math
import os
from itertools import chain
from typing import Any

from fwref.checks.evidence import CHECKED_METHODS
from fwref.checks.precision import DTYPES
from fwref.checks.replay.iterates import flat_rows, labelled_points, with_format
from fwref.checks.replay.printed import PrintedTrace
from fwref.checks.replay.problem import HostProblem, known_shape
from fwref.checks.replay.replay import Replay
from fwref.checks.replay.summary import add_trace, advice_on, summarize
from fwref.checks.report import Report
from fwref.engine.errors import Failure, check_choice, check_number
from fwref.engine.solve.methods import METHODS, STEP_RULES, choose_step_rule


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
    printing, rows = with_format(rows, dtype, stored)

    with problem.backend.active():
        printed = None if trace is None else PrintedTrace(trace, delta)
        replay = None
        try:
            x0 = next(rows)
            replay = Replay(problem, printing, x0, algorithm, step, delta, printed)
            for x in rows:
                replay.advance(x)
            report = summarize(replay, tol, step)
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
        add_trace(report, printed, method=method, step=step, delta=delta, dtype=dtype)
    report.unconfirmed, report.strict = tuple(report.skipped), strict
    report.advice = tuple(map(advice_on, report.unconfirmed))
    if step == "any":
        report.skipped["step size"] = "step='any' accepts all"
    if tol is None:
        report.skipped["stop"] = "needs tol"
    return report
