import json
from pathlib import Path

import numpy as np
import pytest

import fwref
from fwref.checks.conformance import CASES, Case
from fwref.cli import main
from tests.support import loops
from tests.support.forms import table_text
from tests.support.plain_solver import l1_atoms, solve, write
from tests.support.problems import classification, objective_pair


@pytest.fixture(scope="module")
def cases(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cases")
    assert main(["conformance", str(folder)]) == 0
    return folder


def solve_from_files(folder, mistake=None):
    Q, c = (np.loadtxt(folder / f"{name}.csv", delimiter=",") for name in "Qc")
    method = json.loads((folder / "settings.json").read_text())["constants"]["method"]
    steps = len(fwref.Trace.load(folder / "trace.csv"))
    fun = lambda x: (x @ Q @ x / 2 + c @ x, Q @ x + c)  # noqa: E731
    return str(
        write(folder / "mine.csv", solve(fun, np.eye(8), 0, method, steps, mistake)[1])
    )


@pytest.mark.parametrize(
    "name",
    [n for n in CASES if isinstance(CASES[n], Case) and CASES[n].method != "blended"],
)
def test_another_solver_conforms_from_the_files_alone(cases, name, capsys):
    mine, settings = solve_from_files(cases / name), str(cases / name / "settings.json")
    assert main(["check", mine, "--settings", settings]) == 0
    assert main(["compare", str(cases / name / "trace.csv"), mine]) == 0
    assert "Theorem 2" in capsys.readouterr().out.split("skipped")[0]


@pytest.mark.slow
def test_a_mistake_exits_with_1_and_can_be_drawn(cases, capsys):
    folder = cases / "away-strongly-convex"
    mine = solve_from_files(folder, "stale gamma")
    assert main(["check", mine]) == 1
    assert "step-size formula (Algorithm 2, line 7)" in capsys.readouterr().out
    flags = [
        "--plot",
        str(folder / "both.svg"),
        "--settings",
        str(folder / "settings.json"),
    ]
    assert main(["compare", str(folder / "trace.csv"), mine, *flags]) == 1
    assert "Theorem 3" in (folder / "both.svg").read_text()


def test_the_set_has_drop_and_swap_steps_and_the_optima_are_reached():
    assert {"drop", "swap"} <= set(CASES["pairwise-drop-and-swap"].trace()["kind"])
    for case in CASES.values():
        if (constants := case.constants())["convex"]:
            result = case.run()
            reach = 1e-4 if result.success else 10 * result.gap
            assert 0 <= result.fun - constants["f_star"] <= reach


def test_a_negative_constant_with_an_exponent(cases):
    assert (
        main(["check", str(cases / "fw-convex" / "trace.csv"), "--f-star", "-1e3"]) == 0
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_the_reference_iterates_pass(cases, name):
    iterates, trace = (str(cases / name / f"{n}.csv") for n in ("iterates", "trace"))
    assert main(["check", "--iterates", iterates, "--trace", trace]) == 0
    assert main(["check", trace, "--iterates", iterates]) == 0
    assert main(["check", str(cases / name), "--iterates", iterates, "--tau", "9"]) == 1


def test_the_released_folder_is_written_as_it_was_and_still_opens(cases):
    released = Path(__file__).parents[1] / "data" / "conformance"
    folder = cases / "pairwise-drop-and-swap"
    for name in "Q.csv", "c.csv", "x0.csv":
        assert (released / name).read_text() == (folder / name).read_text()
    traces = [fwref.Trace.load(each / "trace.csv") for each in (released, folder)]
    assert traces[0].columns == traces[1].columns
    assert fwref.compare(released / "trace.csv", folder / "trace.csv").verdict == "same"
    flags = ["--iterates", str(folder / "iterates.csv")]
    assert main(["check", str(released), *flags]) == 0


def test_a_data_flag_without_a_data_file_gets_a_note(cases, capsys):
    iterates = str(cases / "fw-l1-logistic" / "iterates.csv")
    assert main(["check", "--iterates", iterates, "--intercept", "--drop", "a"]) == 0
    assert "ignored without a data file: --intercept, --drop" in capsys.readouterr().out


def test_the_dtype_flag_applies_to_iterates(cases, capsys):
    iterates = cases / "away-strongly-convex" / "iterates.csv"
    f, x = (
        CASES["away-strongly-convex"].objective(),
        np.loadtxt(iterates, delimiter=",")[-1],
    )
    tol = 0.99 * (f.gradient(x) @ x - f.gradient(x).min())
    command = ["check", "--iterates", str(iterates), "--tol", str(tol)]
    assert main(command) == 1
    assert main([*command, "--dtype", "float32"]) == 0
    assert "PASSED IN PART" in capsys.readouterr().out
    assert main([*command, "--dtype", "float32", "--strict"]) == 1
    assert capsys.readouterr().out.startswith("FAILED: could not confirm stop")
    assert main([*command[:3], "--strict"]) == 0


def test_the_strict_flag_applies_to_a_trace(cases, tmp_path, capsys):
    (path := tmp_path / "f.csv").write_text("t,f\n0,3.512\n1,2.524\n")
    assert main(["check", str(path)]) == 0
    assert main(["check", str(path), "--strict"]) == 1
    assert "supply the column" in capsys.readouterr().out
    assert main(["check", str(cases / "fw-convex" / "trace.csv"), "--strict"]) == 0


def test_iterates_with_the_data_flags_of_solve(tmp_path, capsys):
    A, y = classification()
    data, iterates = tmp_path / "data.csv", tmp_path / "mine.csv"
    data.write_text(table_text(A, y))
    fun = objective_pair("logistic", A, y, l2=1 / len(y))[1]
    np.savetxt(iterates, solve(fun, l1_atoms(12, 2), 0, "away", 9)[0], "%.6g")
    command = ["check", str(data), "--iterates", str(iterates), "--radius", "2"]
    assert main(command) == 2
    assert "--method is needed" in capsys.readouterr().err
    assert main([*command, "--method", "away"]) == 0
    assert main([*command, "--method", "away", "--tol", "1e-6"]) == 1
    assert main([*command, "--method", "away", "--step", "exact"]) == 1
    assert main([*command, "--method", "away", "--loss", "squared"]) == 1
    assert main(["check", "--iterates", str(iterates)]) == 2
    assert "the problem is unknown" in capsys.readouterr().err


@pytest.mark.parametrize("name", [n for n in CASES if CASES[n].method == "blended"])
def test_a_blended_solver_conforms_and_takes_every_kind_of_step(cases, name):
    case, path = CASES[name], cases / name / "mine.csv"
    f, start = case.objective(), [(case.x0, 1.0)]
    problem = lambda x: (f(x), f.gradient(x)), case.domain.lmo, start
    for favour, flags, status in (1, [], 0), (2, [], 1), (2, ["--delta", "0.5"], 0):
        xs = loops.loop(*problem, "blended", loops.short(8), 60, favour=favour)
        np.savetxt(path, xs, delimiter=",")
        assert (
            main(["check", "--iterates", str(path), "--step", "any", *flags]) == status
        )
    assert {"fw", "local", "drop"} <= set(case.trace()["kind"])
