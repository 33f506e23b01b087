"""Standstills, gaps, other step rules, counters and columns in memory."""

import numpy as np
import pytest

import fwref
from fwref.cli import main
from tests.support.plain_solver import COLUMNS, l1_atoms, solve, write
from tests.support.problems import PAPER_METHODS, classification, objective_pair

A, Y = classification(seed=2)
F, PLAIN = objective_pair("squares", A, Y)
FORMS = ["%.17g", "%.6g", "%.6f"]
STEPS = ["backtracking", "beck", "fixed", "open_loop", "exact", "dunn"]


def run(method, fun=PLAIN, steps=100):
    with np.errstate(all="ignore"):
        rows = solve(fun, l1_atoms(12, 2.0), 3, method, steps)[1]
    return dict(zip(COLUMNS, rows.T, strict=True))


def ours(method="fw", step="backtracking", steps=60):
    """A run of fwref, without the settings that would tell how it was made."""
    trace = fwref.minimize(
        F, fwref.L1Ball(2), method=method, step=step, max_iter=steps, tol=0, trace=True
    ).trace
    return {name: trace[name] for name in (*COLUMNS, "gap")}


def printed(columns, form, rows=slice(None)):
    return {
        name: np.array([float(form % value) for value in values[rows]])
        for name, values in columns.items()
    }


def rules(report):
    return [finding.rule for finding in report.findings]


def scaled(factor):
    return lambda x: (PLAIN(x)[0], factor * PLAIN(x)[1])


def frozen(weight):
    """From step 5 on, the away atom has this weight and is never dropped."""
    columns = run("pairwise")
    for name in "f", "g", "d_norm2", "lipschitz":
        columns[name][5:] = columns[name][5]
    columns["lipschitz"][5:], columns["n_checks"][5:] = columns["lipschitz"][4], 1
    columns["gamma"][5:] = columns["gamma_max"][5:] = weight
    return columns


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("weight", [0.0, 1e-17])
@pytest.mark.parametrize("every", [1, 5])
def test_a_run_stuck_at_an_empty_atom_fails(form, weight, every):
    report = fwref.check(printed(frozen(weight), form, slice(None, None, every)))
    assert (report.findings[0].rule, report.findings[0].t) == ("progress", 5)
    assert "no weight" in report.findings[0].cause


def test_a_standstill_shows_in_f_and_g_alone():
    assert rules(fwref.check({name: frozen(0)[name] for name in "fg"})) == ["progress"]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("factor", [2, 5])
@pytest.mark.parametrize("method", PAPER_METHODS)
def test_a_search_that_runs_away_fails(method, factor, form):
    wrong = printed(run(method, scaled(factor)), form)
    assert "progress" in rules(fwref.check(wrong))
    for pair in (run(method), wrong), (wrong, run(method)):
        found = fwref.compare(*pair)
        assert (found.verdict, found.t, found.quantity) == ("different", 0, "g")


@pytest.mark.parametrize("method", PAPER_METHODS)
def test_compare_calls_a_stale_gradient_different(method):
    first = []

    def stale(x):
        first.append(PLAIN(x)[1])
        return PLAIN(x)[0], first[min(len(first) - 1, 4)]

    wrong = printed(run(method, stale, 30), "%.6g")
    assert fwref.compare(run(method), wrong).verdict == "different"
    assert fwref.compare(wrong, run(method)).verdict == "different"


@pytest.mark.parametrize("method", PAPER_METHODS)
@pytest.mark.parametrize("factor", [-1, 1e-6, 0.1])
def test_a_gap_that_is_too_small_fails(method, factor):
    columns = ours(method)
    assert fwref.check(columns, method=method, convex=True)
    columns["gap"] *= factor
    assert "range of the gap" in rules(fwref.check(columns, method=method))


def test_a_gap_must_cover_what_f_goes_on_to_lose():
    right = ours()
    columns = {"f": right["f"], "gap": right["gap"] * 1e-6}
    assert rules(fwref.check(columns, convex=True)) == ["certificate"]
    assert rules(fwref.check(columns, convex=True, f_star=0.0)) == ["certificate"]
    assert "--convex" in str(fwref.check(columns))


def test_the_gap_of_the_last_point_is_checked(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("t,f,gap,gamma\n0,3.512,2.713,0.5\n1,2.524,0.001,\n")
    assert fwref.check(path, convex=True, f_star=2.524)
    assert rules(fwref.check(path, convex=True, f_star=1.9)) == ["certificate"]


@pytest.mark.parametrize("rows", [slice(None), slice(9, None, 10)])
@pytest.mark.parametrize("method", ["fw", "away", "pairwise"])
@pytest.mark.parametrize("step", STEPS)
def test_each_step_rule_is_held_to_its_formula(step, method, rows):
    columns = printed(ours(method, step), "%.6g", rows)
    known = {"step": step, "method": method, "L": F.lipschitz()}
    assert fwref.check(columns, convex=True, **known)
    if step == "exact" and rows.step:
        return  # its bounds need steps that f can measure
    columns["gamma"] *= 0.1 if step == "exact" else 0.7
    assert "step-size formula" in rules(fwref.check(columns, **known))


def test_a_step_object_brings_its_constants():
    rule = fwref.Backtracking(eta=0.5, tau=3.0)
    assert fwref.check(ours(step=rule), step=rule)
    assert not fwref.check(ours(step=rule))
    assert not fwref.check(ours(), step="beck")
    columns = ours(step=fwref.FixedStep(7.0))
    assert not fwref.check(columns, step=fwref.FixedStep(8.0))
    del columns["lipschitz"]
    assert fwref.check(columns, step=fwref.FixedStep(7.0))
    assert fwref.check(columns, step="fixed")
    with pytest.raises(ValueError, match="step must be one of"):
        fwref.check(columns, step="armijo")


@pytest.mark.parametrize("blank", ["", "NaN", "NA", "0"])
@pytest.mark.parametrize("first", [0, 1])
def test_open_loop_from_the_command_line(tmp_path, capsys, blank, first):
    c = ours(step="open_loop")
    rows = zip(c["t"] + first, c["f"], c["gamma"], strict=True)
    lines = [f"{t},{f:g},{gamma:g},{blank},{blank}\n" for t, f, gamma in rows]
    path = tmp_path / "a.csv"
    path.write_text("t,f,gamma,lipschitz,n_checks\n" + "".join(lines))
    assert main(["check", str(path), "--step", "open_loop"]) == 0
    assert "--iterates" in capsys.readouterr().out
    assert main(["check", str(path)]) == 1
    assert "--step open_loop" in capsys.readouterr().out


def test_a_start_that_is_no_vertex_allows_more_drops():
    f = fwref.Quadratic(np.eye(40), np.r_[np.zeros(32), np.linspace(5, 8, 8)])
    trace = fwref.minimize(
        f, fwref.Simplex(), np.full(40, 1 / 40), method="away", trace=True
    ).trace
    columns = {name: trace[name] for name in COLUMNS}
    assert (columns["gamma"] == columns["gamma_max"])[:3].all()
    assert "n_atoms" in fwref.check(columns, method="away").skipped["bad steps"]
    assert fwref.check(columns, method="away", n_atoms=40)
    assert "bad steps" in rules(fwref.check(columns, method="away", n_atoms=2))


@pytest.mark.parametrize("name", ["iter", "Iteration", "k", "step", "n_iter", "it"])
def test_the_counter_may_have_another_name(tmp_path, name):
    columns = printed(run("away"), "%.6g", slice(None, None, 10))
    path = write(tmp_path / "a.csv", np.array([*columns.values()]).T)
    path.write_text(name + path.read_text()[1:])
    columns[name] = columns.pop("t")
    for source in path, columns:
        assert fwref.check(source)
        assert fwref.compare(run("away"), source).verdict == "same"
    del columns[name]
    assert "add a column t" in str(fwref.check(columns))


def test_a_step_size_is_not_taken_for_a_counter():
    columns = run("fw")
    columns["step"] = columns["gamma"]
    del columns["t"]
    assert "Lipschitz estimate" in fwref.check(columns).checked


def test_a_data_frame_is_checked():
    frame = pytest.importorskip("pandas").DataFrame(run("away")).assign(note="x")
    assert fwref.check(frame)
    assert fwref.check(frame.rename(columns={"t": "iter"}).set_index("iter")[::10])
    assert fwref.compare(frame, run("away")).verdict == "same"
    frame.loc[4, "gamma"] *= 0.9
    assert fwref.check(frame).findings[0].t == 4


def test_one_more_f_than_steps_is_the_final_f():
    assert fwref.check({"f": [3.01, 2.02, 1.53], "gamma": [0.5, 0.2]})
    assert not fwref.check({"f": [3.01, 2.02, 2.53], "gamma": [0.5, 0.2]})


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"x": [1]}, "trace needs some of the columns"),
        ({"f": [1, 2], "g": [1]}, "one length"),
        ({"f": [1, "oops"]}, "column 'f' must be a vector"),
        ({"f": 1.0}, "column 'f' must be a vector"),
        ({"t": [0, 0.5], "f": [2, 1]}, "row 1: column 't' holds 0.5"),
        ({"iter": [0, 1, 0], "f": [3, 2, 1]}, "row 2: column 't' must grow"),
        ([1.0, 2.0], "trace must be a Trace, a path"),
    ],
)
def test_bad_columns_are_named(columns, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fwref.check(columns)
