"""The default call finishes on every set."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, logsumexp, softmax

import fwref
from fwref.engine.accelerated.projected import curvature
from tests.support.drawn import NAMES, draw
from tests.support.libraries import host
from tests.support.problems import distance_to, project_on_simplex
from tests.support.sets import SETS, VERTICES

COSTS = 1.5 * np.arange(16)


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_a_drawn_problem_reaches_its_gap(name, seeds):
    for seed in seeds(6, 100):
        problem = draw(name, seed)
        result = fwref.minimize(**problem.arguments, tol=1e-8, max_iter=2000)
        assert result.success, problem.label
        assert problem.gap(result.x) <= 1.1e-8, problem.label
        assert problem.arguments["domain"].contains(result.x), problem.label


def badly_conditioned(size):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((3 * size, size)) * np.logspace(0, -3, size)
    A = A @ np.linalg.qr(rng.standard_normal((size, size)))[0]
    return A, A @ rng.standard_normal(size)


def squares(A, b, feasible=None):
    def fun(x):
        assert feasible is None or feasible(x)
        error = A @ x - b
        return error @ error / (2 * b.shape[0]), error @ A / b.shape[0]

    return fun


@pytest.mark.parametrize("is_callable", [False, True])
@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_newton_steps_on_every_backend(lib, dtype, is_callable):
    A, b = badly_conditioned(12)
    best = fwref.minimize(
        fwref.LeastSquares(A, b), fwref.Box(-1, 1), method="corrective"
    )
    data, tol = (
        (lib.array(A, dtype), lib.array(b, dtype)),
        1e-9 if dtype == "float64" else 1e-5,
    )
    f, jac = (
        (squares(*data), True) if is_callable else (fwref.LeastSquares(*data), None)
    )
    x0 = lib.array(np.zeros(12), dtype)
    result = fwref.minimize(f, fwref.Box(-1, 1), x0, jac=jac, tol=tol, max_iter=60)
    assert (result.success, result.method) == (True, "projected")
    assert lib.owns(result.x, dtype)
    assert result.fun == pytest.approx(best.fun, abs=tol + 1e-8)


@pytest.mark.parametrize("is_callable", [False, True])
@pytest.mark.parametrize(
    "domain", [fwref.Box(-1, 1), fwref.L2Ball(4), fwref.KSparse(9)]
)
def test_a_hessian_that_is_only_applied_and_feasible_probes(
    domain, is_callable, monkeypatch
):
    monkeypatch.setattr(curvature, "LARGEST_DENSE", 4)
    A, b = badly_conditioned(25)
    f = squares(A, b, domain.contains) if is_callable else fwref.LeastSquares(A, b)
    result = fwref.minimize(
        f, domain, np.zeros(25), jac=is_callable or None, max_iter=80
    )
    assert result.success


def test_a_users_projection_is_used():
    class Simplex:
        lmo, project = fwref.Simplex().lmo, staticmethod(project_on_simplex)

    f = fwref.LeastSquares(*badly_conditioned(20))
    result = fwref.minimize(f, Simplex())
    assert (result.success, result.method) == (True, "projected")
    assert result.fun == pytest.approx(fwref.minimize(f, fwref.Simplex()).fun, abs=1e-8)


def test_the_nearest_density_matrix(lib):
    fun, x0 = (
        distance_to(lib.array(np.diag([0.9, 0.3, -0.1]))),
        lib.array(np.eye(3) / 3),
    )
    result = fwref.minimize(fun, fwref.Spectrahedron(), x0, jac=True)
    assert result.success
    assert result.fun == pytest.approx(0.015, abs=1e-9)


def entropy(costs):
    return lambda p: (np.vdot(costs + np.log(p), p), costs + np.log(p) + 1)


@pytest.mark.parametrize("method", ["auto", "corrective"])
@pytest.mark.parametrize("domain", [fwref.Simplex(), fwref.Simplex().lmo])
def test_an_entropy_on_the_simplex(domain, method):
    x0 = np.full(16, 1 / 16)
    result = fwref.minimize(entropy(COSTS), domain, x0, jac=True, method=method)
    assert result.success
    assert result.fun == pytest.approx(-logsumexp(-COSTS), abs=1e-8)


def test_an_entropy_on_other_sets():
    def solve(fun, domain, x0):
        result = fwref.minimize(fun, domain, x0, jac=True, max_iter=200)
        assert result.success
        return result.x

    blocks = fwref.Product([(fwref.Simplex(), 16)] * 3)
    x = solve(entropy(np.tile(COSTS, 3)), blocks, np.full(48, 1 / 16))
    assert_allclose(x, np.tile(softmax(-COSTS), 3), atol=1e-6)
    x = solve(entropy(COSTS), fwref.Simplex(at_most=True), np.full(16, 0.01))
    assert_allclose(x, np.exp(-COSTS - 1), atol=1e-6)

    def binary(p):
        (a, da), (b, db) = entropy(COSTS - 10)(p), entropy(0)(1 - p)
        return a + b, da - db

    x = solve(binary, fwref.Box(0, 1), np.full(16, 0.5))
    assert_allclose(x, expit(10 - COSTS), atol=1e-6)
    E = np.linalg.qr(np.random.default_rng(0).standard_normal((6, 6)))[0]

    def quantum(X):
        (w, V), H = np.linalg.eigh(X), E * 2 * COSTS[:6] @ E.T
        return np.vdot(H, X) + w @ np.log(w), H + V * (np.log(w) + 1) @ V.T

    X = solve(quantum, fwref.Spectrahedron(), np.eye(6) / 6)
    assert_allclose(X, E * softmax(-2 * COSTS[:6]) @ E.T, atol=1e-6)


@pytest.mark.parametrize("scale", [0.3, 2])
@pytest.mark.parametrize("name", VERTICES)
def test_a_result_on_a_polytope_lists_vertices(name, scale, lib):
    domain, shape, _ = SETS[name]
    target = lib.array(scale * np.random.default_rng(0).standard_normal(shape))
    result = fwref.minimize(distance_to(target), domain, domain.lmo(target), jac=True)
    S = (pickle.loads(pickle.dumps(result)) if lib.pickles else result).active_set
    weights, atoms = host(S.weights), host(S.atoms).reshape(len(S), -1)
    assert_allclose(weights @ atoms, host(result.x).ravel(), atol=1e-12)
    assert abs(atoms[:, None] - VERTICES[name]).max(axis=2).min(axis=1).max() < 1e-9


def test_a_run_that_cannot_finish_says_so_and_keeps_its_best_point():
    f = fwref.Logistic(*(lambda A, b: (A, b > 0))(*badly_conditioned(20)))
    result = fwref.minimize(f, fwref.L2Ball(30), tol=0, trace=True)
    assert (result.status, result.nit < 1000) == ("stalled", True)
    assert result.fun <= result.trace["f"].min() + 1e-14
    assert result.gap < 1e-12
    assert fwref.check(result.trace).checked == ["descent"]


@pytest.mark.parametrize("loss", ["huber", "squared"])
@pytest.mark.parametrize("share", [0.3, 0.8])
def test_a_whole_matrix_is_completed_to_its_projection(lib, loss, share):
    M = 0.1 * np.random.default_rng(0).standard_normal((9, 7))
    U, s, Vt = np.linalg.svd(M, full_matrices=False)
    kept = project_on_simplex(s, share * s.sum())
    rows, cols = np.indices(M.shape).reshape(2, -1).tolist()
    f = fwref.MatrixCompletion(rows, cols, lib.array(M.ravel()), M.shape, loss)
    result = fwref.minimize(f, fwref.NuclearBall(share * s.sum()), tol=1e-12)
    assert (result.success, result.method) == (True, "factored")
    assert result.x.svd()[1].shape == (np.count_nonzero(kept),)
    assert_allclose(host(result.x.to_dense()), U * kept @ Vt, atol=1e-7)
