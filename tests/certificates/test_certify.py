"""`fwref.certify` against closed forms, and problems that invite a wrong status."""

import dataclasses
import pickle
import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linear_sum_assignment

import fwref
from tests.support import sweep
from tests.support.problems import classification, distance_to
from tests.support.sets import SETS


def linear(c):
    c = np.asarray(c, dtype=float)
    return lambda x: (np.vdot(c, x), c)


def test_the_verifier_is_short_and_imports_no_solver():
    texts = [
        p.read_text("utf-8") for p in Path(fwref.__path__[0]).glob("certificates/*.py")
    ]
    assert 500 < sum(text.count("\n") for text in texts) < 900
    assert not any(re.search(r"(from|import) (fwref|\.\.)", text) for text in texts)


@pytest.mark.parametrize("name", SETS)
def test_the_gap_and_violation_of_any_point(name, lib):
    domain, shape, support = SETS[name]
    rng = np.random.default_rng(0)
    x = sum(domain.lmo(rng.standard_normal(shape)) for _ in range(4)) / 4
    c = rng.standard_normal(shape)
    fun = distance_to(lib.array(c))
    found = fwref.certify(fun, domain, lib.array(x), jac=True)
    assert found.fun == pytest.approx(np.sum((x - c) ** 2) / 2)
    assert found.gap == pytest.approx(np.vdot(x - c, x) - support(x - c), abs=1e-9)
    assert 0 <= found.violation < 1e-14
    assert fwref.certify(fun, domain, lib.array(x + 50), jac=True).violation > 1


@pytest.mark.parametrize(
    ("domain", "basis"),
    [
        (fwref.Simplex(), "formula"),
        (fwref.Spectrahedron(), "formula"),
        (fwref.Birkhoff(), "dual"),
        (fwref.Polytope([[1, 1, 1, 1]], [1]), "dual"),
        (fwref.Product([(fwref.Simplex(), 3), (fwref.Birkhoff(), 1)]), "dual"),
        (fwref.Product([(fwref.Simplex().lmo, 3), (fwref.Birkhoff(), 1)]), "lmo"),
    ],
)
def test_a_result_holds_the_certificate_of_its_x(domain, basis):
    f = fwref.LeastSquares(*classification(20, 4))
    result = fwref.minimize(f, domain, method="away", max_iter=3)
    found = fwref.certify(f, domain, result)
    assert (result.certificate.fun, result.certificate.gap) == (result.fun, result.gap)
    assert found.basis == result.certificate.basis == basis
    assert found.gap == pytest.approx(result.gap, abs=1e-12)
    assert pickle.loads(pickle.dumps(result)).certificate.gap == result.gap


def test_an_lmo_alone_needs_the_atoms_of_a_result():
    fun, lmo = distance_to(np.array([0.5, 0.3, 0.2])), fwref.Simplex().lmo
    result = fwref.minimize(fun, lmo, [1, 0, 0], jac=True, method="pairwise")
    moved = dataclasses.replace(result, x=result.x * 0.9)
    assert result.certificate.violation < 1e-15
    assert fwref.certify(fun, lmo, result, jac=True).violation < 1e-15
    assert fwref.certify(fun, lmo, moved, jac=True).violation > 0.01
    assert np.isnan(fwref.certify(fun, lmo, result.x, jac=True).violation)


def test_a_result_over_a_span_gets_the_matching_pursuit_gap():
    f, ball = fwref.LeastSquares(*classification(20, 4)), fwref.L1Ball(0.01)
    result = fwref.minimize(f, ball, method="mp", max_iter=2)
    expected = 0.01 * abs(f.gradient(result.x)).max()
    assert fwref.certify(f, ball, result).gap == pytest.approx(expected)


@pytest.mark.parametrize(
    ("x", "error"), [(None, TypeError), ([1.0], ValueError), ([np.nan] * 2, ValueError)]
)
def test_a_bad_point_is_named(x, error):
    with pytest.raises(error, match=r"^x "):
        fwref.certify(fwref.Quadratic(np.eye(2), [0, 0]), fwref.Simplex(), x)


@pytest.mark.parametrize("method", ["auto", "fw"])
@pytest.mark.parametrize("n", [3, 30])
def test_repeated_singular_values(n, method):
    rows, cols = np.indices((n, n)).reshape(2, -1)
    f = fwref.MatrixCompletion(rows, cols, np.eye(n).ravel(), (n, n))
    result = fwref.minimize(f, fwref.NuclearBall(0.5), method=method, tol=1e-5)
    assert result.success
    assert result.fun == pytest.approx((1 - 0.5 / n) ** 2 / (2 * n), abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("domain", [sweep.assignment, fwref.Birkhoff()])
def test_merged_atoms_keep_their_mass(domain):
    _, _, fun, _, options = sweep.merging(np.random.default_rng(0))
    result = fwref.minimize(fun, domain, **options)
    assert result.success
    assert result.fun == pytest.approx(16.265568, abs=1e-3)
    assert_allclose(result.x.sum(axis=0), 1)


@pytest.mark.parametrize("has_pot", [True, False])
@pytest.mark.parametrize("seed", range(4))
def test_forbidden_routes(seed, has_pot, monkeypatch):
    if not has_pot:
        monkeypatch.setattr(
            "fwref.engine.domains.plan_solvers.import_pot", lambda: None
        )
    rng, ones = np.random.default_rng(seed), np.ones(25)
    C, is_huge = rng.random((25, 25)), rng.random((25, 25)) < 0.2
    best = C[linear_sum_assignment(np.where(is_huge, np.inf, C))].sum()
    C[is_huge] = 10.0 ** rng.integers(11, 19, is_huge.sum())
    for domain in fwref.Transport(ones, ones), fwref.Birkhoff():
        result = fwref.minimize(linear(C), domain, np.eye(25), jac=True)
        assert (result.success, result.fun) == (True, pytest.approx(best, abs=1e-8))


def test_forbidden_routes_in_a_polytope():
    A = np.r_[np.kron(np.eye(3), np.ones(3)), np.kron(np.ones(3), np.eye(3))]
    plans, C = fwref.Polytope(A_eq=A, b_eq=np.ones(6)), [3, 2, 1e18, 3, 2, 3, 3, 1, 1]
    result = fwref.minimize(linear(C), plans, jac=True)
    assert (result.success, result.fun, result.tol) == (True, 6, 1e-8)


@pytest.mark.parametrize(
    ("c", "domain", "x0"),
    [
        ([0.07, 1e5], fwref.Simplex(), [1, 0]),
        ([0, 1e-3, 7e11], fwref.Box(0, 1), [0, 0, 0]),
        (1 - np.eye(3) + np.arange(3) * 0.1, fwref.Fantope(3), np.eye(3)),
        (1 - np.eye(3), fwref.Fantope(3).lmo, np.eye(3)),
    ],
)
def test_a_start_at_the_optimum_raises_no_alarm(c, domain, x0):
    assert fwref.minimize(linear(c), domain, x0, jac=True).status == "converged"


@pytest.mark.parametrize("kind", [fwref.Quadratic, fwref.LeastSquares])
def test_a_fixed_step_with_huge_entries(kind):
    A = np.diag([1e15, 2e15]).astype(np.float32)
    f = kind(A, np.zeros(2, np.float32))
    assert f.lipschitz() == pytest.approx(
        2e15 if kind is fwref.Quadratic else 2e30, 1e-3
    )
    assert fwref.minimize(f, fwref.Simplex(), step="fixed").success


@pytest.mark.parametrize("method", ["auto", "fw", "away"])
def test_a_singular_matrix_at_a_trial_point_counts_as_infinite(method):
    points = np.array([[1.0, 0], [0, 1], [0.1, 0.1]])

    def fun(w):
        M = points.T * w @ points
        inverse = np.linalg.inv(np.linalg.cholesky(M))
        return 2 * np.log(inverse.diagonal()).sum(), -((points @ inverse.T) ** 2).sum(1)

    options = {"jac": True, "method": method, "tol": 1e-3}
    result = fwref.minimize(fun, fwref.Simplex(), np.ones(3) / 3, **options)
    assert result.fun == pytest.approx(np.log(4), abs=1e-3)
    with pytest.raises(ValueError, match=r"x0 is no place.*LinAlgError"):
        fwref.minimize(fun, fwref.Simplex(), [1, 0, 0], **options)


def test_another_error_of_f_says_how_to_avoid_it():
    with pytest.raises(ZeroDivisionError) as caught:
        fwref.minimize(lambda x: 1 / 0, fwref.Simplex(), [1, 0], jac=True)
    assert "return inf" in caught.value.__notes__[0]


@pytest.mark.slow
@pytest.mark.parametrize("part", range(4))
def test_no_fault_in_the_sweep(part, seeds):
    found = [sweep.judge(4 * seed + part) for seed in seeds(75, 2500)]
    assert [record for record in found if record["fault"]] == []
    assert np.mean([record["status"] == "converged" for record in found]) > 0.7


def test_slopes_that_tie_on_a_capped_simplex_may_hide_a_gap():
    exact = 1 + 1e-8 * np.arange(4)  # in float32 they are all 1
    slopes, x = exact.astype(np.float32), np.full(4, 0.25, np.float32)
    found = fwref.certify(
        lambda x: (slopes @ x, slopes), fwref.CappedSimplex(0.5), x, jac=True
    )
    assert exact @ x - exact[:2].mean() <= found.gap < 1e-6
