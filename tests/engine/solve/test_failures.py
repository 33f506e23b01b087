"""A run that cannot succeed ends soon, keeps its last good iterate, and says why."""

import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fwref
from tests.support.problems import classification, distance_to, objective_pair

A, Y = classification()
F, PLAIN = objective_pair("logistic", A, Y)
BALL, ZERO = fwref.L1Ball(2), np.zeros(12)


def value(x):
    return PLAIN(x)[0]


def assert_failed(result, status, words):
    assert (result.success, result.status) == (False, status), result.message
    assert words in result.message
    assert result.nfev < 20_000
    assert BALL.contains(result.x)
    assert result.fun == pytest.approx(value(result.x))
    assert result.fun <= value(ZERO) + 1e-12


@pytest.mark.parametrize("when", ["later", "beyond"])
def test_a_gradient_that_turns_nan(solve, when):
    calls = iter(range(10**6))

    def jac(x):
        is_bad = next(calls) > 8 if when == "later" else abs(x).sum() > 1
        return PLAIN(x)[1] * (np.nan if is_bad else 1)

    result = solve(value, BALL, ZERO, jac=jac)
    assert_failed(result, "not_finite", "gradient holds NaN")
    assert result.nit > 0


@pytest.mark.parametrize(
    "spoil",
    [
        np.negative,
        np.flip,
        np.zeros_like,
        lambda g: g / 2,
        lambda g: 3 * g,
        lambda g: g + 0.03,
    ],
)
def test_a_gradient_that_does_not_belong_to_f(solve, spoil):
    result = solve(value, BALL, ZERO, jac=lambda x: spoil(PLAIN(x)[1]))
    assert_failed(result, "bad_gradient", "does not belong to f")
    assert np.isnan(result.gap)


def test_a_gradient_of_the_wrong_sign_at_the_worst_vertex(solve):
    fun = distance_to(np.array([0.0, 0.5, 0.5]))
    result = solve(
        lambda x: fun(x)[0], fwref.Simplex(), [1, 0, 0], jac=lambda x: -fun(x)[1]
    )
    assert result.status == "bad_gradient"


def test_an_lmo_that_maximizes(solve):
    assert_failed(
        solve(F, lambda g: BALL.lmo(-g), ZERO), "bad_lmo", "does not minimize"
    )
    # From its own atom, the gap that it reports is 0.
    for c in [1.0, 2, 3], [-1.0, 2, 3]:
        result = solve(fwref.Quadratic(np.eye(3), c), lambda g: np.eye(3)[g.argmax()])
        assert result.status == "bad_lmo"


@pytest.mark.parametrize(
    ("atom", "words"), [(np.ones(3), "shape"), (ZERO + np.nan, "NaN"), (None, "array")]
)
def test_an_lmo_that_returns_something_else(solve, atom, words):
    calls = iter(range(10**6))
    result = solve(F, lambda g: BALL.lmo(g) if next(calls) < 3 else atom, ZERO)
    assert_failed(result, "bad_lmo", words)


@pytest.mark.parametrize("step", ["backtracking", "exact"])
@pytest.mark.parametrize(
    "Q", [np.zeros((2, 2)), -np.eye(2), np.diag([1.0, 0]), [[1, -1], [-1, 1]]]
)
def test_matching_pursuit_without_a_lower_bound(Q, step):
    result = fwref.minimize(fwref.Quadratic(Q, [1, 2]), BALL, method="mp", step=step)
    assert (result.status, result.success) == ("unbounded", False)
    assert result.nit < 20_000
    assert np.isfinite(result.x).all()


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_tolerance_out_of_reach(solve, dtype):
    result = solve(fwref.Logistic(A.astype(dtype), Y, 0.01), BALL, tol=1e-25)
    assert_failed(result, "stalled", f"at a gap of {result.gap:.2g}")
    assert dtype.__name__ in result.message
    assert result.gap < 20 * np.finfo(dtype).eps


def test_iterate_raises_where_minimize_reports():
    with pytest.raises(RuntimeError, match="does not belong to f"):
        list(fwref.iterate(value, BALL, ZERO, jac=lambda x: -PLAIN(x)[1]))


def test_a_step_rule_that_never_ends():
    step = fwref.Backtracking(tau=1 + 1e-12, lipschitz=1e-6)
    assert fwref.minimize(F, BALL, step=step).status == "step_failed"


@pytest.mark.slow
@pytest.mark.parametrize("domain", [BALL, BALL.lmo])
def test_ctrl_c_at_any_line_leaves_a_consistent_result(solve, domain):
    def interrupt_after(count):
        lines = iter(range(count, -1, -1))

        def tracer(frame, event, _):
            if "fwref" not in frame.f_globals["__name__"]:
                return None
            if event == "line" and next(lines, None) == 0:
                raise KeyboardInterrupt
            return tracer

        return lambda state: sys.settrace(tracer) if state.t == 1 else None

    before = sys.gettrace()
    for count in range(0, 900, 7):
        with pytest.raises(fwref.Interrupted) as caught:
            solve(F, domain, ZERO, tol=0, callback=interrupt_after(count), trace=True)
        sys.settrace(before)
        result, active = caught.value.result, caught.value.result.active_set
        assert_failed(result, "interrupted", "interrupted")
        assert_allclose(active.weights @ active.atoms, result.x, atol=1e-14)
        assert result.gap == pytest.approx(
            solve(F, BALL, result.x, max_iter=0).gap, abs=1e-14
        )
