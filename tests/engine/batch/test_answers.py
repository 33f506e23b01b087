"""Each row is held to `minimize` on that problem alone, or to a closed form."""

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
import scipy.special
from numpy.testing import assert_allclose, assert_array_equal

import fwref
from fwref.engine.batch import api
from tests.support.libraries import host
from tests.support.sets import SETS

RNG = np.random.default_rng(0)
K, N, P = 5, 12, 4
A = RNG.standard_normal((N, P))
B = RNG.standard_normal((K, P)) * [[0.1], [0.3], [1], [2], [3]] @ A.T
B += 0.3 * RNG.standard_normal((K, N))
WEIGHTS = RNG.integers(0, 4, (K, N))
FOUR = [fwref.Simplex(), fwref.L1Ball(1.5), fwref.Box(-0.5, 1), fwref.L2Ball(1.5)]


class LogCosh:
    def value(self, z, y):
        return np.logaddexp(z - y, y - z)

    def derivative(self, z, y):
        return np.tanh(z - y)


# Given a problem's number, or a slice for all of them.
OBJECTIVES = {
    "least squares": lambda i: fwref.LeastSquares(A, B[i]),
    "sparse": lambda i: fwref.LeastSquares(scipy.sparse.csr_array(A), B[i], 0.1),
    "intercept": lambda i: fwref.LeastSquares(A + 50, B[i] + 1e4, intercept=True),
    "weights": lambda i: fwref.LeastSquares(A, B[i], sample_weight=WEIGHTS[i]),
    "words": lambda i: fwref.Logistic(A, np.where(B[i] > 0, "yes", "no"), 0.01),
    "logistic": lambda i: fwref.Logistic(
        A, B[i] > 0, 0.01, intercept=True, sample_weight=WEIGHTS[0] + 1
    ),
    "huber": lambda i: fwref.Huber(A, B[i], 3, intercept=True),
    "own loss": lambda i: fwref.LinearModel(A, B[i], LogCosh()),
    "stack of c": lambda i: fwref.Quadratic(A.T @ A + A[:P] - A[:P].T, B[i, :P]),
    "stack of Q": lambda i: fwref.Quadratic(
        (A.T * WEIGHTS[i, None, :]) @ A + np.eye(P), B[0, :P]
    ),
}


def squares(A):
    def fun(X, B):
        errors = X.reshape(len(X), -1) @ A.T - B
        return (errors**2).mean(axis=1) / 2, (errors @ A / len(A)).reshape(X.shape)

    return fun


def gaps(A, B, X, support):
    G = squares(A)(X, B)[1]
    return np.array([np.vdot(g, x) - support(g) for g, x in zip(G, X, strict=True)])


@pytest.mark.parametrize("domain", FOUR, ids=str)
@pytest.mark.parametrize("name", OBJECTIVES)
def test_each_objective(name, domain):
    batch = fwref.minimize_batch(OBJECTIVES[name](slice(None)), domain)
    assert batch.success.all()
    for i in range(K):
        f = OBJECTIVES[name](i)
        alone, gradient = fwref.minimize(f, domain), f.gradient(batch.x[i])
        assert domain.contains(batch.x[i])
        assert_allclose([batch.fun[i], f(batch.x[i])], alone.fun, atol=2e-8)
        gap = gradient @ (batch.x[i] - domain.lmo(gradient))
        assert_allclose(batch.gap[i], gap, atol=1e-10)
        if alone.intercept is not None:
            assert_allclose(batch.intercept[i], alone.intercept, atol=1e-2)


@pytest.mark.parametrize("domain", FOUR, ids=str)
@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_each_library(lib, domain, dtype):
    given = lib.array(B, dtype)
    batch = fwref.minimize_batch(fwref.Huber(lib.array(A, dtype), given, 2), domain)
    assert all(lib.owns(each, dtype) for each in (batch.x, batch.fun, batch.gap))
    assert batch.success.device == batch.nit.device == given.device
    assert host(batch.success).all()
    alone = [fwref.minimize(fwref.Huber(A, b, 2), domain).fun for b in B]
    assert_allclose(host(batch.fun), alone, atol=2e-8 if dtype == "float64" else 2e-4)
    assert_array_equal(host(given), B.astype(dtype))


@pytest.mark.slow
@pytest.mark.parametrize("domain", FOUR, ids=str)
@pytest.mark.parametrize("method", ["fw", "away", "pairwise"])
def test_the_iterates_of_minimize(lib, domain, method):
    f = fwref.Logistic(lib.array(A), lib.array(B > 0), 0.1)
    for steps in (0, 1, 12):
        options = {"method": method, "max_iter": steps, "tol": 1e-7}
        batch = fwref.minimize_batch(f, domain, **options)
        alone = [
            fwref.minimize(fwref.Logistic(A, b > 0, 0.1), domain, **options) for b in B
        ]
        assert_allclose(host(batch.x), [each.x for each in alone], atol=1e-8)
        assert host(batch.nit).tolist() == [each.nit for each in alone]
        assert batch.status.tolist() == [each.status for each in alone]


@pytest.mark.parametrize("domain", [*FOUR, fwref.Simplex(2, at_most=True)], ids=str)
@pytest.mark.parametrize("method", ["away", "pairwise"])
def test_whole_runs_from_inside(domain, method):
    x0 = np.full(P, 0.25)
    options = {"method": method, "tol": 1e-4}
    batch = fwref.minimize_batch(squares(A), domain, x0, args=(B,), jac=True, **options)
    alone = [fwref.minimize(fwref.LeastSquares(A, b), domain, x0, **options) for b in B]
    assert batch.nit.tolist() == [each.nit for each in alone]
    assert_allclose(batch.x, [each.x for each in alone], atol=1e-8)


@pytest.mark.parametrize("name", SETS)
@pytest.mark.parametrize("own", [False, True])
def test_every_set(name, own):
    domain, shape, support = SETS[name]
    start = domain.lmo(np.ones(shape))
    wide = np.random.default_rng(1).standard_normal((N, start.size))
    given = (lambda gradient: domain.lmo(gradient)) if own else domain
    batch = fwref.minimize_batch(
        squares(wide), given, np.stack([start] * 3), args=(B[1:4],), jac=True, tol=1e-7
    )
    assert batch.success.all()
    assert all(map(domain.contains, batch.x))
    assert_allclose(batch.gap, gaps(wide, B[1:4], batch.x, support), atol=1e-9)


@pytest.mark.parametrize("condition", [1, 1e8, 1e16, np.inf])
@pytest.mark.parametrize("name", ["simplex", "at most", "l1", "lp inf", "l2"])
@pytest.mark.parametrize("p", [8, 30])
def test_any_condition(name, condition, p):
    rng, (domain, _, _) = np.random.default_rng(p), SETS[name]
    U, _, V = np.linalg.svd(rng.standard_normal((48, p)), full_matrices=False)
    A = 10 * U * condition ** -np.linspace(0, 0.5, p) @ V
    B = rng.dirichlet(np.ones(p), 40) * 2 @ A.T + 0.01 * rng.standard_normal((40, 48))
    batch = fwref.minimize_batch(fwref.LeastSquares(A, B), domain, tol=1e-9)
    assert batch.success.all()
    assert gaps(A, B, batch.x, lambda g: g @ domain.lmo(g)).max() <= 1e-9


def test_against_nnls(monkeypatch):
    monkeypatch.setattr(api, "_NUMBERS_ON_HOST", 1)  # so that there are several chunks
    targets = np.random.default_rng(2).standard_normal((200, N))
    x = fwref.minimize_batch(fwref.LeastSquares(A, targets), fwref.Box(0, 1e9)).x
    assert_allclose(x, [scipy.optimize.nnls(A, b)[0] for b in targets], atol=1e-7)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
@pytest.mark.parametrize("domain", FOUR, ids=str)
def test_other_units(domain, unit):
    plain = fwref.minimize_batch(fwref.LeastSquares(A, B), domain)
    other = fwref.minimize_batch(fwref.LeastSquares(unit * A, unit * B), domain)
    assert other.success.all()
    assert (other.gap <= other.tol).all()
    assert_allclose(other.x, plain.x, atol=1e-6)


def test_a_function_that_ends_at_the_edge():
    def fun(X, C):
        return (X * (np.log(X) + C)).sum(axis=1), np.log(X) + C + 1

    batch = fwref.minimize_batch(
        fun, fwref.Simplex(), np.full(N, 1 / N), args=(B,), jac=True
    )
    assert batch.success.all()
    assert_allclose(batch.x, scipy.special.softmax(-B, axis=1), atol=1e-7)


def test_many_starts_of_one_problem():
    f, starts = fwref.Quadratic(-np.eye(2), [0, 0]), [[0.1, 0.2], [-0.1, 0.3]]
    x = fwref.minimize_batch(f, fwref.Box(-1, 1), starts).x
    assert_array_equal(x, [[1, 1], [-1, 1]])


def test_a_callable_on_each_library(lib):
    def fun(X, C, power):
        return lib.xp.sum((X - C) ** power, axis=1)

    has_autodiff = lib.name.startswith(("torch", "jax"))
    jac = None if has_autodiff else lambda X, C, _: 2 * (X - C)
    batch = fwref.minimize_batch(
        fun, fwref.Box(0, 1), [0] * N, args=(lib.array(B), 2), jac=jac
    )
    assert lib.owns(batch.x)
    assert_allclose(host(batch.x), B.clip(0, 1), atol=1e-7)


@pytest.mark.parametrize("domain", [*FOUR, fwref.Simplex(at_most=True)], ids=str)
def test_no_success_rests_on_rounding(domain):
    rng = np.random.default_rng(0)
    Y = np.cumsum(rng.standard_normal((12, 140)), axis=0) * 300 + 3e4
    A, B = Y[:, :40], Y[:, 40:].T
    batch = fwref.minimize_batch(fwref.LeastSquares(A, B), domain)
    X = batch.x.astype(np.longdouble)
    exact = gaps(A, B, X, lambda g: g @ domain.lmo(g.astype(float)))
    assert batch.success.mean() > 0.9
    assert (exact <= batch.tol)[batch.success].all()


def test_columns_in_mixed_units_in_float32():
    rng = np.random.default_rng(0)
    A = rng.standard_normal((40, 8)) * 10.0 ** np.arange(-4, 4)
    B, ball = rng.standard_normal((20, 40)), fwref.L2Ball(100)
    f = fwref.LeastSquares(A.astype("f4"), B.astype("f4"))
    rough = fwref.minimize_batch(f, ball, max_iter=100)
    exact = fwref.minimize_batch(fwref.LeastSquares(A, B), ball)
    assert exact.success.all()
    assert_allclose(rough.fun, exact.fun, atol=1e-5)


def test_cancellation_in_f_is_no_wrong_gradient():
    rng = np.random.default_rng(0)
    A = rng.random((30, 10)) + 3
    B = rng.dirichlet(np.ones(10), 3000) @ A.T
    Q, c, k = (v.astype("f4") for v in (A.T @ A, B @ A, (B * B).sum(axis=1) / 2))

    def fun(X, c, k):
        return (X @ Q * X).sum(axis=1) / 2 - (c * X).sum(axis=1) + k, X @ Q - c

    x0 = np.full(10, 0.1, "f4")
    batch = fwref.minimize_batch(
        fun, fwref.Simplex(), x0, args=(c, k), jac=True, max_iter=0
    )
    assert set(batch.status) == {"max_iter"}


@pytest.mark.parametrize("is_callable", [False, True])
@pytest.mark.parametrize("domain", [fwref.Box(-300, 300), fwref.L1Ball(1e3)], ids=str)
def test_a_loss_that_overflows_in_the_set(domain, is_callable):
    class Poisson:
        def value(self, z, y):
            return np.exp(z) - y * z

        def derivative(self, z, y):
            return np.exp(z) - y

    def fun(X, Y):
        z = X @ A.T
        return Poisson().value(z, Y).mean(axis=1), Poisson().derivative(z, Y) @ A / N

    Y, x0 = np.random.default_rng(0).poisson(500, (K, N)), np.zeros(P)
    f, options = fwref.LinearModel(A, Y, Poisson()), {}
    if is_callable:
        f, options = fun, {"args": (Y,), "jac": True}
    batch = fwref.minimize_batch(f, domain, x0, tol=1e-6, **options)
    alone = [fwref.minimize(fwref.LinearModel(A, y, Poisson()), domain, x0) for y in Y]
    assert batch.success.all()
    assert_allclose(batch.fun, [each.fun for each in alone], atol=2e-6)


def test_one_matrix_starts_all_problems():
    M, domain = np.random.default_rng(0).standard_normal((3, 3, 3)), fwref.Birkhoff()
    f = squares(np.eye(9))
    batch = fwref.minimize_batch(
        f, domain, np.eye(3), args=(M.reshape(3, 9),), jac=True
    )
    assert batch.x.shape == M.shape
    assert batch.success.all()


def test_many_weighted_regressions_with_intercepts_meet_the_normal_equations():
    """They are evaluated in several bands of problems, of which the last is short."""
    rng = np.random.default_rng(0)
    A, B = rng.standard_normal((300, 3)), 5 + rng.standard_normal((150, 300))
    weights = rng.random(B.shape)
    f = fwref.LeastSquares(A, B, intercept=True, sample_weight=weights)
    result = fwref.minimize_batch(f, fwref.Box(-9, 9), tol=1e-11)
    assert result.success.all()
    design = np.column_stack([A, np.ones(300)])
    for x, intercept, b, w in zip(result.x, result.intercept, B, weights, strict=True):
        expected = np.linalg.solve(design.T * w @ design, design.T @ (w * b))
        assert_allclose([*x, intercept], expected, atol=1e-8)
