"""Hessian-vector products take the place of differences of the gradient."""

import numpy as np
import pytest

import fwref
from tests.support.libraries import host

rng = np.random.default_rng(0)
BASIS = np.linalg.qr(rng.standard_normal((30, 30)))[0]
Q = BASIS * np.logspace(-6, 0, 30) @ BASIS.T
BEST = rng.dirichlet(np.ones(30))


class Distance:
    """Badly conditioned, and 0 at a point inside each set."""

    def __init__(self, array=np.array):
        self.Q, self.best, self.products = array(Q), array(BEST), 0

    def __call__(self, x):
        return (x - self.best) @ self.gradient(x) / 2

    def gradient(self, x):
        return self.Q @ (x - self.best)

    def hessp(self, x, v):
        self.products += 1
        return self.Q @ v


@pytest.mark.parametrize(
    "domain", [fwref.Box(0, 1), fwref.Simplex(), fwref.Simplex().lmo]
)
def test_it_saves_gradients(domain):
    f, options = Distance(), {"x0": np.eye(30)[0], "tol": 1e-13}
    plain = fwref.minimize(f.__call__, domain, jac=f.gradient, **options)
    assert f.products == 0
    given = fwref.minimize(f.__call__, domain, jac=f.gradient, hessp=f.hessp, **options)
    assert f.products > 0
    assert given.success
    assert given.fun <= 1e-13
    assert given.njev < plain.njev
    assert fwref.minimize(f, domain, **options).njev == given.njev


def test_on_each_backend(lib):
    f = Distance(lib.array)
    result = fwref.minimize(f, fwref.Box(0, 1), lib.array(np.zeros(30)), tol=1e-13)
    assert f.products > 0
    np.testing.assert_allclose(host(result.x), BEST, atol=1e-3)


def test_bad_ones_are_named():
    f, box, x0 = Distance(), fwref.Box(0, 1), np.zeros(30)
    with pytest.raises(TypeError, match="hessp must be a callable"):
        fwref.minimize(f, box, x0, hessp=Q)
    with pytest.raises(ValueError, match="result of hessp must have shape"):
        fwref.minimize(f, box, x0, hessp=lambda x, v: v[1:], tol=1e-13)
    with pytest.raises(ValueError, match="hessp must be None"):
        fwref.minimize(fwref.Quadratic(Q, BEST), box, hessp=f.hessp)
