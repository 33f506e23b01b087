import numpy as np
import pytest
from numpy.testing import assert_allclose

import fwref
from tests.support.libraries import host
from tests.support.problems import distance_to


def test_ties_go_to_the_lowest_index(lib):
    gradient = lib.array([[1, -3], [3, -3]])
    assert host(fwref.L1Ball(2).lmo(gradient)).tolist() == [[0, 2], [0, 0]]
    assert host(fwref.Simplex(2).lmo(gradient)).tolist() == [[0, 2], [0, 0]]


def test_membership(lib):
    assert fwref.L1Ball(1).contains(lib.array([0.5, -0.5]))
    assert not fwref.L1Ball(1).contains(lib.array([0.5, -0.5000001]))
    assert fwref.Simplex().contains(lib.array([0.1] * 10))
    assert not fwref.Simplex().contains(lib.array([0.1] * 9))
    assert not fwref.Simplex().contains(lib.array([1.1, -0.1]))


@pytest.mark.parametrize("x0", [[0, 0, 0], [0.5, -0.25, 0], [-2, 0, 0]])
def test_any_point_of_the_ball_is_a_combination_of_its_atoms(x0):
    active = fwref.minimize(
        distance_to(np.ones(3)),
        fwref.L1Ball(2),
        x0,
        jac=True,
        method="away",
        max_iter=0,
    ).active_set
    assert_allclose(active.weights @ active.atoms, x0, atol=1e-15)
    assert active.weights.sum() == pytest.approx(1)
    assert np.abs(active.atoms).max(axis=1).tolist() == [2] * len(active)


@pytest.mark.parametrize("radius", [0, -1, np.nan, np.inf, "1", None])
@pytest.mark.parametrize("kind", [fwref.L1Ball, fwref.Simplex])
def test_a_bad_radius_is_named(kind, radius):
    with pytest.raises((ValueError, TypeError), match=r"radius must be .* \(0, inf\)"):
        kind(radius)
