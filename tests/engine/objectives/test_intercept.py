from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.linear_model import LogisticRegression, Ridge

import fwref
from tests.support.libraries import host
from tests.support.problems import classification

A, Y = classification(80, 5)
A, Y = A + 3, np.where(np.arange(80) < 25, 1, Y)


@pytest.mark.parametrize("method", ["auto", "mp"])
def test_against_scikit_learn(lib, method):
    models = {
        fwref.Logistic: LogisticRegression(tol=1e-14, solver="newton-cholesky").fit(
            A, Y
        ),
        fwref.LeastSquares: Ridge().fit(A, Y),
    }
    for kind, model in models.items():
        f = kind(lib.array(A), lib.array(Y), l2=1 / 80, intercept=True)
        result = fwref.minimize(f, fwref.L1Ball(9), method=method)
        assert_allclose(host(result.x), model.coef_.ravel(), atol=1e-7)
        assert result.intercept == pytest.approx(
            np.ravel(model.intercept_)[0], abs=1e-6
        )


@pytest.mark.parametrize("method", ["auto", "pairwise"])
@pytest.mark.parametrize("shift", [1e6, -37.0])
def test_the_intercept_is_not_constrained(method, shift):
    near, far = (
        fwref.minimize(
            fwref.Huber(A, Y + s, xi=0.3, intercept=True),
            fwref.L1Ball(0.5),
            method=method,
        )
        for s in (0, shift)
    )
    assert far.success
    assert far.intercept - near.intercept == pytest.approx(shift, abs=1e-5)
    assert_allclose(far.x, near.x, atol=1e-6)


def test_without_one_the_result_has_none():
    assert fwref.minimize(fwref.Logistic(A, Y), fwref.L1Ball(1)).intercept is None


@pytest.mark.parametrize(("dtype", "mean"), [(np.float64, 1e5), (np.float32, 100)])
@pytest.mark.parametrize("seed", range(5))
def test_columns_far_from_0_do_not_spoil_the_certificate(seed, dtype, mean):
    rng = np.random.default_rng(seed)
    data, b = (
        (rng.standard_normal((50, 9)) + mean).astype(dtype),
        rng.standard_normal(50),
    )
    result = fwref.minimize(
        fwref.LeastSquares(data, b, intercept=True), fwref.L1Ball(0.5)
    )
    centered = data - data.mean(axis=0, dtype=float)
    gradient = centered.T @ (centered @ result.x - (b - b.mean())) / 50
    assert result.success
    assert gradient @ result.x + 0.5 * abs(gradient).max() <= (
        1e-8 if mean > 100 else 1e-4
    )


class Overridden(fwref.Logistic):
    def gradient(self, x):
        return super().gradient(x)


@pytest.mark.parametrize("kind", [fwref.Logistic, Overridden])
def test_float32_columns_far_from_0_give_the_centred_answer(kind):
    rng = np.random.default_rng(0)
    data = rng.integers(-50, 50, (40, 3)) * [1, 0.25, 8]  # exact in float32
    y, shift = data @ [1, 2, 0.1] > rng.normal(0, 20, 40), np.array([1e6, -1e5, 0])
    f = kind(np.float32(data + shift), y, intercept=True)
    result = fwref.minimize(f, fwref.L2Ball(1.0))
    exact = fwref.minimize(fwref.Logistic(data, y, intercept=True), fwref.L2Ball(1.0))
    assert result.success
    assert_allclose(x := result.x, exact.x, atol=1e-4)
    assert result.intercept + shift @ x == pytest.approx(exact.intercept, abs=1e-3)


def loss_of(value, derivative):
    return SimpleNamespace(value=value, derivative=derivative)


def hinge(z, y):
    return np.maximum(1 - y * z, 0)


LOGISTIC = loss_of(
    lambda z, y: np.logaddexp(0, -y * z), lambda z, y: -y * expit(-y * z)
)
EXPONENTIAL = loss_of(lambda z, y: np.exp(-y * z), lambda z, y: -y * np.exp(-y * z))
SQUARED_HINGE = loss_of(
    lambda z, y: hinge(z, y) ** 2, lambda z, y: -2 * y * hinge(z, y)
)
POISSON = loss_of(lambda z, y: np.exp(z) - y * z, lambda z, y: np.exp(z) - y)


def power_tail(q):
    """Linear up to a margin of 1. Beyond, its slope is the margin to the power −q."""

    def value(z, y):
        margin = np.maximum(y * z, 1)
        tail = -np.log(margin) if q == 1 else (margin ** (1 - q) - 1) / (q - 1)
        return hinge(z, y) + tail

    return loss_of(value, lambda z, y: -y * np.maximum(y * z, 1) ** -q)


SEPARABLE, SIGNS = np.array([[10.0], [20], [300], [400]]), np.array([-1.0, -1, 1, 1])


def at(x):
    """The set that holds x alone, so that only the intercept is sought."""
    return fwref.Box([x], [x])


def test_separable_classes():
    f = fwref.Logistic(SEPARABLE, [0, 0, 1, 1], intercept=True)
    result = fwref.minimize(f, fwref.L1Ball(5.0))
    assert result.success
    assert (
        np.logaddexp(0, -SIGNS * (SEPARABLE @ result.x + result.intercept)).max() < 1e-8
    )


@pytest.mark.parametrize("solve", [fwref.minimize, fwref.minimize_batch])
@pytest.mark.parametrize("loss", [None, LOGISTIC, EXPONENTIAL])
@pytest.mark.parametrize("x", [0.5, 1.5, 3.1, 4.9])
def test_the_intercept_lies_midway_between_separable_classes(x, loss, solve):
    y = SIGNS if solve is fwref.minimize else SIGNS[None]
    if loss is None:
        f = fwref.Logistic(SEPARABLE, y, intercept=True)
    else:
        f = fwref.LinearModel(SEPARABLE, y, loss, intercept=True)
    result = solve(f, at(x))
    # The rows at 20 and 300 have the margin 140 x, and the others hardly count.
    assert_allclose(result.intercept, -160 * x, rtol=1e-4)
    assert_allclose(result.fun, np.exp(-140 * x) / 2, rtol=1e-2)


@pytest.mark.parametrize("solve", [fwref.minimize, fwref.minimize_batch])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize(
    ("loss", "y", "infimum"),
    [
        (LOGISTIC, SIGNS, 0),
        (LOGISTIC, np.ones(4), 0),
        (EXPONENTIAL, SIGNS, 0),
        (EXPONENTIAL, -np.ones(4), 0),
        (SQUARED_HINGE, SIGNS, 0),
        (SQUARED_HINGE, np.ones(4), 0),
        (POISSON, np.zeros(4), 0),
        (power_tail(2), np.ones(4), -1),
        (power_tail(1.25), -np.ones(4), -4),
    ],
)
def test_a_loss_that_is_bounded_below_reaches_its_infimum(
    loss, y, infimum, dtype, solve
):
    y = y if solve is fwref.minimize else y[None]
    f = fwref.LinearModel(SEPARABLE.astype(dtype), y, loss, intercept=True)
    result = solve(f, fwref.L1Ball(5.0))
    assert np.all(result.success)
    assert_allclose(result.fun, infimum, atol=1e-7 if dtype is np.float64 else 1e-3)


@pytest.mark.parametrize("solve", [fwref.minimize, fwref.minimize_batch])
@pytest.mark.parametrize("z", [-5000.0, 300.0, 650.0, 5000.0])
def test_a_root_far_along_an_exponential(z, solve):
    y = [2, 4] if solve is fwref.minimize else [[2, 4]]
    f = fwref.LinearModel([[1.0], [1.0]], y, POISSON, intercept=True)
    assert_allclose(solve(f, at(z)).intercept, np.log(3) - z, rtol=1e-12)


def test_a_built_in_loss_is_followed_however_far():
    f = fwref.Huber([[0.0], [0.0]], [1e200, 1e200], intercept=True)
    assert fwref.minimize(f, at(0.0)).intercept == pytest.approx(1e200)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("q", [0, 0.5, 1])
def test_a_loss_that_falls_without_end(q, dtype):
    data, loss, ball = SEPARABLE.astype(dtype), power_tail(q), fwref.L1Ball(5.0)
    with pytest.raises(ValueError, match="without end in the intercept"):
        fwref.minimize(fwref.LinearModel(data, np.ones(4), loss, intercept=True), ball)
    f = fwref.LinearModel(data, np.ones((1, 4)), loss, intercept=True)
    assert not fwref.minimize_batch(f, ball).success.any()
