"""max_time breaks off any step. The clock here counts the calls of the user's code."""

import time

import numpy as np
import pytest

import fwref


@pytest.fixture
def calls(monkeypatch):
    made = []
    monkeypatch.setattr(time, "perf_counter", lambda: float(len(made)))
    return made


def stiff(calls, p=30):
    rng = np.random.default_rng(0)
    A = (
        rng.standard_normal((p, p))
        * np.logspace(0, -3, p)
        @ rng.standard_normal((p, p))
    )
    b = A @ rng.dirichlet(np.ones(p))

    def fun(x):
        calls.append(1)
        return np.sum((A @ x - b) ** 2) / 2, (A @ x - b) @ A

    return fun, lambda x, v: (calls.append(1), (A @ v) @ A)[1]


@pytest.mark.parametrize("limit", [0, 7, 45, 100, 170, 230])
@pytest.mark.parametrize("has_hessp", [False, True])
@pytest.mark.parametrize(
    ("method", "domain"),
    [
        ("auto", fwref.L2Ball(1)),
        ("auto", fwref.L1Ball(1)),
        ("corrective", fwref.Simplex()),
        ("corrective", fwref.Simplex().lmo),
        ("pairwise", fwref.Simplex().lmo),
    ],
)
def test_a_run_ends_within_a_few_calls(calls, method, domain, has_hessp, limit):
    fun, hessp = stiff(calls)
    result = fwref.minimize(
        fun, domain, np.eye(30)[0], jac=True, hessp=hessp if has_hessp else None,
        method=method, tol=0, max_time=limit,
    )  # fmt: skip
    assert result.status == "max_time"
    assert len(calls) <= limit + 3
    gradient, lmo = fun(result.x)[1], getattr(domain, "lmo", domain)
    assert result.gap == pytest.approx(gradient @ (result.x - lmo(gradient)), abs=1e-12)
    if (active := result.active_set) is not None:
        np.testing.assert_allclose(active.weights @ active.atoms, result.x, atol=1e-12)


def test_a_run_inside_an_lmo_is_not_cut_short_by_the_outer_deadline(calls):
    statuses = set()

    def lmo(gradient):
        linear = lambda s: (calls.append(1), (gradient @ s, gradient))[1]  # noqa: E731
        inner = fwref.minimize(linear, fwref.Simplex(), np.eye(30)[0], jac=True)
        statuses.add(inner.status)
        return inner.x

    for limit in range(20, 30):
        fun, _ = stiff(calls)
        result = fwref.minimize(fun, lmo, np.eye(30)[0], jac=True, max_time=limit)
        assert result.status == "max_time"
        assert result.gap > 0
    assert statuses == {"converged"}
