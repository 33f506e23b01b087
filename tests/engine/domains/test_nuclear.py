import numpy as np
import pytest
from numpy.testing import assert_allclose

import fwref
from fwref.engine.backend import backend_of
from fwref.engine.vectors import Dense, Space, Vector
from tests.support.libraries import host
from tests.support.problems import distance_to


@pytest.mark.parametrize("shape", [(1, 1), (1, 7), (7, 1), (5, 8), (130, 110)])
@pytest.mark.parametrize("scale", [1.0, 1e-150, 0.0])
def test_the_atom_attains_the_spectral_norm(lib, shape, scale):
    G = np.random.default_rng(0).standard_normal(shape)
    atom = host(fwref.NuclearBall(3).lmo(lib.array(scale * G)))
    assert np.linalg.norm(atom, "nuc") == pytest.approx(3)
    if scale:
        assert (G * atom).sum() == pytest.approx(-3 * np.linalg.norm(G, 2), rel=1e-12)


def test_a_tight_cluster_of_singular_values():
    rng = np.random.default_rng(0)
    Q = np.linalg.qr(rng.standard_normal((300, 300)))[0]
    G = Q * np.r_[1 - 1e-6 * np.arange(30), np.linspace(0.99, 0, 270)] @ Q.T
    assert (G * fwref.NuclearBall(1).lmo(G)).sum() == pytest.approx(-1, abs=1e-12)


@pytest.mark.parametrize("in_product", [False, True])
def test_the_gap_stays_a_bound_when_lanczos_gives_up(monkeypatch, in_product):
    monkeypatch.setattr("fwref.engine.vectors.lanczos._MOST_RESTARTS", 1)
    G, domain = np.diag(1 - np.linspace(0, 1, 400) ** 3), fwref.NuclearBall(1)
    if in_product:
        G, domain = G.ravel(), fwref.Product([(domain, G.shape)])
    assert -(G * domain.lmo(G)).sum() < 1 - 1e-9  # the atom alone falls short of σ₁
    result = fwref.minimize(
        lambda x: ((G * x).sum(), G), domain, 0 * G, jac=True, method="fw", max_iter=0
    )
    assert 1 <= result.gap < 1.01


@pytest.mark.parametrize("shape", [(1, 4), (30, 40)])
def test_a_dense_callable(lib, shape):
    M = np.zeros(shape)
    M[0, :4] = [3, 0, 4, 0]
    fun, X0 = distance_to(lib.array(M)), lib.array(0 * M)
    result = fwref.minimize(fun, fwref.NuclearBall(1), X0, jac=True)
    assert result.success
    assert_allclose(host(result.x), M / 5, atol=1e-8)


def test_a_vector_is_refused():
    with pytest.raises(ValueError, match="NuclearBall holds matrices"):
        fwref.minimize(fwref.Quadratic([[1]], [1]), fwref.NuclearBall(1))


def test_a_slightly_changed_gradient_is_solved_again():
    """Two nearly equal singular values swap, which is more than rounding."""
    domain = fwref.NuclearBall(1)
    oracle = domain._oracle(Space(backend_of(np.zeros(1)), (4, 4)), 1.0)
    for j in 0, 1:
        G = np.diag([1.0, 1.0, 0.5, 0.0])
        G[j, j] += 1e-10
        atom = oracle.solve(Vector(oracle.space, Dense(G.ravel()))).atom
        assert G.ravel() @ atom.flat() == pytest.approx(-G[j, j], abs=1e-13)
