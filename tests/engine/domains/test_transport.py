"""Transport plans: the LMO, the projection, Sinkhorn's scaling and whole runs."""

import tracemalloc

import numpy as np
import pytest
import scipy.special
from numpy.testing import assert_allclose
from scipy.optimize import linprog

import fwref
from fwref.engine.domains import plan_solvers
from tests.support.libraries import host
from tests.support.problems import distance_to


@pytest.fixture(params=["POT", "HiGHS"])
def solver(request, monkeypatch):
    if request.param == "HiGHS":
        monkeypatch.setattr(plan_solvers, "import_pot", lambda: None)
    else:
        pytest.importorskip("ot")


def masses(kind, rng, m=7, n=9):
    a, b = rng.random(m), rng.random(n)
    if kind == "zeros":
        a[[0, 3]] = b[-1] = 0
    if kind == "unequal":
        a, b = a * np.logspace(0, -12, m), scipy.special.softmax(100 * b)
    if kind == "uniform":
        a, b = np.ones(m), np.ones(n)
    total = {"tiny": 1e-9, "huge": 1e9}.get(kind, 1)
    return a * (total / a.sum()), b * (total / b.sum())


KINDS = ["plain", "zeros", "unequal", "uniform", "tiny", "huge"]


def least_cost(a, b, costs):
    (m, n), total, size = costs.shape, a.sum(), abs(costs).max()
    A = np.vstack([np.kron(np.eye(m), np.ones(n)), np.kron(np.ones(m), np.eye(n))])
    options = {"presolve": False, "primal_feasibility_tolerance": 1e-10}
    sums = 1e3 * np.r_[a, b] / total
    found = linprog(1e3 * costs.ravel() / size, A_eq=A, b_eq=sums, options=options)
    return found.fun * total * size / 1e6


@pytest.mark.parametrize("kind", KINDS)
def test_the_lmo_against_a_linear_program(kind, solver):
    rng = np.random.default_rng(0)
    a, b = masses(kind, rng)
    for scale in 1e-20, 1, 1e20:
        costs = scale * rng.standard_normal((7, 9))
        plan = fwref.Transport(a, b).lmo(costs)
        assert fwref.Transport(a, b).contains(plan)
        assert np.vdot(costs, plan) == pytest.approx(least_cost(a, b, costs), 1e-9, 0)


@pytest.mark.slow
@pytest.mark.parametrize("distance", [0.01, 1, 1e3, 1e7])
@pytest.mark.parametrize("kind", KINDS)
def test_the_projection_meets_its_optimality_condition(kind, distance, lib):
    rng = np.random.default_rng(1)
    a, b = masses(kind, rng)
    Z = distance * a.sum() * rng.standard_normal((7, 9))
    X = host(fwref.Transport(a, b).project(lib.array(Z)))
    assert X.min() >= 0
    assert_allclose(np.r_[X.sum(1), X.sum(0)], np.r_[a, b], atol=1e-14 * a.sum())
    gap = np.vdot(X - Z, X) - least_cost(a, b, X - Z)
    assert gap <= 1e-9 * max(distance, 1) * a.sum() ** 2


def test_totals():
    a, b = np.full(3, 1 / 3, np.float32), np.array([0.5, 0.5])
    assert fwref.Transport(a.astype(float), b).contains(np.outer(a, b))
    with pytest.raises(ValueError, match=r"same total.*0\.99999 and b has 1\.0"):
        fwref.Transport([0.33333] * 3, b)
    for bad in [1, -1, 1], [[1]], [0, 0]:
        with pytest.raises(ValueError, match="a must be a vector of masses"):
            fwref.Transport(bad, [1])


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["plain", "zeros", "unequal", "uniform"])
@pytest.mark.parametrize("method", ["auto", "corrective", "dicg"])
def test_weighted_quadratic_transport(method, kind, solver):
    rng = np.random.default_rng(2)
    (a, b), M, W = masses(kind, rng), rng.random((7, 9)), rng.uniform(1, 30, (7, 9))

    def fun(X):
        return np.vdot(M + W * X / 2, X), M + W * X

    result = fwref.minimize(fun, fwref.Transport(a, b), jac=True, method=method)
    gradient = fun(result.x)[1]
    assert result.success
    assert np.vdot(gradient, result.x) - least_cost(a, b, gradient) <= 2e-8
    if method != "dicg":
        weights, atoms = result.active_set.weights, result.active_set.atoms
        assert_allclose(np.tensordot(weights, atoms, 1), result.x, atol=1e-12)
        assert (atoms > 0).sum(axis=(1, 2)).max() <= 7 + 9 - 1  # as a vertex has


@pytest.mark.parametrize("weight", [1, 0.05, 0.01])
def test_entropic_transport_against_sinkhorn(weight):
    rng = np.random.default_rng(3)
    (a, b), M = masses("plain", rng, 12, 15), rng.random((12, 15))

    def fun(X):
        return np.vdot(M + weight * np.log(X), X), M + weight * (np.log(X) + 1)

    result = fwref.minimize(fun, fwref.Transport(a, b), np.outer(a, b), jac=True)
    plan = np.exp(-M / weight)
    for _ in range(5000):
        plan *= (a / plan.sum(1))[:, None]
        plan *= b / plan.sum(0)
    assert result.success
    assert_allclose(result.x, plan, atol=1e-6)


@pytest.mark.parametrize("domain", [fwref.Birkhoff(), fwref.Birkhoff().lmo])
def test_a_concave_f_takes_about_one_evaluation_a_pass(domain):
    rng = np.random.default_rng(4)
    C, D = (F @ F.T for F in rng.standard_normal((2, 30, 4)))
    fun = lambda X: (-np.vdot(C @ X @ D, X), -2 * C @ X @ D)  # noqa: E731
    result = fwref.minimize(fun, domain, np.full((30, 30), 1 / 30), jac=True, tol=1e-6)
    assert result.success
    assert result.nit > 3
    assert result.nfev <= result.nit + 12


def test_a_users_dense_permutations_are_stored_sparsely():
    n, lmo = 120, fwref.Birkhoff().lmo
    fun = distance_to(np.random.default_rng(5).random((n, n)))
    lmo(np.eye(2))  # which imports SciPy's solver
    tracemalloc.start()
    result = fwref.minimize(
        fun, lmo, np.eye(n), jac=True, method="pairwise", max_iter=200
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < len(result.active_set) * n * n * 8 / 4
    atoms = result.active_set
    assert_allclose(np.tensordot(atoms.weights, atoms.atoms, 1), result.x, atol=1e-13)


def test_a_far_projection_in_float32():
    rng = np.random.default_rng(0)
    Z = 1e37 * rng.standard_normal((12, 12))
    X = fwref.Birkhoff().project(np.float32(Z))
    assert X.dtype == np.float32
    assert_allclose(X, fwref.Birkhoff().lmo(-Z), atol=1e-6)


def test_a_projection_that_overflows():
    with pytest.raises(ValueError, match="too far from the set"):
        fwref.Birkhoff().project([[1e308, -1e308], [1e308, 0]])


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("spread", [0, 0.01, 1, 30])
def test_a_doubly_stochastic_answer_is_a_mixture_of_few_permutations(dtype, spread):
    M = (spread * np.random.default_rng(0).random((25, 25))).astype(dtype)
    result = fwref.minimize(
        lambda X: (np.vdot(X - M, X - M) / 2, X - M),
        fwref.Birkhoff(), np.eye(25, dtype=dtype), jac=True,
    )  # fmt: skip
    atoms, weights = result.active_set.atoms, result.active_set.weights
    assert (atoms @ atoms.mT == np.eye(25)).all()
    assert weights.min() > 0
    assert len(weights) <= np.count_nonzero(result.x) - 24
    rebuilt = np.tensordot(weights, atoms, 1)
    np.testing.assert_allclose(rebuilt, result.x, atol=500 * np.finfo(dtype).eps)
