"""Functions with poles or fast growth, and starts far from the optimum."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fwref
from tests.engine.batch.steep_problems import KINDS, NegativeLog, mixture
from tests.support.libraries import host

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


@pytest.mark.parametrize("kind", KINDS)
def test_auto_solves_what_the_papers_methods_solve(kind, seeds):
    for seed in seeds(2, 60):
        rng = np.random.default_rng(seed)
        batch = kind(rng, 8, int(rng.integers(20, 200)), int(rng.integers(2, 10)))
        failed = ~batch.solve(max_iter=3000).success
        for method in ("fw", "away", "pairwise") if failed.any() else ():
            solved = batch.solve(method=method, max_iter=3000).success
            assert not (failed & solved).any(), (seed, method)


@pytest.mark.slow
@pytest.mark.parametrize("is_callable", [False, True])
@pytest.mark.parametrize("tiny", [1e-20, 1e-50, 1e-300])
@pytest.mark.parametrize("is_far", [False, True])
def test_mixture_weights(lib, is_callable, tiny, is_far):
    L, x0, best = [[1, tiny]] * 99 + [[tiny, 1]], [0.5, 0.5], [0.99, 0.01]
    if is_far:
        L, x0, best = [[1, 0.5], [1, 0.2], [tiny, 1]], [1, min(tiny, 1e-30)], [0.5, 0.5]
    xp, L, x0 = lib.xp, lib.array(L), lib.array([x0])

    class Loss(NegativeLog):
        def value(self, z, y):
            return -y * xp.log(z)

    def fun(X):
        z = X @ L.T
        return -xp.mean(xp.log(z), axis=1), -(1 / z) @ L / L.shape[0]

    f = fun if is_callable else fwref.LinearModel(L, xp.ones_like(L[:, 0]), Loss())
    batch = fwref.minimize_batch(f, fwref.Simplex(), x0, jac=is_callable or None)
    assert batch.status.tolist() == ["converged"]
    assert lib.owns(batch.x)
    assert host(batch.nit)[0] < 60
    assert_allclose(host(batch.x), [best], atol=1e-6)


def test_a_far_start_with_an_lmo_alone():
    L = np.array([[[1, 0.5], [1, 0.2], [1e-200, 1]]])
    batch = fwref.minimize_batch(
        mixture, lambda g: np.eye(2)[g.argmin()], [1, 1e-200], args=(L,), jac=True
    )
    assert batch.success.all()
    assert_allclose(batch.x, 0.5, atol=1e-6)
