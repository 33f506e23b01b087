"""Wolfe's method, and the factor that it keeps up to date."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp, softmax

import fwref
from fwref.engine.accelerated.corrective.cholesky import UpdatedCholesky
from fwref.engine.accelerated.corrective.wolfe import Wolfe


def test_the_factor_follows_its_matrix():
    rng, factor, kept = np.random.default_rng(0), UpdatedCholesky(5), []
    atoms, V = rng.standard_normal((150, 200)), rng.standard_normal((150, 5))
    for i, atom in enumerate(atoms):
        factor.append(atoms[kept] @ atom, atom @ atom, 0.0, V[i])
        kept.append(i)
        if rng.random() < 0.4 and len(kept) > 1:
            factor.delete(j := int(rng.integers(len(kept))))
            del kept[j]
        K = atoms[kept] @ atoms[kept].T
        assert_allclose(K @ factor.solve(factor.solved), V[kept], atol=1e-10)
        assert_allclose(
            factor.solve(V[kept], transposed=True), factor.solved, atol=1e-10
        )


@pytest.mark.parametrize("is_callable", [False, True])
def test_it_is_built_once_whatever_the_hessian(is_callable, monkeypatch):
    rng, builds, refactor = np.random.default_rng(1), [], Wolfe._refactor
    monkeypatch.setattr(Wolfe, "_refactor", lambda *a: builds.append(refactor(*a)))
    A = rng.standard_normal((400, 256)) * rng.uniform(1, 4, 256)
    f = fwref.LeastSquares(A, A @ rng.random(256) / 4)
    fun = {"fun": f.__call__, "jac": f.gradient} if is_callable else {"fun": f}
    result = fwref.minimize(domain=fwref.Birkhoff().lmo, x0=np.eye(16).ravel(), **fun)
    assert result.success
    assert len(builds) == 1
    assert result.fun == pytest.approx(
        fwref.minimize(f, fwref.Birkhoff()).fun, abs=2e-8
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", [2, 11, 23])
def test_a_curved_set_whose_atoms_crowd_together(seed):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((13, 6)) + 10 * rng.standard_normal(6)
    A *= 10 ** rng.uniform(-2, 2, 6)

    def fun(x):
        return logsumexp(A @ x), softmax(A @ x) @ A

    ball, start = fwref.LpBall(1.5, 1e4), np.zeros(6)
    x = fwref.minimize(fun, ball, start, jac=True, method="corrective", max_iter=300).x
    # The dual of the norm 1.5 is the norm 3.
    gap = fun(x)[1] @ x + 1e4 * np.linalg.norm(fun(x)[1], 3)
    assert gap <= 1e-10 * abs(fun(x)[0])
