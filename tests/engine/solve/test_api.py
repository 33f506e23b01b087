import csv

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fwref
from tests.support.libraries import host
from tests.support.problems import classification, distance_to, l1_gap, objective_pair

A, Y = classification()
F, PLAIN = objective_pair("logistic", A, Y)
BALL = fwref.L1Ball(2.0)
ZERO = np.zeros(12)


@pytest.mark.parametrize("method", ["fw", "away", "pairwise"])
def test_the_gap_is_that_of_the_returned_point(lib, method):
    f, _ = objective_pair("logistic", A, Y, lib.array, lib.array)
    result = fwref.minimize(f, BALL, method=method, max_iter=7)
    assert (result.status, result.success, result.nit) == ("max_iter", False, 7)
    assert lib.owns(result.x)
    assert result.gap == pytest.approx(l1_gap(PLAIN, host(result.x), 2), rel=1e-12)
    assert result.fun == pytest.approx(PLAIN(host(result.x))[0], rel=1e-14)


def test_the_gap_of_matching_pursuit():
    result = fwref.minimize(F, BALL, method="mp", max_iter=7)
    assert result.gap == pytest.approx(2 * np.abs(PLAIN(result.x)[1]).max())


def test_states_and_trace_rows_describe_the_same_points():
    states = list(fwref.iterate(F, BALL, method="pairwise"))
    result = fwref.minimize(F, BALL, method="pairwise", trace=True)
    assert [state.t for state in states] == list(range(result.nit + 1))
    assert [state.fun for state in states[:-1]] == result.trace["f"].tolist()
    gaps = [l1_gap(PLAIN, state.x, 2) for state in states]
    assert_allclose([state.gap for state in states], gaps, atol=1e-14)
    assert_allclose(result.trace["gap"], gaps[:-1], atol=1e-14)


def test_a_callback_may_spoil_its_copy_and_stop_the_run():
    def callback(state):
        state.x[:] = np.nan
        if state.t == 3:
            raise StopIteration

    result = fwref.minimize(F, BALL, method="fw", callback=callback)
    assert (result.status, result.nit) == ("stopped", 3)
    assert_allclose(result.x, fwref.minimize(F, BALL, method="fw", max_iter=3).x)


def test_max_time():
    result = fwref.minimize(F, BALL, max_time=0)
    assert (result.status, result.nit, result.success) == ("max_time", 0, False)


def test_silence_unless_progress_is_asked_for(capsys):
    fwref.minimize(F, BALL)
    assert capsys.readouterr() == ("", "")
    fwref.minimize(F, BALL, method="fw", max_iter=20, progress=True)
    assert "20/20" in capsys.readouterr().err


def test_the_callers_arrays_stay_as_they_are(lib):
    arrays = [lib.array(values) for values in (A, Y, ZERO)]
    fwref.minimize(fwref.Logistic(*arrays[:2]), BALL, arrays[2], max_iter=10)
    for array, original in zip(arrays, (A, Y, ZERO), strict=True):
        assert np.array_equal(host(array), original)


def test_a_saved_trace_holds_every_digit(tmp_path):
    trace = fwref.minimize(F, BALL, method="mp", max_iter=9, trace=True).trace
    trace.save(tmp_path / "trace.csv")
    lines = (tmp_path / "trace.csv").read_text().splitlines()
    assert lines[0] == "# fwref trace format 1"
    rows = list(csv.DictReader(line for line in lines if line[0] != "#"))
    for name in "f", "gamma_max", "lipschitz":
        assert [float(row[name]) for row in rows] == trace[name].tolist()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"delta": 0}, r"delta must be a number in \(0, 1\]"),
        ({"delta": 1.5}, "delta must be"),
        ({"tol": -1}, "tol must be"),
        ({"tol": np.nan}, "tol must be"),
        ({"max_iter": -1}, "max_iter must be"),
        ({"max_iter": 2.5}, "max_iter must be"),
        ({"max_time": -1}, "max_time must be"),
        ({"method": "newton"}, "method must be one of .*'pairwise'"),
        ({"step": "wolfe"}, "step must be one of .*'backtracking'"),
        ({"step": lambda *_: 0.5}, "step must return two numbers"),
        ({"x0": np.ma.masked_less(A[0], 0)}, "masked entries"),
        ({"callback": 3}, "callback must be"),
        ({"x0": np.ones(12)}, "x0 is not feasible"),
        ({"x0": np.zeros(3)}, r"x0 must have shape \(12,\)"),
        ({"x0": ZERO + np.nan}, "x0 holds NaN"),
        ({"jac": True}, "jac must be None"),
        ({"domain": 2.0}, "domain must be"),
        ({"domain": fwref.Simplex}, "domain must be"),
        ({"fun": 3, "x0": ZERO}, "fun must be"),
        ({"fun": PLAIN, "jac": True}, "x0 is needed"),
        ({"fun": PLAIN, "x0": ZERO}, "jac is needed"),
        ({"fun": PLAIN, "x0": ZERO, "jac": "2-point"}, "jac must be"),
        ({"fun": PLAIN, "x0": ZERO, "jac": np.sin}, "pass jac=True"),
        ({"fun": np.sum, "x0": ZERO, "jac": True}, "fun must return"),
        ({"fun": np.sin, "x0": ZERO, "jac": np.cos}, "fun must return one number"),
        ({"fun": np.sum, "x0": ZERO, "jac": np.diff}, "gradient .* shape"),
        (
            {"fun": distance_to(ZERO + np.inf), "x0": ZERO, "jac": True},
            "x0 is no place",
        ),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fwref.minimize(**{"fun": F, "domain": BALL, **options})


@pytest.mark.parametrize(
    "options", [{"eta": 1.1}, {"eta": 0}, {"tau": 1}, {"lipschitz": 0}]
)
def test_bad_backtracking_parameters_are_named(options):
    with pytest.raises(ValueError, match=f"{next(iter(options))} must be"):
        fwref.Backtracking(**options)


def test_iterate_checks_its_arguments_at_once():
    with pytest.raises(ValueError, match="method"):
        fwref.iterate(F, BALL, method="newton")
