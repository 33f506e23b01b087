import math

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

import fwref
from tests.support.libraries import host
from tests.support.problems import OBJECTIVES, classification, objective_pair

A, Y = classification()
X = np.linspace(-1, 1, A.shape[1])


@pytest.mark.parametrize("scale", [1.0, 1e4])
@pytest.mark.parametrize("name", OBJECTIVES)
def test_value_and_gradient(lib, name, scale):
    f, plain = objective_pair(name, A, Y, lib.array, lib.array)
    value, gradient = plain(scale * X)
    assert f(lib.array(scale * X)) == pytest.approx(value, rel=1e-13)
    assert_allclose(host(f.gradient(lib.array(scale * X))), gradient, rtol=1e-11)


def test_the_logistic_loss_keeps_its_digits_when_it_is_tiny():
    f = fwref.Logistic([[1.0], [-1.0]], [1, -1])
    assert f([200.0]) == pytest.approx(np.exp(-200), rel=1e-14, abs=0)
    assert_allclose(f.gradient([200.0]), [-np.exp(-200)], rtol=1e-14)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("n", [1024, 2607])
@pytest.mark.parametrize("margin", [-1000, -60, -8, 0, 2, 8, 60])
def test_the_logistic_loss_of_many_rows_is_right_to_rounding(margin, n, dtype):
    margins = (margin + np.random.default_rng(0).standard_normal(n)).astype(dtype)
    y = np.resize(np.array([1, -1], dtype), n)
    exact = math.fsum(np.logaddexp(0, -margins.astype(float))) / n
    assert fwref.Logistic((y * margins)[:, None], y)([1.0]) == pytest.approx(
        exact, rel=4 * float(np.finfo(dtype).eps), abs=0
    )


@pytest.mark.parametrize("labels", [(0, 1), (1, 2), (False, True), ("ham", "spam")])
def test_any_two_labels(lib, labels):
    y = [labels[int(sign > 0)] for sign in Y]
    assert fwref.Logistic(lib.array(A), y)(X.tolist()) == pytest.approx(
        np.logaddexp(0, -Y * (A @ X)).mean()
    )


@pytest.mark.parametrize("shape", [(60, 12), (150, 200), (5, 1)])
def test_lipschitz_constants(lib, shape):
    A, y = classification(*shape, seed=3)
    top = np.linalg.norm(A, 2) ** 2 / len(y)
    for name, factor in zip(OBJECTIVES, [0.25, 1, 1, 1], strict=True):
        f, _ = objective_pair(name, A, y, lib.array, lib.array, l2=0.5)
        assert f.lipschitz() == pytest.approx(factor * top + 0.5, rel=1e-7)


@pytest.mark.parametrize("matrix", [np.asarray, scipy.sparse.coo_array])
def test_only_the_symmetric_part_of_Q_matters(matrix):
    f = fwref.Quadratic(matrix([[1.0, 4.0], [0.0, -3.0]]), [0, 0])
    assert_allclose(f.gradient([1, 1]), [3, -1])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fwref.Logistic(A, Y[1:]), r"y must have shape \(60,\)"),
        (lambda: fwref.Logistic(A, np.arange(60) % 3), "y must hold two .* got 3"),
        (lambda: fwref.Logistic(A, np.ones(60)), "y must hold two .* got 1"),
        (lambda: fwref.Logistic(A, Y * np.nan), "y holds NaN"),
        (lambda: fwref.Logistic(A[0], Y), "A must be a matrix"),
        (lambda: fwref.Logistic(A[:0], Y[:0]), "A must be a matrix"),
        (lambda: fwref.Logistic(A * np.inf, Y), "A holds NaN"),
        (lambda: fwref.Logistic(scipy.sparse.csr_array(A * np.nan), Y), "A holds NaN"),
        (lambda: fwref.Logistic(A * 1j, Y), "A must be float32 or float64"),
        (lambda: fwref.Logistic([[1, 2], [3]], [0, 1]), "A must be an array of real"),
        (lambda: fwref.Logistic(A, Y, l2=-1), "l2 must be"),
        (lambda: fwref.LeastSquares(A, Y[:, None]), "b must have shape"),
        (lambda: fwref.LeastSquares(A, Y * 1j), "b must be real"),
        (lambda: fwref.Huber(A, Y, xi=0), "xi must be"),
        (lambda: fwref.Quadratic(A, Y), "Q must be square"),
        (lambda: fwref.Quadratic(np.eye(2), Y), "c must have shape"),
    ],
)
def test_bad_data_is_named(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()
