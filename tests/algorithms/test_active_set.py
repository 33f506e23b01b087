import numpy as np
import pytest
from numpy.testing import assert_allclose

import fwref
from tests.support.libraries import host
from tests.support.problems import distance_to, project_on_simplex

TARGET = np.random.default_rng(0).standard_normal(40) / 8


@pytest.mark.slow
@pytest.mark.parametrize("own_lmo", [False, True])
@pytest.mark.parametrize("method", ["away", "pairwise"])
def test_it_ends_with_the_support_of_the_projection(lib, method, own_lmo):
    domain = fwref.Simplex().lmo if own_lmo else fwref.Simplex()
    fun, x0 = distance_to(lib.array(TARGET)), lib.array(np.full(40, 1 / 40))
    result = fwref.minimize(fun, domain, x0, jac=True, method=method, tol=1e-13)
    expected, active = project_on_simplex(TARGET), result.active_set
    assert_allclose(host(result.x), expected, atol=1e-12)
    assert len(active) == np.count_nonzero(expected) == np.count_nonzero(host(result.x))
    assert_allclose(host(active.weights) @ host(active.atoms), expected, atol=1e-12)


@pytest.mark.parametrize("method", ["away", "pairwise"])
def test_a_drop_step_leaves_an_exact_zero(method):
    xs = []
    trace = fwref.minimize(
        distance_to(TARGET), fwref.Simplex(0.3), np.full(40, 0.3 / 40), jac=True,
        method=method, trace=True, callback=lambda state: xs.append(state.x),
    ).trace  # fmt: skip
    assert np.count_nonzero(trace["kind"] == "drop") > 20
    assert np.count_nonzero(xs[:-1], axis=1).tolist() == trace["n_active"].tolist()


def test_atoms_that_differ_by_rounding_are_one():
    rng = np.random.default_rng(1)

    def lmo(gradient):
        return fwref.Simplex().lmo(gradient) * (1 + 2e-16 * rng.integers(-1, 2))

    result = fwref.minimize(
        distance_to(TARGET), lmo, np.eye(40)[0], jac=True, method="pairwise"
    )
    assert len(result.active_set) == np.count_nonzero(project_on_simplex(TARGET))


def test_tied_away_atoms_go_to_the_lowest_index(lib):
    f = fwref.Quadratic(lib.array(np.zeros((4, 4))), [1, 0, 1, 1])
    states = fwref.iterate(f, fwref.Simplex(), [0.25] * 4, method="pairwise")
    supports = [np.flatnonzero(host(state.x)).tolist() for state in states]
    assert supports == [[0, 1, 2, 3], [1, 2, 3], [1, 3], [1]]
