import itertools

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

import fwref
from fwref.checks.conformance import least_on_simplex
from fwref.engine.accelerated.corrective.newton import LARGEST_MATRIX
from fwref.engine.accelerated.corrective.simplex_qp import minimize_quadratic
from fwref.engine.objectives.restricted import Hessian
from tests.support.libraries import host
from tests.support.problems import (
    OBJECTIVES,
    classification,
    distance_to,
    l1_gap,
    objective_pair,
    project_on_simplex,
)


def test_what_auto_chooses():
    f = fwref.Logistic(*classification())
    assert fwref.minimize(f, fwref.L1Ball(1), max_iter=0).method == "corrective"
    assert fwref.minimize(f, fwref.L2Ball(1), max_iter=0).method == "projected"
    assert (
        fwref.minimize(f, fwref.L1Ball(1), step="exact", max_iter=0).method
        == "pairwise"
    )


@pytest.mark.parametrize(("rank", "seed"), list(itertools.product([0, 2, 7], range(6))))
def test_the_quadratic_program_against_all_faces(rank, seed):
    rng = np.random.default_rng(seed)
    B, c = (
        rng.standard_normal((rank, 7)) * 10 ** rng.uniform(-1, 1, 7),
        rng.standard_normal(7),
    )
    H, start = B.T @ B, rng.dirichlet(np.ones(7))
    a = minimize_quadratic(Hessian.explicit(H), H @ start + c, start, 0.0, 2e-16, 1e-14)
    assert (a.min() >= 0, a.sum()) == (True, pytest.approx(1))
    assert a @ H @ a / 2 + c @ a == pytest.approx(least_on_simplex(H, c), abs=1e-11)


@pytest.mark.parametrize("radius", [0.5, 8, 1000])
@pytest.mark.parametrize("name", OBJECTIVES)
def test_machine_precision_in_a_few_passes(lib, name, radius):
    f, plain = objective_pair(name, *classification(150, 40), lib.array, lib.array)
    result = fwref.minimize(f, fwref.L1Ball(radius), tol=1e-13 * max(radius, 10))
    assert result.success
    assert result.nit <= 15
    assert l1_gap(plain, host(result.x), radius) <= 1.1e-13 * max(radius, 10)


@pytest.mark.parametrize("name", OBJECTIVES)
@pytest.mark.parametrize("data", ["far from 0", "wide", "scaled columns", "repeated"])
def test_badly_conditioned_and_singular_problems(name, data):
    A, y = classification(30 if data == "wide" else 200, 60)
    A = {
        "far from 0": 5 * A + 500,
        "wide": A,
        "scaled columns": A * np.logspace(-3, 3, 60),
        "repeated": np.c_[A, A, -A],
    }[data]
    f, plain = objective_pair(name, A, y, l2=0.0)
    result = fwref.minimize(f, fwref.L1Ball(5), tol=1e-8, max_iter=60)
    assert result.success
    assert l1_gap(plain, result.x, 5) <= 2e-8


def test_huber_that_starts_linear_everywhere():
    A, y = classification(100, 20)
    b = 1e3 * (A @ np.linspace(-1, 1, 20) + y)
    assert fwref.minimize(
        fwref.Huber(A, b, xi=0.1), fwref.L1Ball(8e3), max_iter=80
    ).success


@pytest.mark.parametrize("matrix", [scipy.sparse.csr_array, np.asarray])
def test_more_atoms_than_a_hessian_is_formed_for(matrix):
    A, y = classification(400, 2000, density=0.01)
    f, plain = objective_pair("logistic", A, y, matrix, l2=1 / 400)
    result = fwref.minimize(f, fwref.L1Ball(300), tol=1e-11, max_iter=25)
    assert result.success
    assert np.count_nonzero(result.x) > LARGEST_MATRIX
    assert l1_gap(plain, result.x, 300) <= 1e-11


def test_a_callable_with_thousands_of_active_atoms():
    target = np.random.default_rng(0).random(5000) / 1000
    result = fwref.minimize(
        distance_to(target),
        fwref.Simplex(),
        np.eye(1, 5000)[0],
        jac=True,
        tol=1e-14,
        max_iter=20,
    )
    assert len(result.active_set) > 2000
    assert_allclose(result.x, project_on_simplex(target), atol=1e-13)


@pytest.mark.slow
def test_a_third_of_pairwises_lmo_calls_on_a_birkhoff_projection():
    fun, calls = distance_to(np.random.default_rng(0).random((15, 15))), []

    def count(method):
        def lmo(gradient):
            calls.append(method)
            return fwref.Birkhoff().lmo(gradient)

        assert fwref.minimize(fun, lmo, np.eye(15), jac=True, method=method).success
        return calls.count(method)

    assert 3 * count("corrective") <= count("pairwise")
