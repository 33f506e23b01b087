import numpy as np
import pytest

import fwref
from tests.support.libraries import host
from tests.support.problems import classification, l1_gap, objective_pair

A, Y = classification(200, 30)


@pytest.mark.parametrize("method", ["away", "pairwise"])
def test_the_rounding_safe_test_reaches_machine_precision(lib, method):
    f, plain = objective_pair("logistic", A[:, :12], Y, lib.array, lib.array)
    result = fwref.minimize(f, fwref.L1Ball(2), method=method, tol=1e-14, trace=True)
    assert result.success
    assert l1_gap(plain, host(result.x), 2) <= 1.1e-14
    assert result.trace["n_checks"].mean() <= 1.2


@pytest.mark.slow
def test_the_printed_test_stalls_and_says_so():
    step = fwref.Backtracking(rounding_safe=False)
    result = fwref.minimize(
        fwref.Logistic(A, Y), fwref.L1Ball(3), method="pairwise", step=step, tol=1e-14
    )
    assert result.status == "stalled"
    assert 1e-13 < result.gap < 1e-6


def test_the_first_estimate_of_a_quadratic_is_its_finite_difference():
    f = fwref.Quadratic(np.diag([3.0, 4.0]), [0, 0])
    trace = fwref.minimize(f, fwref.Simplex(), [1, 0], method="fw", trace=True).trace
    assert trace.settings["first_lipschitz"] == pytest.approx(5 / np.sqrt(2))


def test_a_given_first_estimate_grows_by_tau():
    f = fwref.Quadratic(5 * np.eye(2), [0, 0])
    step = fwref.Backtracking(tau=3, lipschitz=0.25)
    trace = fwref.minimize(f, fwref.Simplex(), step=step, method="fw", trace=True).trace
    assert (trace["lipschitz"][0], trace["n_checks"][0]) == (6.75, 4)


@pytest.mark.parametrize("scale", [1e-20, 1.0, 1e20])
def test_a_linear_objective_takes_one_whole_step(scale):
    c = scale * np.array([3.0, 1.0, 2.0])
    result = fwref.minimize(
        lambda x: (c @ x, c), fwref.Simplex(), [1, 0, 0], jac=True, method="fw", tol=0
    )
    assert (result.nit, result.x.tolist(), result.success) == (1, [0, 1, 0], True)


def test_the_first_probe_stays_feasible():
    visited = []

    def fun(x):
        visited.append(x)
        return x @ x + 9 * x[0], 2 * x + [9, 0, 0]

    x0 = [1e-6, 0.3, 0.7 - 1e-6]
    fwref.minimize(fun, fwref.Simplex(), x0, jac=True, method="pairwise")
    assert np.min(visited) >= 0


def test_no_gradient_at_a_rejected_trial_point():
    _, plain = objective_pair("logistic", A, Y)
    calls = {"f": 0, "jac": 0}

    def counted(name, part):
        def function(x):
            calls[name] += 1
            return plain(x)[part]

        return function

    result = fwref.minimize(
        counted("f", 0), fwref.L1Ball(3), np.zeros(30), jac=counted("jac", 1),
        method="fw", max_iter=200, trace=True,
    )  # fmt: skip
    checks = result.trace["n_checks"].sum()
    assert checks > 210
    # Besides the steps: x0, the probe for the first estimate, and the verifier.
    assert calls == {"f": checks + 3, "jac": 200 + 3}
    assert (result.nfev, result.njev) == (calls["f"], calls["jac"])


def test_a_rule_object_can_be_used_again():
    step, f = fwref.Backtracking(), fwref.Logistic(A, Y)
    first, second = (
        fwref.minimize(f, fwref.L1Ball(3), step=step, method="fw", max_iter=20).x
        for _ in range(2)
    )
    assert first.tolist() == second.tolist()
    assert step == fwref.Backtracking()
