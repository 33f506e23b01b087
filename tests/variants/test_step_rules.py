import numpy as np
import pytest
from numpy.testing import assert_allclose

import fwref
from tests.support.problems import PAPER_METHODS, classification, objective_pair

A, Y = classification()
F, PLAIN = objective_pair("logistic", A, Y)
BALL = fwref.L1Ball(2)


def run(step, method="fw", f=F, steps=40, **options):
    xs = []
    result = fwref.minimize(
        f, BALL, method=method, step=step, max_iter=steps, trace=True,
        callback=lambda state: xs.append(state.x), **options,
    )  # fmt: skip
    return result.trace, np.array(xs)


@pytest.mark.parametrize("method", PAPER_METHODS)
def test_fixed(method):
    trace, _ = run("fixed", method)
    L = np.linalg.norm(A, 2) ** 2 / 240 + 0.01
    expected = np.minimum(trace["g"] / (L * trace["d_norm2"]), trace["gamma_max"])
    assert_allclose(trace["gamma"], expected, rtol=1e-7)


def test_open_loop():
    assert_allclose(run("open_loop")[0]["gamma"], 2 / (np.arange(40) + 2))


@pytest.mark.parametrize("method", PAPER_METHODS)
def test_exact_search_ends_where_the_slope_vanishes(method):
    trace, xs = run("exact", method, steps=15)
    for t, gamma in enumerate(trace["gamma"]):
        slope = PLAIN(xs[t + 1])[1] @ (xs[t + 1] - xs[t]) / gamma
        assert slope <= 1e-6 * trace["g"][t]
        assert gamma == trace["gamma_max"][t] or slope >= -1e-6 * trace["g"][t]


def test_exact_search_stays_where_f_is_finite_and_never_climbs():
    def fun(x):
        return np.sin(9 * x[0]) - np.log(x).sum(), [9 * np.cos(9 * x[0]), 0] - 1 / x

    for start in np.linspace(0.05, 0.95, 10):
        result = fwref.minimize(
            fun,
            fwref.Simplex(),
            [start, 1 - start],
            jac=True,
            method="fw",
            step="exact",
        )
        assert result.success
        assert result.fun <= fun(np.array([start, 1 - start]))[0]


@pytest.mark.parametrize("method", ["fw", "away", "pairwise"])
def test_dunn_takes_the_largest_halving_that_passes(method):
    trace, xs = run("dunn", method, steps=20)
    assert_allclose(trace["gamma"], trace["gamma_max"] / 2.0 ** (trace["n_checks"] - 1))
    for t, (f, g, gamma) in enumerate(
        zip(trace["f"], trace["g"], trace["gamma"], strict=True)
    ):
        assert PLAIN(xs[t + 1])[0] <= f - gamma * g / 2
        assert (
            trace["n_checks"][t] == 1 or PLAIN(2 * xs[t + 1] - xs[t])[0] > f - gamma * g
        )


def test_becks_estimate_never_falls():
    trace, _ = run("beck", "mp")
    assert_allclose(
        trace["lipschitz"][1:],
        trace["lipschitz"][:-1] * 2 ** (trace["n_checks"][1:] - 1),
    )


@pytest.mark.parametrize("step", ["fixed", "exact", "dunn", "beck"])
def test_each_rule_reaches_the_same_optimum(lib, step):
    f, _ = objective_pair("logistic", A[:, :4], Y, lib.array, lib.array)
    result = fwref.minimize(f, BALL, method="pairwise", step=step, tol=1e-12)
    assert result.success
    assert result.fun == pytest.approx(
        fwref.minimize(f, BALL, tol=1e-12).fun, abs=2e-12
    )


def test_a_users_rule():
    def secant(f, d, x, g, L, gamma_max):
        curvature = fwref.inner(f.gradient(x + 1e-3 * d), d) + g
        return min(1e-3 * g / curvature, gamma_max), L

    f = fwref.LeastSquares(A, Y)
    assert_allclose(
        run(secant, f=f, steps=10)[1], run("exact", f=f, steps=10)[1], atol=1e-7
    )


@pytest.mark.parametrize("gamma", [-1.0, 2.0, np.nan])
def test_a_rule_that_leaves_the_interval_is_stopped(gamma):
    result = fwref.minimize(F, BALL, method="fw", step=lambda *_: (gamma, 1.0))
    assert (result.status, result.nit) == ("step_failed", 0)


def test_rules_that_do_not_apply_say_why():
    for step in "open_loop", "dunn":
        with pytest.raises(ValueError, match="needs a largest step"):
            run(step, "mp")
    with pytest.raises(ValueError, match=r"FixedStep\(lipschitz=L\)"):
        run("fixed", f=PLAIN, x0=np.zeros(12), jac=True)
