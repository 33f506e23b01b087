"""Under the default tolerance, solved problems go on while that is cheap."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fwref
from tests.support.libraries import host


@pytest.mark.parametrize("is_huber", [False, True])
def test_the_default_refines_x_in_float32(lib, is_huber):
    E = np.array([[0.1, 0.12, 0.4], [0.2, 0.2, 0.3], [0.3, 0.29, 0.1]])
    X = np.array([[0.5, 0.5, 0], [0.2, 0.7, 0.1], [0, 1, 0]])
    model = fwref.Huber if is_huber else fwref.LeastSquares
    f = model(lib.array(E, "float32"), lib.array(X @ E.T, "float32"))
    batch = fwref.minimize_batch(f, fwref.Simplex())
    assert host(batch.success).all()
    assert_allclose(host(batch.x), X, atol=1e-3)


@pytest.mark.parametrize("steps", range(1, 5))
def test_refining_loses_no_success(steps):
    rng = np.random.default_rng(0)
    E = (0.3 + 0.02 * rng.random((12, 6))).astype("f4")
    f = fwref.LeastSquares(E, rng.dirichlet(np.ones(6), 200).astype("f4") @ E.T)
    before, after = (
        fwref.minimize_batch(f, fwref.Simplex(), max_iter=k) for k in (steps - 1, steps)
    )
    assert after.success[before.success].all()
    assert (after.gap <= after.tol)[after.success].all()
