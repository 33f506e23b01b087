import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import huber

import fwref
from fwref.engine.domains import nuclear
from tests.support.libraries import host
from tests.support.problems import iterates


def observed(m, n, count, seed=0):
    rng = np.random.default_rng(seed)
    rows, cols = np.divmod(rng.choice(m * n, count, replace=False), n)
    left, right = rng.standard_normal((m, 2)), rng.standard_normal((n, 2))
    values = np.vecdot(left[rows], right[cols]) + 0.3 * rng.standard_normal(count)
    return rows, cols, values, (m, n)


def dense_objective(rows, cols, values, shape, xi=1.0):
    def fun(X):
        error, gradient = X[rows, cols] - values, np.zeros(shape)
        gradient[rows, cols] = np.clip(error, -xi, xi) / len(values)
        return huber(xi, error).mean(), gradient

    return fun


def svd_lmo(radius):
    def lmo(G):
        U, _, Vt = np.linalg.svd(G)
        return -radius * np.outer(U[:, 0], Vt[0])

    return lmo


def true_gap(fun, X, radius):
    G = fun(X)[1]
    return (G * X).sum() + radius * np.linalg.norm(G, 2)


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(6, 9), (9, 6)])
@pytest.mark.parametrize(("loss", "xi"), [("huber", 1.0), ("squared", 1e9)])
@pytest.mark.parametrize("method", ["fw", "mp"])
def test_factors_give_the_iterates_of_dense_matrices(lib, method, loss, xi, shape):
    rows, cols, values, _ = data = observed(*shape, 30)
    f = fwref.MatrixCompletion(list(rows), list(cols), lib.array(values), shape, loss)
    X0 = np.zeros(shape)
    fun = dense_objective(*data, xi)
    expected = iterates(13, fun, svd_lmo(9), X0, jac=True, method=method)[-1]
    result = fwref.minimize(
        f, fwref.NuclearBall(9), X0.tolist(), method=method, max_iter=12
    )
    assert lib.owns(result.x.to_dense())
    assert_allclose(host(result.x.to_dense()), expected, atol=1e-8)
    assert_allclose(host(result.x.predict([5, 0], [1, 2])), expected[[5, 0], [1, 2]])
    assert_allclose(host(f.gradient(result.x)), fun(expected)[1][rows, cols], atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_the_reported_gaps_are_those_of_a_dense_svd(lib, dtype):
    rows, cols, values, shape = data = observed(110, 130, 3000)
    f = fwref.MatrixCompletion(list(rows), list(cols), lib.array(values, dtype), shape)
    states = []
    result = fwref.minimize(
        f, fwref.NuclearBall(90), method="fw", max_iter=25, callback=states.append
    )
    assert lib.owns(result.x.svd()[1], dtype)
    for point in result, states[12]:
        expected = true_gap(dense_objective(*data), host(point.x.to_dense()), 90)
        assert point.gap == pytest.approx(
            expected, rel=1e-8 if dtype == "float64" else 1e-3
        )


def test_a_poor_lmo_delays_the_stop_and_does_not_fake_it(monkeypatch):
    monkeypatch.setattr(nuclear, "_FIRST_STEPS", 1)
    data = observed(40, 50, 600)
    result = fwref.minimize(
        fwref.MatrixCompletion(*data), fwref.NuclearBall(40), method="fw", tol=1e-3
    )
    assert result.success
    assert true_gap(dense_objective(*data), result.x.to_dense(), 40) <= 1e-3


def test_asking_for_gaps_does_not_change_the_run():
    f, ball = fwref.MatrixCompletion(*observed(40, 50, 600)), fwref.NuclearBall(40)
    quiet = fwref.minimize(f, ball, max_iter=30)
    watched = fwref.minimize(f, ball, max_iter=30, callback=lambda state: state.gap)
    assert quiet.fun == watched.fun


def test_full_observation_gives_the_projected_singular_values():
    M = np.diag([5.0, 3.0, 0.5]) @ np.linalg.qr(np.arange(12.0).reshape(4, 3) ** 2)[0].T
    rows, cols = np.indices(M.shape).reshape(2, -1)
    f = fwref.MatrixCompletion(rows, cols, M.ravel(), M.shape, loss="squared")
    result = fwref.minimize(f, fwref.NuclearBall(4), tol=1e-9)
    assert_allclose(result.x.svd()[1][:2], [3, 1], atol=1e-6)
    assert fwref.NuclearBall(4).contains(result.x)
    assert not fwref.NuclearBall(3.9).contains(result.x)
    assert fwref.minimize(f, fwref.NuclearBall(4), result.x, tol=2e-9).nit == 0


def peak_memory(shape, steps, method="fw"):
    f = fwref.MatrixCompletion(*observed(*shape, 5000))
    tracemalloc.start()
    result = fwref.minimize(
        f, fwref.NuclearBall(300), method=method, max_iter=steps, tol=0
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.nit == steps
    return peak


@pytest.mark.slow
def test_memory_follows_neither_the_matrix_nor_the_steps():
    assert peak_memory((20_000, 30_000), 5) < 20_000 * 30_000 * 8 / 30
    assert peak_memory((20_000, 30_000), 3, "auto") < 20_000 * 30_000 * 8 / 30
    assert peak_memory((8, 3000), 800) < 1.2 * peak_memory((8, 3000), 200)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rows": [0, 0], "cols": [1, 1]}, r"repeat the position \(0, 1\), at 0 and 1"),
        ({"rows": [0, 2]}, r"rows\[1\] is 2, but must be an integer from 0 to 1"),
        ({"cols": [-1, 0]}, r"cols\[0\] is -1"),
        ({"cols": [0.5, 0]}, r"cols\[0\] is 0.5"),
        ({"cols": [0]}, "rows has 2 entries but cols has 1"),
        ({"values": [1]}, "values must have an entry for each"),
        ({"values": [1, np.nan]}, "values holds NaN"),
        ({"shape": 4}, "shape must be a pair"),
        ({"loss": "l1"}, "loss must be one of"),
    ],
)
def test_bad_entries_are_named(change, message):
    good = {"rows": [0, 1], "cols": [0, 1], "values": [1, 2], "shape": (2, 2)}
    with pytest.raises(ValueError, match=message):
        fwref.MatrixCompletion(**good | change)


def test_what_it_cannot_run_with_says_why():
    f = fwref.MatrixCompletion(*observed(4, 5, 9))
    with pytest.raises(ValueError, match="grow without bound"):
        fwref.minimize(f, fwref.NuclearBall(1), method="pairwise")
    with pytest.raises(TypeError, match="domain must be a NuclearBall"):
        fwref.minimize(f, fwref.L1Ball(1))


def test_the_default_call_reaches_the_optimum(seeds):
    for seed in seeds(8, 200):
        rng = np.random.default_rng(seed)
        m, n = rng.integers(1, 40, 2).tolist()
        truth = rng.standard_normal((m, 3)) @ rng.standard_normal((3, n))
        rows, cols = np.nonzero(rng.random((m, n)) <= rng.uniform(0.15, 1))
        if not rows.size:
            continue
        values = truth[rows, cols] + rng.choice([0, 0.5]) * rng.standard_normal(
            rows.size
        )
        radius = 10 ** rng.uniform(-1.5, 0.7) * np.linalg.norm(truth, "nuc")
        data = rows, cols, values, (m, n)
        result = fwref.minimize(
            fwref.MatrixCompletion(*data), fwref.NuclearBall(radius), max_iter=300
        )
        X = result.x.to_dense()
        assert result.success, seed
        assert true_gap(dense_objective(*data), X, radius) <= 1.1e-8
        assert np.linalg.norm(X, "nuc") <= radius * (1 + 1e-12)
