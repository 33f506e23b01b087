"""Polytopes as people write them."""

import itertools
import tracemalloc

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from numpy.testing import assert_allclose

import fwref
from tests.support.problems import distance_to


def test_columns_of_very_different_sizes():
    box = fwref.Polytope(A_ub=[[1, 1e10]], b_ub=[1e10], bounds=[(0, 1e10), (0, 1)])
    result = fwref.minimize(fwref.Quadratic(np.zeros((2, 2)), [-1e-10, -0.8]), box)
    assert (result.success, result.fun) == (True, pytest.approx(-1))
    assert not box.contains([1e10, 1])
    assert_allclose(fwref.Polytope([[1e5, 1e-5]], [1e5]).lmo([0, -1]), [0, 1e10])


def couplings(rows, cols):
    m, n = len(rows), len(cols)
    A = np.vstack([np.kron(np.eye(m), np.ones(n)), np.kron(np.ones(m), np.eye(n))])
    return fwref.Polytope(A_eq=A, b_eq=np.concatenate([rows, cols]))


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_marginals_that_agree_up_to_rounding(dtype):
    domain = couplings(np.full(3, 1 / 3, np.float32), np.full(2, 0.5, dtype))
    result = fwref.minimize(fwref.Quadratic(2 * np.eye(6), np.zeros(6)), domain)
    assert (result.success, result.fun) == (True, pytest.approx(1 / 6))
    rows, cols = np.random.default_rng(0).dirichlet(np.ones(30), 2).astype(dtype)
    assert couplings(rows, cols).contains(np.outer(rows, cols).ravel())


def test_marginals_that_disagree():
    with pytest.raises(ValueError, match=r"empty.* of A_eq by"):
        couplings(np.full(3, 0.33333), [0.5, 0.5])


def test_a_portfolio_with_any_budget():
    rng = np.random.default_rng(0)
    returns, F = rng.uniform(0.01, 0.12, 12), 0.1 * rng.standard_normal((12, 20))
    f, weights = fwref.Quadratic(F @ F.T, np.zeros(12)), []
    for budget in 1, 1e8, 1e-8:
        rows = [-returns], [-0.08 * budget], [np.ones(12)], [budget]
        result = fwref.minimize(f, fwref.Polytope(*rows, (0, 0.2 * budget)))
        assert result.success
        weights.append(result.x / budget)
    assert_allclose(weights, [weights[0]] * 3, atol=1e-6)


def test_memory_follows_the_entries():
    def peak(p):
        tracemalloc.start()
        fwref.Polytope(A_eq=np.ones((1, p)), b_eq=[1], bounds=(0, 0.05))
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    peak(30)  # which imports HiGHS
    assert peak(3000) < 20e6
    assert peak(10_000) < 12 * peak(1000)


@pytest.mark.parametrize(
    "bounds",
    [
        [(0, 1)],
        (0, 1),
        [[0], [1]],
        [(0, 1), (0, None)],
        None,
        [],
        np.array([0, np.inf]),
        scipy.optimize.Bounds(0, 1),
    ],
)
@pytest.mark.parametrize("matrix", [list, np.array, scipy.sparse.coo_matrix])
@pytest.mark.parametrize("b", [1, [1], [[1]]])
def test_the_forms_of_linprog(bounds, matrix, b):
    domain = fwref.Polytope(matrix([[1, 2]]), b, bounds=bounds)
    assert_allclose(domain.lmo([-1, -1]), [1, 0])


def vertices(A, b):
    for rows in map(list, itertools.combinations(range(len(b)), A.shape[1])):
        if abs(np.linalg.det(A[rows])) > 1e-9:
            x = np.linalg.solve(A[rows], b[rows])
            if (A @ x <= b + 1e-9).all():
                yield x


def test_any_units_give_the_same_verdict_and_vertex(seeds):
    verdicts = set()
    for seed in seeds(60, 3000):
        rng = np.random.default_rng(seed)
        m, costs = rng.integers(2, 8), rng.standard_normal(3)
        A, b = (
            rng.integers(-3, 4, (m, 3)).astype(float),
            rng.integers(-1, 6, m).astype(float),
        )
        low = np.where(rng.random(3) < 0.6, rng.integers(-2, 2, 3), -np.inf)
        fence = rng.choice([np.inf, np.inf, 4, 1e7])
        limits = np.concatenate(
            [b, -np.maximum(low, -1e5), np.full(3, min(fence, 1e5))]
        )
        found = list(vertices(np.vstack([A, -np.eye(3), np.eye(3)]), limits))
        if fence == 1e7 and found and abs(np.array(found)).max() > 1e4:
            continue  # keep far fences only around sets that are bounded anyway
        verdict = (
            "empty"
            if not found
            else "unbounded"
            if abs(np.array(found)).max() > 1e4
            else ""
        )
        verdicts.add(verdict)
        rows, cols = (10.0 ** rng.integers(-12, 13, size) for size in (m, 3))
        arguments = (
            rows[:, None] * A / cols,
            rows * b,
            None,
            None,
            np.c_[low * cols, fence * cols],
        )
        if verdict:
            with pytest.raises(ValueError, match=verdict):
                fwref.Polytope(*arguments)
        else:
            x = fwref.Polytope(*arguments).lmo(costs / cols) / cols
            assert costs @ x == pytest.approx((found @ costs).min(), abs=1e-8), seed
    assert verdicts == {"empty", "unbounded", ""}


def test_a_narrow_range_far_from_zero():
    domain = fwref.Polytope([[1, 1]], [2e9 + 1], bounds=(1e9, 1e9 + 1))
    result = fwref.minimize(distance_to(1e9 + np.array([1, 0.5])), domain, jac=True)
    assert result.success
    assert_allclose(result.x - 1e9, [0.75, 0.25], atol=1e-5)


@pytest.mark.parametrize("M", [1e6, 1e12, 1e15])
def test_big_m_rows_hold(M):
    domain = fwref.Polytope([[1, -M]], [0], bounds=[(0, 5), (0, 1)])
    result = fwref.minimize(fwref.Quadratic([[2, 0], [0, 0]], [-4, 1]), domain)
    assert result.success
    assert result.x[0] == pytest.approx(2, abs=1e-5)
    assert result.x[0] <= M * result.x[1] * (1 + 1e-9)


@pytest.mark.parametrize("fence", [1e3, 1e12])
def test_far_bounds_hide_no_contradiction(fence):
    with pytest.raises(ValueError, match="empty"):
        fwref.Polytope([[1, -1], [-1, 1]], [-1, 0], bounds=(-fence, fence))
