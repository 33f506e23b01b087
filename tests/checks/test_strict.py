"""A pass in part says what to supply, and a strict check makes it a failure."""

import pickle
import re
from functools import partial

import numpy as np
import pytest

import fwref
from tests.checks.test_real_solvers import BALL, FUN, LMO, START, check, halved_run
from tests.checks.test_scalar_rules import ours
from tests.support import loops, user_solvers
from tests.support.loops import loop
from tests.support.problems import distance_to

OPEN_LOOP = loop(FUN, LMO, START, "fw", loops.open_loop(2, 2), 60)


def in_float32():
    check, xs = halved_run()
    return partial(check, np.float32(xs))


def from_the_middle():
    run = user_solvers.blended_cube(0, "local step to s")
    return partial(fwref.check_run, *run[:3], jac=True, **run.options)


def with_an_oracle_alone():
    rng, plans = np.random.default_rng(0), fwref.Birkhoff()
    fun, x0 = (
        distance_to(rng.random((30, 30))),
        plans.project(rng.random((30, 30)) / 30),
    )
    xs = loop(fun, plans.lmo, [(x0, 1.0)], "fw", loops.short(1), 5)
    return partial(
        fwref.check_run, fun, plans.lmo, xs, method="fw", jac=True, step="any"
    )


def with_an_empty_atom():
    xs = loop(FUN, LMO, START, "pairwise", loops.adaptive(), 30)
    t = next(t for t, x in enumerate(xs) if abs(x @ START[0][0]) < 1e-12)
    return partial(check, [*xs[: t + 1], *xs[t:]], "pairwise")


def from_the_optimum():
    best = fwref.minimize(FUN, BALL, START[0][0], jac=True, tol=1e-14).x
    return partial(check, [best, best.copy()])


def without(column, step):
    columns = {name: each for name, each in ours(step=step).items() if name != column}
    return partial(fwref.check, columns, step=step)


IN_PART = {
    "stop": in_float32,
    "away atom": from_the_middle,
    "feasibility": with_an_oracle_alone,
    "drop step": with_an_empty_atom,
    "direction": from_the_optimum,
    "most steps": lambda: partial(check, np.round(OPEN_LOOP, 3), step="open_loop"),
    "printed numbers": lambda: partial(
        check, OPEN_LOOP, step="open_loop", trace={"n_checks": [1] * 60}
    ),
    "Lipschitz estimate": lambda: without("n_checks", "backtracking"),
    "sufficient decrease": lambda: without("f", "dunn"),
    "step-size formula": lambda: without(None, "exact"),
}


@pytest.mark.parametrize("rule", IN_PART)
def test_a_pass_in_part_says_what_to_supply_and_is_no_strict_pass(rule):
    run = IN_PART[rule]()
    lenient, strict = run(), run(strict=True)
    assert (lenient.passed, strict.passed, bool(strict)) == (True, False, False)
    assert lenient.unconfirmed == strict.unconfirmed
    assert lenient.unconfirmed[0] == rule
    for report, verdict in (lenient, "PASSED IN PART"), (strict, "FAILED"):
        first, second = str(report).splitlines()[:2]
        assert first.startswith(f"{verdict}: could not confirm {rule}")
        assert second.strip() == report.advice[0]
        assert len(report.advice) == len(report.unconfirmed)
        for sentence in report.advice:
            assert re.fullmatch(r"[^.]* not fully checked: supply [^.]*\.", sentence)


def test_a_rule_that_was_not_asked_for_does_not_fail_a_strict_check():
    report = check(OPEN_LOOP, step="any", strict=True)
    assert set(report.skipped) == {"step size", "stop"}
    assert str(report).startswith("PASSED\n")
    report = fwref.check(ours(), strict=True)
    assert "Theorem 1" in report.skipped
    assert str(report).startswith("PASSED\n")


def test_a_report_saved_without_the_attribute_strict_is_lenient():
    report = in_float32()()
    del report.strict, report.advice
    assert pickle.loads(pickle.dumps(report)).passed
