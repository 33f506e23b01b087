from pathlib import Path

import numpy as np
import pytest

import fwref
from fwref.checks.conformance import CASES

TRACE = CASES["pairwise-drop-and-swap"].trace()


def load(tmp_path, text):
    (tmp_path / "trace.csv").write_text(text)
    return fwref.Trace.load(tmp_path / "trace.csv")


@pytest.mark.parametrize(
    ("step", "steps"), [("backtracking", 20), ("exact", 5), ("fixed", 0)]
)
def test_a_trace_comes_back_whole(tmp_path, step, steps):
    f = fwref.Quadratic(CASES["mp-strongly-convex"].Q, np.ones(8))
    trace = fwref.minimize(
        f, fwref.L1Ball(1), method="mp", step=step, max_iter=steps, trace=True
    ).trace
    trace.save(tmp_path / "trace.csv")
    loaded = fwref.Trace.load(tmp_path / "trace.csv")
    assert (loaded.columns, loaded.settings) == (trace.columns, trace.settings)
    for name in trace:
        np.testing.assert_array_equal(loaded[name], trace[name])


def test_format_1_opens():
    trace = fwref.Trace.load(Path(__file__).parents[2] / "data" / "trace-format-1.csv")
    assert (len(trace), len(trace.columns), trace.settings["method"]) == (
        6,
        12,
        "pairwise",
    )
    assert trace["kind"][0] == "pairwise"
    assert fwref.check(trace).passed


def test_a_failed_save_leaves_the_old_file(tmp_path):
    class Unprintable:
        def __format__(self, spec):
            raise KeyboardInterrupt

    (path := tmp_path / "trace.csv").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        fwref.Trace({"f": [1.0]}, {"x": Unprintable()}).save(path)
    assert (path.read_text(), list(tmp_path.iterdir())) == ("old", [path])


@pytest.mark.parametrize(
    "infinity", ["Inf", "inf", "INF", "+Infinity", "Inf32", "1.#INF00"]
)
def test_another_programs_spelling(tmp_path, infinity):
    trace = load(
        tmp_path,
        f"Gamma_Max, T, note, G\n{infinity}, 1, a, 2.5f-1\n{infinity}, 2, b, 1.0D-01\n",
    )
    assert trace.columns == ("t", "g", "gamma_max")
    assert (trace["gamma_max"].tolist(), trace["g"].tolist()) == (
        [np.inf] * 2,
        [0.25, 0.1],
    )


def test_fewer_columns_run_what_they_can(tmp_path):
    report = fwref.check(load(tmp_path, "t,f\n1,3.01\n2,2.02\n7,2.53\n"))
    assert report.checked == ["monotone f"]
    assert report.findings[0].t == 2
    assert report.skipped["step-size formula"] == "needs the column gamma"


@pytest.mark.parametrize(
    "text", ["t,time\n0,1\n1,2\n", "t,f,g\n", "t,f\n0,nan\n1,nan\n"]
)
def test_a_file_with_nothing_to_check_does_not_pass(tmp_path, text):
    assert not fwref.check(load(tmp_path, text)).passed


def test_nan_is_a_finding():
    trace = fwref.Trace({name: TRACE[name] for name in TRACE}, TRACE.settings)
    trace["gamma"][4] = np.nan
    assert [(f.t, f.rule) for f in fwref.check(trace).findings] == [
        (4, "finite numbers")
    ]


def test_every_tenth_row_raises_no_alarm():
    assert fwref.check(fwref.Trace({name: TRACE[name][::10] for name in TRACE})).passed


def test_a_last_row_without_a_step_gives_the_final_f(tmp_path):
    trace = load(tmp_path, "t,f,gamma\n0,3.5,0.5\n1,2.5,0.25\n2,2.25,\n")
    assert (len(trace), trace.settings["final_f"]) == (2, 2.25)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# fwref trace format 2\nt,f\n0,1\n", "format 2 needs a newer fwref"),
        ("a,b\n0,1\n", "a trace needs a header"),
        ("t,f\n0,1\n1,oops\n", "line 3: column 'f' holds 'oops'"),
        ("t,f\n0,1\n0,2\n", "line 3: column 't' must grow"),
        ("t,f\n0,1\n1.5,2\n", "line 3: .* not an integer"),
        ("t,f,F\n0,1,2\n", "two columns are named 'f'"),
    ],
)
def test_a_broken_file_names_its_fault(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        load(tmp_path, text)
