"""A user's loss, objective and subclass go through the same doors as ours."""

from types import SimpleNamespace

import numpy as np
import pytest
from array_api_compat import array_namespace
from numpy.testing import assert_allclose
from scipy.optimize import minimize as scipy_minimize

import fwref
from fwref.engine.backend.arrays import HOST
from fwref.engine.objectives.user_loss import UserLoss
from tests.support.libraries import host
from tests.support.problems import PAPER_METHODS, classification, iterates, l1_gap

A, Y = classification(40, 6)
COUNTS = np.random.default_rng(1).poisson(np.exp(1 + A[:, 0] / 2)).astype(float)
REPEATS = np.random.default_rng(2).integers(0, 4, 40)
BALL = fwref.L1Ball(2.0)


class Poisson:
    def value(self, z, y):
        return array_namespace(z).exp(z) - y * z

    def derivative(self, z, y):
        return array_namespace(z).exp(z) - y


class Squared:
    def value(self, z, y):
        z -= y  # it may change its arguments
        return z * z / 2

    def derivative(self, z, y):
        return z - y

    def curvature(self, z, y):
        return 1


def test_curvature_by_differences_stops_short_of_a_pole():
    def derivative(z, y):
        assert (z > 0).all()
        return -1 / z

    z = np.array([1e-50, 1e-9, 1e-5, 1, 30])
    loss = UserLoss(HOST, SimpleNamespace(derivative=derivative))
    assert_allclose(loss.curvature(z, z), z**-2, rtol=0.02)


def test_a_loss_with_an_intercept_agrees_with_scipy(lib):
    def plain(w):
        z = A @ w[1:] + w[0]
        return np.mean(np.exp(z) - COUNTS * z)

    best = scipy_minimize(plain, np.zeros(7), tol=1e-9).x
    f = fwref.LinearModel(lib.array(A), lib.array(COUNTS), Poisson(), intercept=True)
    result = fwref.minimize(f, fwref.L1Ball(10))
    assert result.success
    assert result.nit < 15
    assert_allclose([result.intercept, *host(result.x)], best, atol=1e-5)


@pytest.mark.parametrize("method", PAPER_METHODS)
def test_a_loss_gives_the_iterates_of_the_built_in_one(method):
    own, ours = fwref.LinearModel(A, Y, Squared(), 0.1), fwref.LeastSquares(A, Y, 0.1)
    runs = [iterates(20, f, BALL, method=method) for f in (own, ours)]
    assert_allclose(*runs, atol=1e-10)


def test_a_wrong_derivative_is_found():
    class Wrong(Poisson):
        def derivative(self, z, y):
            return np.exp(z) + y

    f = fwref.LinearModel(A, COUNTS, Wrong())
    assert fwref.minimize(f, BALL).status == "bad_gradient"
    assert not fwref.check_gradient(f, np.zeros(6)).passed


def test_errors_name_the_method():
    class Summed(Poisson):
        def value(self, z, y):
            return super().value(z, y).sum()

    class Short:
        shape = 6
        __call__ = staticmethod(lambda x: x @ x)
        gradient = staticmethod(lambda x: x[1:])

    with pytest.raises(TypeError, match="needs a method value"):
        fwref.LinearModel(A, Y, lambda z, y: z)
    with pytest.raises(ValueError, match=r"loss\.value must return an entry for each"):
        fwref.minimize(fwref.LinearModel(A, Y, Summed()), BALL)
    with pytest.raises(ValueError, match=r"fun\.gradient must have the shape"):
        fwref.minimize(Short(), BALL)
    with pytest.raises(ValueError, match="FixedStep"):
        fwref.iterate(fwref.LinearModel(A, Y, Poisson()), BALL, step="fixed")


MODELS = [
    fwref.Logistic,
    fwref.LeastSquares,
    fwref.Huber,
    lambda A, y, **options: fwref.LinearModel(A, y, Poisson(), **options),
]


@pytest.mark.slow
@pytest.mark.parametrize("is_dask", [False, True])
@pytest.mark.parametrize("kind", MODELS)
def test_whole_weights_are_repeated_rows(kind, is_dask):
    data = pytest.importorskip("dask.array").from_array(A, (15, 6)) if is_dask else A
    options, y = {"l2": 0.1, "intercept": True}, Y + 1
    weighted = kind(data, y, sample_weight=REPEATS * 1e-9, **options)
    repeated = kind(np.repeat(A, REPEATS, axis=0), np.repeat(y, REPEATS), **options)
    a, b = (fwref.minimize(f, BALL, tol=1e-11) for f in (weighted, repeated))
    assert_allclose([a.fun, a.intercept, *a.x], [b.fun, b.intercept, *b.x], atol=1e-8)
    if isinstance(kind, type):
        assert weighted.lipschitz() == pytest.approx(repeated.lipschitz())


@pytest.mark.parametrize("weights", [-REPEATS, 0 * Y, Y[1:] ** 2, Y * np.nan])
def test_bad_weights(weights):
    with pytest.raises(ValueError, match="sample_weight"):
        fwref.Huber(A, Y, sample_weight=weights)


class Tilted(fwref.LeastSquares):
    def __call__(self, x):
        return super().__call__(x) + 3 * x[4]

    def gradient(self, x):
        return super().gradient(x) + 3 * np.eye(6)[4]


def test_a_subclass_is_solved_as_it_is_written():
    f = Tilted(A, Y, intercept=True)
    result = fwref.minimize(f, BALL)
    assert result.success
    assert l1_gap(lambda x: (f(x), f.gradient(x)), result.x, 2.0) <= 1e-8
    assert result.intercept == pytest.approx(np.mean(Y - A @ result.x))


def test_a_wrong_override_is_found():
    f = fwref.LeastSquares(A, Y)
    f.gradient = lambda x: 2 * fwref.LeastSquares.gradient(f, x)
    assert not fwref.check_gradient(f, np.ones(6)).passed


def test_matrix_completion_can_be_checked_and_overridden():
    class Doubled(fwref.MatrixCompletion):
        def gradient(self, x):
            return 2 * super().gradient(x)

    class BothDoubled(Doubled):
        def __call__(self, x):
            return 2 * super().__call__(x)

    data = [1, 0, 0], [0, 1, 0], [1.0, 2.0, 3.0], (2, 3)
    f, ball = fwref.MatrixCompletion(*data), fwref.NuclearBall(1)
    plain = fwref.minimize(f, ball, tol=1e-6)
    assert fwref.check_gradient(f, np.full((2, 3), 0.3)).passed
    assert fwref.check_gradient(f, plain.x).passed
    assert not fwref.check_gradient(Doubled(*data), plain.x).passed
    doubled = fwref.minimize(BothDoubled(*data), ball, tol=1e-6)
    assert doubled.fun == pytest.approx(2 * plain.fun, abs=1e-5)


def test_a_frame_keeps_its_digits_beside_float32_targets():
    class Frame:
        def __array__(self, dtype=None, copy=None):
            return A

    result = fwref.minimize(fwref.LeastSquares(Frame(), np.float32(Y)), BALL)
    assert result.x.dtype == np.float64
    assert result.gap <= 1e-8


@pytest.mark.parametrize("first", [2**25, 2**60])
def test_labels_are_counted_before_they_are_cast(first):
    A32, x = np.float32(A), np.ones(6)
    labels = first + (Y > 0)
    assert fwref.Logistic(A32, labels)(x) == fwref.Logistic(A32, Y)(x)
    assert fwref.Logistic(A32, labels.tolist())(x) == fwref.Logistic(A32, Y)(x)
    labels[0] = first + 2
    with pytest.raises(ValueError, match="two distinct labels, got 3"):
        fwref.Logistic(A32, labels)


def test_what_a_subclass_inherits_must_still_fit():
    class Ridged(fwref.LeastSquares):
        def __call__(self, x):
            return super().__call__(x) + 0.01 * x @ x

    class Whole(Ridged):
        def gradient(self, x):
            return super().gradient(x) + 0.02 * x

    class Shifted(fwref.LeastSquares):
        def __call__(self, x):
            return super().__call__(x) + 1

    with pytest.raises(TypeError, match="must override gradient too"):
        fwref.minimize(Ridged(A, Y), BALL)
    with pytest.raises(ValueError, match="FixedStep"):
        fwref.minimize(Whole(A, Y), BALL, step="fixed")
    assert fwref.minimize(Shifted(A, Y), BALL, step="fixed", tol=1e-3).success


def test_an_intercept_where_the_loss_is_undefined_or_endless():
    class Identity:
        value = staticmethod(lambda z, y: z - y * np.log(z))
        derivative = staticmethod(lambda z, y: 1 - y / z)

    class Linear:
        value = staticmethod(lambda z, y: -y * z)
        derivative = staticmethod(lambda z, y: -y)

    f = fwref.LinearModel([[0.0], [1.0]], [2, 3], Identity(), intercept=True)
    result = fwref.minimize(f, BALL, [0])
    assert_allclose([result.intercept, *result.x], [2, 1], atol=1e-6)
    with pytest.raises(ValueError, match="without end in the intercept"):
        fwref.minimize(fwref.LinearModel(A, COUNTS, Linear(), intercept=True), BALL)
