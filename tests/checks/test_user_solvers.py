"""check_run on small solvers with problems of their own, right and with mistakes."""

import numpy as np
import pytest

import fwref
from tests.checks.test_replay_mistakes import problem
from tests.support import loops, user_solvers
from tests.support.user_solvers import MISTAKES


@pytest.mark.parametrize("solver", MISTAKES)
def test_a_right_solver_passes(solver, seeds):
    for seed in seeds(1, 5):
        report = solver(seed, None).check()
        assert str(report).startswith("PASSED\n"), (seed, str(report))


@pytest.mark.parametrize(
    ("solver", "mistake"),
    [(each, name) for each in MISTAKES for name in MISTAKES[each]],
)
def test_each_mistake_is_found(solver, mistake):
    # A run need not meet its solver's mistake, so several are tried.
    assert any(solver(seed, mistake).check().findings for seed in range(12))


@pytest.mark.parametrize("seed", [3, 6])
def test_an_atom_that_a_search_all_but_emptied_may_be_removed(seed):
    assert user_solvers.box_qp(seed, None).check().passed


def test_a_run_that_only_an_unknown_active_set_explains_is_not_confirmed():
    report = user_solvers.blended_cube(0, "local step to s").check()
    assert report.unconfirmed == ("away atom",)
    assert any("serves as an atom, it fails at t =" in note for note in report.notes)


@pytest.mark.parametrize("method", ["away", "blended"])
def test_the_unknown_atoms_of_the_start_still_call_for_a_step_away(method):
    # Whichever vertices make up x_0, they stay active, and one is as bad as x_0 is.
    fun, box, lmo, [(vertex, _)] = problem(2)
    x0 = (vertex + 2 * lmo(np.ones_like(vertex))) / 3
    xs = loops.loop(fun, lmo, [(x0, 1.0)], "fw", loops.exact, 15)
    report = fwref.check_run(fun, box, xs, method=method, jac=True, step="any")
    assert "is steeper" in report.findings[0].cause


def test_a_run_whose_steps_are_mostly_lost_in_its_digits_is_not_confirmed():
    fun, ball, lmo, start = problem(0)
    xs = loops.loop(fun, lmo, start, "fw", loops.open_loop(2, 2), 60)
    rows = np.round(xs, 3)
    report = fwref.check_run(fun, ball, rows, method="fw", jac=True, step="open_loop")
    assert report.unconfirmed == ("most steps",)
