"""The projected method's Newton steps, which stay on the caller's device."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import lsq_linear

import fwref
from fwref.engine.accelerated.projected import curvature, newton


def ill_conditioned(n=90, p=30):
    rng = np.random.default_rng(0)
    U, V = (np.linalg.qr(rng.standard_normal((k, p)))[0] for k in (n, p))
    A = U * np.logspace(1, -2, p) @ V.T
    return A, A @ rng.standard_normal(p)


@pytest.fixture(params=["formed", "applied"])
def newton_steps(request, monkeypatch):
    """Count the Newton steps, with a Hessian that is formed or only applied."""
    if request.param == "applied":
        monkeypatch.setattr(curvature, "LARGEST_DENSE", 0)
    steps, advance = [], newton.NewtonSteps.advance
    monkeypatch.setattr(
        newton.NewtonSteps, "advance", lambda *given: steps.append(1) or advance(*given)
    )
    return steps


@pytest.mark.parametrize("newton_steps", ["applied"], indirect=True)
def test_conjugate_gradients_on_every_backend(lib, newton_steps):
    A, b = ill_conditioned(p=14)
    f = fwref.LeastSquares(lib.array(A, "float64"), lib.array(b, "float64"))
    result = fwref.minimize(f, fwref.Box(-1.5, 1.5), tol=1e-12)
    assert result.success
    assert newton_steps
    best = lsq_linear(A, b, (-1.5, 1.5), method="bvls", tol=1e-14)
    assert_allclose(result.fun, best.cost / len(b), atol=2e-12)


@pytest.mark.parametrize(
    "kind", ["dense", "sparse", "intercept", "quadratic", "callable"]
)
@pytest.mark.parametrize("domain", [fwref.Box(-1.5, 1.5), fwref.L2Ball(4.5)])
@pytest.mark.filterwarnings("ignore:Sparse")
def test_no_read_is_longer_than_x(kind, domain, newton_steps):
    torch = pytest.importorskip("torch")
    from asv_benchmarks.benchmarks.transfers import Transfers

    A, b = map(torch.asarray, ill_conditioned())
    given = {
        "dense": lambda: fwref.LeastSquares(A, b),
        "sparse": lambda: fwref.LeastSquares(A.to_sparse_csr(), b),
        "intercept": lambda: fwref.LeastSquares(A, b + 1, intercept=True),
        "quadratic": lambda: fwref.Quadratic(A.T @ A / 90, -b @ A / 90),
        "callable": lambda: lambda x: ((A @ x - b) ** 2).mean() / 2,
    }[kind]()
    with Transfers() as seen:
        result = fwref.minimize(given, domain, 0 * A[0], tol=1e-10)
    assert result.success
    assert newton_steps
    assert max(seen.reads) <= 30
