import itertools
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fwref
from fwref.engine.batch import api, loop
from tests.support.libraries import host

RNG = np.random.default_rng(0)
A, B = RNG.standard_normal((12, 4)), RNG.standard_normal((6, 12))
C = RNG.standard_normal((200, 4))
SIMPLEX, MIDDLE = fwref.Simplex(), np.full(4, 0.25)


def distance(X, C):
    return ((X - C) ** 2).sum(axis=1) / 2, X - C


def nearest(fun=distance, domain=SIMPLEX, x0=MIDDLE, **options):
    return fwref.minimize_batch(
        fun, domain, x0, **{"args": (C,), "jac": True} | options
    )


@pytest.mark.parametrize("method", ["auto", "pairwise"])
@pytest.mark.parametrize(
    "domain", [SIMPLEX, fwref.L2Ball(0.2), fwref.KSparse(2)], ids=str
)
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_one_bad_problem(domain, method, bad):
    spoiled = B.copy()
    spoiled[2, 5] = bad
    clean, batch = (
        fwref.minimize_batch(
            fwref.LeastSquares(A, b, intercept=True), domain, method=method
        )
        for b in (B, spoiled)
    )
    assert batch.status.tolist() == 2 * ["converged"] + ["not_finite"] + 3 * [
        "converged"
    ]
    assert np.isnan(batch.gap[2])
    assert_allclose(batch.x[batch.success], clean.x[batch.success], atol=1e-8)


@pytest.mark.parametrize("domain", [SIMPLEX, fwref.L2Ball(), fwref.Box(0, 1)], ids=str)
def test_singular_and_broken_hessians(lib, domain):
    Q = np.stack([np.eye(4), np.zeros((4, 4)), np.ones((4, 4)), np.nan * np.eye(4)])
    f = fwref.Quadratic(lib.array(Q), lib.array(C[:4]))
    batch = fwref.minimize_batch(f, domain)
    assert batch.status.tolist() == 3 * ["converged"] + ["not_finite"]
    alone = [fwref.minimize(fwref.Quadratic(Q[i], C[i]), domain).fun for i in range(3)]
    assert_allclose(host(batch.fun)[:3], alone, atol=2e-8)


def test_a_start_with_nan_and_a_class_that_is_missing():
    x0 = np.tile(MIDDLE, (200, 1))
    x0[7, 0] = np.nan
    assert np.flatnonzero(~nearest(x0=x0).success).tolist() == [7]
    batch = fwref.minimize_batch(fwref.Quadratic(np.eye(4), C), SIMPLEX, x0)
    assert np.flatnonzero(~batch.success).tolist() == [7]
    labels = np.vstack([B > 0, np.ones(12)])
    batch = fwref.minimize_batch(fwref.Logistic(A, labels, intercept=True), SIMPLEX)
    assert batch.success.tolist() == 6 * [True] + [False]
    assert (batch.status[6], batch.nit[6]) == ("not_finite", 0)


@pytest.mark.parametrize("factor", [-1, 2, 0.5])
@pytest.mark.parametrize("x0", [MIDDLE, [1, 0, 0, 0]])
def test_a_wrong_gradient_is_no_success(factor, x0):
    batch = nearest(lambda X, C: (distance(X, C)[0], factor * (X - C)), x0=x0)
    assert set(batch.status) == {"bad_gradient"}


def test_a_wrong_set_is_no_success():
    assert set(nearest(domain=lambda g: np.eye(4)[g.argmax()]).status) == {"bad_lmo"}

    class Narrower(fwref.Simplex):
        def contains(self, x):
            return x[0] < 0.5

    batch = nearest(domain=Narrower())
    assert_array_equal(batch.status == "infeasible", SIMPLEX_X[:, 0] >= 0.5)


SIMPLEX_X = np.array([SIMPLEX.project(c) for c in C])


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "pairwise"])
def test_a_tolerance_beyond_the_dtype(method):
    f = fwref.LeastSquares(A, B)
    batch = fwref.minimize_batch(f, fwref.L1Ball(5), method=method, tol=0)
    assert set(batch.status) == {"stalled"}
    assert batch.gap.max() < 1e-12


@pytest.mark.parametrize("calls", [0, 3, 9, 14, 25])
@pytest.mark.parametrize("ending", ["interrupted", "max_time"])
def test_what_has_finished_is_kept(monkeypatch, calls, ending):
    monkeypatch.setattr(api, "_NUMBERS_ON_HOST", 1)
    counter, now = itertools.count(), [0.0]
    monkeypatch.setattr(loop.time, "perf_counter", lambda: now[0])

    def fun(X, C):
        if next(counter) == calls:
            now[0] = 10
            if ending == "interrupted":
                raise KeyboardInterrupt
        return distance(X, C)

    try:
        batch = nearest(fun, max_time=5)
    except fwref.Interrupted as error:
        batch = pickle.loads(pickle.dumps(error)).result
    assert set(batch.status) - {"converged"} == {ending}
    assert batch.success.any() or calls < 25
    assert_allclose(batch.x[batch.success], SIMPLEX_X[batch.success], atol=1e-7)
    assert all(map(SIMPLEX.contains, batch.x))
    excess = distance(batch.x, C)[0] - distance(SIMPLEX_X, C)[0]
    assert (excess <= batch.gap + 1e-12).all()
    assert nearest(x0=batch).nit[batch.success].sum() == 0


def test_the_callable_may_spoil_its_arguments():
    def fun(X, C):
        answer = distance(X, C)
        X[:], C[:] = np.nan, np.nan
        return answer

    assert_allclose(nearest(fun).x, SIMPLEX_X, atol=1e-7)


def test_no_problems_and_progress(capsys):
    assert nearest(args=(C[:0],)).x.shape == (0, 4)
    assert capsys.readouterr() == ("", "")
    nearest(progress=True)
    assert "200/200" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: nearest(x0=np.tile(MIDDLE, (3, 1))),
            r"x0 holds 3 .* args\[0\] holds 200",
        ),
        (lambda: nearest(args=(C, C[:2])), r"args\[1\] holds 2 .* args\[0\] holds 200"),
        (
            lambda: nearest(x0=[MIDDLE, 2 * MIDDLE], args=(C[:2],)),
            r"x0\[1\] is not feasible",
        ),
        (lambda: nearest(args=()), "for one problem, call minimize"),
        (lambda: nearest(x0=None), "x0 is needed"),
        (lambda: nearest(jac=None), "jac is needed"),
        (lambda: nearest(method="mp"), "method must be one of"),
        (lambda: nearest(lambda X, C: (0.0, X)), "a value for each of the"),
        (
            lambda: nearest(lambda X, C: (X[:, 0], X[:, :2])),
            "must have the shape of the X",
        ),
        (lambda: fwref.LeastSquares(A, B.T), r"b must have shape \(12,\).* row of A"),
        (
            lambda: fwref.Huber(A, B, sample_weight=B[:2]),
            "sample_weight holds 2 .* b holds 6",
        ),
        (lambda: fwref.Quadratic(np.ones((3, 4, 4)), C), "c holds 200 .* Q holds 3"),
        (lambda: fwref.Quadratic(np.eye(3), C), "c must have shape .* to match Q"),
        (lambda: fwref.minimize(fwref.LeastSquares(A, B), SIMPLEX), "minimize_batch"),
        (lambda: fwref.LeastSquares(A, B)(MIDDLE), "minimize_batch"),
        (lambda: nearest(fwref.LeastSquares(A, B), jac=None), "args must be empty"),
        (
            lambda: fwref.minimize_batch(fwref.LeastSquares(A, B), SIMPLEX, [[1, 0]]),
            r"x0 must have shape \(4,\) to match fun",
        ),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("scale", [1e-9, 1e-4, 0.03, 1.0, 1e3])
@pytest.mark.parametrize("domain", [SIMPLEX, fwref.L1Ball(2), fwref.Box(0, 1)], ids=str)
def test_the_default_tolerance_is_that_of_minimize(domain, scale):
    Q, cs = scale * np.eye(4), scale * C[:8]
    batch = fwref.minimize_batch(fwref.Quadratic(Q, cs), domain, MIDDLE)
    alone = [fwref.minimize(fwref.Quadratic(Q, c), domain, MIDDLE).tol for c in cs]
    assert batch.tol.tolist() == alone


def test_the_default_tolerance_gives_way_as_in_minimize():
    """The rule is the same, but each run measures the rounding at its own last x."""
    ball, A_large, B_large = fwref.L1Ball(5), 1e7 * A, 1e7 * B
    batch = fwref.minimize_batch(fwref.LeastSquares(A_large, B_large), ball)
    alone = [fwref.minimize(fwref.LeastSquares(A_large, b), ball).tol for b in B_large]
    assert batch.success.all()
    assert batch.tol.tolist() == [float(f"{tol:.0e}") for tol in batch.tol]
    assert (abs(np.log10(batch.tol / alone)) <= 1).all()


@pytest.mark.parametrize("method", ["auto", "pairwise"])
@pytest.mark.parametrize("tol", [None, 0.0])
def test_an_lmo_for_costs_gets_no_negative_one(method, tol):
    def lmo(costs):
        assert costs.min() >= 0
        return np.eye(4)[costs.argmin()]

    def fun(X, C):  # at the start, the gradient is 0 and any error could be negative
        excess = np.maximum(X - C, 0)
        return (excess**2).sum(axis=1) / 2, excess

    caps = np.array([MIDDLE, [0.25, 0.1, 0.3, 0.2]])
    assert nearest(fun, lmo, args=(caps,), method=method, tol=tol).gap.max() < 1e-8


def test_a_wrong_loss_is_no_success():
    class Doubled:
        def value(self, z, y):
            return (z - y) ** 2 / 2

        def derivative(self, z, y):
            return 2 * (z - y)

    batch = fwref.minimize_batch(fwref.LinearModel(A, B, Doubled()), SIMPLEX, tol=1e-6)
    assert set(batch.status) == {"bad_gradient"}
