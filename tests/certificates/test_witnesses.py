"""No witness, however bad, makes a gap too small. Nor does Lanczos' method."""

from functools import partial

import numpy as np
import pytest
import scipy.sparse
from scipy.optimize import linprog

import fwref
from fwref.certificates import objectives, spectral, witnessed
from tests.support import sweep

DIM = 200
Q = np.linalg.qr(np.random.default_rng(0).standard_normal((DIM, DIM)))[0]


@pytest.mark.parametrize("size", [0, 1, 1e9, 1e30])
def test_any_duals_give_a_true_bound(size):
    rng, ones, x = np.random.default_rng(0), np.ones(4), np.eye(4).ravel()
    A = scipy.sparse.csr_array(np.r_[np.ones((2, 16)), rng.random((2, 16))])
    rows = A, A @ x, np.array([True, True, False, False])
    for _ in range(20):
        G, y = rng.standard_normal(16), size * rng.normal([9, -9, 0, 0])
        solver = lambda G, y=y: (x, y)  # noqa: E731
        gap, error, _ = witnessed.Transport(ones, ones, 0, solver).bound(G, x)
        assert (
            gap + error >= G @ (x - sweep.assignment(G.reshape(4, 4)).ravel()) - 1e-12
        )
        least = linprog(G, A[2:], rows[1][2:], A[:2], rows[1][:2]).fun
        polytope = witnessed.Polytope(*rows, 0 * x, np.full(16, np.inf), 0, solver)
        gap, error, _ = polytope.bound(G, x)
        assert gap + error >= G @ x - least - 1e-9


@pytest.mark.parametrize("b", [-1e6, -3.0, 0.0, 0.4, 50.0])
def test_any_intercept_gives_a_true_bound(b):
    y = np.array([1.0, 1.0, 1.0, -1.0])  # the best intercept is log 3
    loss = partial(objectives.mean_loss, y=y, loss=objectives.logistic, shares=0.25)
    x, identity = np.zeros((1, 4)), np.positive
    found = objectives.linear_model(x, identity, identity, loss, 0, np.array([b]))
    least = (3 * np.log(4 / 3) + np.log(4)) / 4
    assert found.value - found.excess <= least + 1e-9
    assert found.gradient.sum() == pytest.approx(0, abs=1e-15)


def top(eigenvalues, span, seed=0, slack=1e-12):
    products = []

    def times(v):
        products.append(v)
        return Q @ (eigenvalues * (Q.T @ v).T).T

    return spectral.top_eigenvalue(times, span, lambda _: slack, seed), len(products)


def cluster_above(rest):
    return np.r_[1 - 1e-9 * np.arange(10), np.linspace(rest, 0, DIM - 10)]


def test_a_known_cluster_needs_few_steps():
    found, products = top(cluster_above(0.5), Q[:, :10])
    assert found == pytest.approx(1, abs=1e-12)
    assert products <= 25


@pytest.mark.parametrize("rest", [0.0, 0.5, 0.999, 1.0, 1 + 1e-9, 2.0])
@pytest.mark.parametrize("angle", [0.0, 1e-8, 1e-6, 1.0])
def test_a_tilted_or_wrong_span_still_gives_a_tight_bound(rest, angle):
    span = np.cos(angle) * Q[:, :10] + np.sin(angle) * Q[:, 10:20]
    found, _ = top(cluster_above(rest), span)
    assert -1e-14 <= found - max(rest, 1) <= 1e-11


def test_a_bound_is_wrong_no_more_often_than_its_risk(monkeypatch):
    monkeypatch.setattr(spectral, "RISK", 0.1)
    monkeypatch.setattr(spectral, "_MOST_STEPS", 1)
    values = np.r_[1, np.full(DIM - 1, 0.5)]  # for which the proof's bound is tight
    wrong = sum(top(values, Q[:, :0], seed)[0] < 1 for seed in range(400))
    assert 20 < wrong <= 50


@pytest.mark.parametrize("max_iter", [3, 200])
@pytest.mark.parametrize("kind", ["identity", "low rank"])
def test_a_large_completion_rests_on_lanczos(kind, max_iter, monkeypatch):
    monkeypatch.setattr(spectral, "LARGEST_DENSE", 50)
    rng = np.random.default_rng(0)
    M, seen = np.eye(60, 70), np.ones((60, 70), bool)
    if kind == "low rank":
        M, seen = Q[:60, :4] @ Q[:4, :70] * 200, rng.random(M.shape) < 0.4
    f = fwref.MatrixCompletion(*np.nonzero(seen), M[seen], M.shape, loss="squared")
    result = fwref.minimize(f, fwref.NuclearBall(30), max_iter=max_iter)
    G = seen * ((X := result.x.to_dense()) - M) / seen.sum()
    gap = np.vdot(G, X) + 30 * np.linalg.norm(G, 2)
    assert (result.certificate.basis, result.success) == ("lanczos", max_iter > 3)
    assert gap - 1e-15 <= result.gap <= 1.001 * gap + result.tol / 4
