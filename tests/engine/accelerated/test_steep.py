"""The default method where the gradient is huge near the boundary, or far away."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fwref
from fwref.estimators import ConstrainedRegressor
from tests.support import steep
from tests.support.steep import NegativeLog, Poisson, as_callable

Z = np.r_[np.linspace(-2, 2, 999), 15]
MIXTURES = {
    "one rare row": (np.array([[1, 1e-50]] * 999 + [[1e-50, 1]]), [0.999, 0.001]),
    "one outlier": (
        np.exp(-((Z[:, None] - np.linspace(-2, 15, 3)) ** 2) / 2),
        [0.999, 0, 0.001],
    ),
}


@pytest.mark.parametrize("domain", [fwref.Simplex(), fwref.Simplex().lmo])
@pytest.mark.parametrize("is_callable", [True, False])
@pytest.mark.parametrize("name", MIXTURES)
def test_a_rare_component_keeps_its_weight(name, is_callable, domain):
    L, best = MIXTURES[name]
    data, x0 = (L, np.zeros(len(L)), NegativeLog()), np.full(len(best), 1 / len(best))
    fun = as_callable(*data) if is_callable else fwref.LinearModel(*data)
    result = fwref.minimize(fun, domain, x0, jac=is_callable or None)
    assert result.success
    assert_allclose(result.x, best, atol=1e-7)


def test_a_likelihood_needs_no_start():
    L, best = MIXTURES["one rare row"]
    f = fwref.LinearModel(L, np.zeros(len(L)), NegativeLog())
    assert_allclose(fwref.minimize(f, fwref.Simplex()).x, best, atol=1e-7)


@pytest.mark.parametrize("size", [1, 30, 100, 1e4])
def test_a_default_start_where_f_overflows_has_a_second_choice(size):
    X = size * np.arange(1.0, 5)[:, None]
    model = ConstrainedRegressor(loss=Poisson()).fit(X, [1, 2, 4, 8])
    assert_allclose(model.coef_, np.log(2) / size, rtol=1e-4)


@pytest.mark.parametrize("part", range(6))
def test_auto_succeeds_wherever_the_papers_methods_do(part, seeds):
    for seed in seeds(12, 300):
        options, gap = steep.draw(6 * seed + part)
        with np.errstate(all="ignore"):
            result = fwref.minimize(**options, tol=1e-6)
            if result.success:
                assert gap(result.x) <= 1.001e-6, seed
                continue
            for method in "fw", "away", "pairwise":
                other = fwref.minimize(
                    **options, tol=1e-6, method=method, max_iter=3000
                )
                assert not other.success, (seed, result.message)
