"""Our arithmetic runs under our settings of PyTorch, and the user's under theirs."""

from contextlib import contextmanager

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_array_equal

import fwref
from tests.support import libraries
from tests.support.problems import classification, l1_gap, objective_pair
from tests.support.public_calls import CASES, Put
from tests.support.users_code import PLACES, call_users_code

torch = pytest.importorskip("torch")

A, Y = classification(100, 30, density=0.5)


def float32_problem():
    rng = np.random.default_rng(0)
    A = rng.standard_normal((300, 200)).astype(np.float32)
    f, plain = objective_pair("squares", A, A[:, :50].sum(axis=1), torch.asarray, list)
    return f, lambda x: l1_gap(plain, x.numpy().astype(np.float64), 20)


def settings():
    each = torch.backends.mkldnn.matmul, torch.backends.cuda.matmul
    return [matmul.fp32_precision for matmul in each], torch.is_autocast_enabled("cpu")


@contextmanager
def reduced(how):
    before = settings()[0]
    try:
        if how == "medium":
            torch.set_float32_matmul_precision("medium")
        if how == "bf16":
            torch.backends.mkldnn.matmul.fp32_precision = "bf16"
        with torch.autocast("cpu", enabled=how == "autocast"):
            yield
    finally:
        torch.set_float32_matmul_precision("highest")
        torch.backends.mkldnn.matmul.fp32_precision = before[0]
        torch.backends.cuda.matmul.fp32_precision = before[1]


@pytest.mark.parametrize("method", ["auto", "pairwise"])
@pytest.mark.parametrize("how", ["autocast", "medium", "bf16"])
def test_we_compute_in_full_precision_and_leave_the_settings(how, method):
    ours, theirs = [], []

    def rule(*arguments, rule=fwref.Backtracking()):  # noqa: B008
        ours.append(settings())
        return rule(*arguments)

    with reduced(how):
        before, (f, gap) = settings(), float32_problem()
        result = fwref.minimize(
            f, fwref.L1Ball(20), method=method, tol=1e-3,
            callback=lambda _: theirs.append(settings()),
        )  # fmt: skip
        fwref.minimize(f, fwref.L1Ball(20), step=rule, max_iter=1)
        assert theirs[-1] == settings() == before
    assert set(ours[0][0]) <= {"ieee", "none"}
    assert not ours[0][1]
    assert result.success
    assert gap(result.x) == pytest.approx(result.gap, abs=1e-4)


@pytest.mark.parametrize("method", ["auto", "pairwise"])
def test_a_run_begun_in_inference_mode_goes_on_outside(method):
    with torch.inference_mode():
        f = fwref.Logistic(torch.asarray(A), Y.tolist())
        states = fwref.iterate(f, fwref.L1Ball(2), method=method)
        next(states), next(states)
    assert list(states)[-1].gap <= 1e-8


@pytest.mark.parametrize("how", ["autocast", "medium", "inference"])
def test_the_users_code_runs_under_the_users_settings(how):
    def read():
        return *settings(), torch.is_inference_mode_enabled()

    with reduced(how), torch.inference_mode(how == "inference"):
        before, seen = read(), call_users_code(libraries.load("torch"), read)
        assert read() == before
    assert seen == {place: [before] for place in PLACES}


@pytest.mark.parametrize("solve", [fwref.minimize, fwref.minimize_batch])
def test_autodiff_sees_autocast_in_both_directions(solve):
    seen = set()

    def fun(x):
        seen.add(("forward", torch.is_autocast_enabled("cpu")))
        x.register_hook(lambda _: seen.add(("backward", settings()[0][0])))
        return (x * x).sum(-1)

    x0 = torch.eye(3)[0] if solve is fwref.minimize else torch.eye(3)
    with reduced("medium"), torch.autocast("cpu"):
        solve(fun, fwref.Simplex(), x0, max_iter=2)
    assert seen == {("forward", True), ("backward", "bf16")}


def test_a_call_of_ours_within_the_users_function_has_full_precision():
    f, _ = float32_problem()
    x, ball = torch.full((200,), 0.01), fwref.L1Ball(20)
    expected = fwref.minimize(lambda x: f(x), ball, x, jac=f.gradient, max_iter=3).x
    with reduced("autocast"):
        found = fwref.minimize(lambda x: f(x), ball, x, jac=f.gradient, max_iter=3).x
    assert torch.equal(found, expected)


def test_the_settings_come_back_after_an_error():
    with reduced("medium"), torch.autocast("cpu"):
        before = settings()
        with pytest.raises(ZeroDivisionError):
            fwref.minimize(lambda x: 1 / 0, fwref.L1Ball(1), torch.zeros(2))
        assert settings() == before


@pytest.mark.slow
@pytest.mark.parametrize("names", CASES, ids="-".join)
def test_autocast_changes_no_answer(names, monkeypatch):
    monkeypatch.setenv("SCIPY_ARRAY_API", "1")
    put = Put(libraries.load("torch"), "float32")
    with sklearn.config_context(array_api_dispatch=True):
        expected = CASES[names](put)
        with reduced("autocast"):
            found = CASES[names](put)
    for ours, plain in zip(found, expected, strict=True):
        assert_array_equal(ours, plain, strict=True)


@pytest.mark.parametrize("own", ["none", "tf32", "ieee"])
@pytest.mark.parametrize("general", ["backends", "cudnn"])
def test_an_inherited_precision_stays_inherited(general, own):
    level = torch.backends if general == "backends" else torch.backends.cudnn
    matmuls = torch.backends.mkldnn.matmul, torch.backends.cuda.matmul
    with reduced("nothing"):
        try:
            level.fp32_precision, matmuls[1].fp32_precision = "tf32", own
            before = settings()
            fwref.minimize(float32_problem()[0], fwref.L1Ball(1), max_iter=1)
            assert settings() == before
        finally:
            level.fp32_precision = "none"
        assert [matmul.fp32_precision for matmul in matmuls] == ["none", own]
