"""The LMO of a large Spectrahedron or Fantope."""

import numpy as np
import pytest
from array_api_compat import numpy as xp

import fwref

N = 320
SPECTRA = {
    "separated": np.r_[-9, -7, -5, np.linspace(-1, 1, N - 3)],
    "repeated": np.r_[[-5.0] * 4, np.linspace(-1, 1, N - 4)],
    "all positive": np.r_[1, 2, 3, np.linspace(50, 60, N - 3)],
    "clustered": np.linspace(0, 1, N) ** 3,
    "one huge": np.r_[-3, -2, -2, np.zeros(N - 4), 1e9],
    "identity": np.ones(N),
    "zero": np.zeros(N),
}


@pytest.fixture(scope="module")
def basis():
    return np.linalg.qr(np.random.default_rng(0).standard_normal((N, N)))[0]


@pytest.fixture
def decompositions(monkeypatch):
    """The large matrices whose eigenvalues are computed."""
    made = []
    for name in "eigh", "eigvalsh":

        def counting(M, original=getattr(xp.linalg, name)):  # noqa: B008
            made.extend([M] * (M.shape[-1] == N))
            return original(M)

        monkeypatch.setattr(xp.linalg, name, counting)
    return made


@pytest.mark.parametrize("name", SPECTRA)
@pytest.mark.parametrize(
    ("k", "dtype", "unit"),
    [(1, np.float64, 1e-200), (3, np.float64, 1e200), (3, np.float32, 1e20)],
)
def test_the_atom_attains_the_least_eigenvalues(basis, name, k, dtype, unit):
    values = SPECTRA[name]
    G, skew = basis * values @ basis.T, np.triu(basis) * abs(values).max()
    domain = fwref.Spectrahedron() if k == 1 else fwref.Fantope(k)
    s = domain.lmo((unit * (G + skew - skew.T)).astype(dtype))
    rounding = 200 * float(np.finfo(dtype).eps)
    assert s.dtype == dtype
    assert np.vdot(G, s) <= values[:k].sum() + rounding * abs(values).max()
    assert np.trace(s) == pytest.approx(k, abs=rounding)
    np.testing.assert_allclose(s @ s, s.T, atol=rounding)


@pytest.mark.parametrize("name", ["separated", "repeated"])
def test_separated_eigenvalues_need_no_decomposition(basis, name, decompositions):
    fwref.Fantope(3).lmo(basis * SPECTRA[name] @ basis.T)
    assert decompositions == []


def test_the_nearest_density_matrix_takes_a_projection_and_a_check(
    basis, decompositions
):
    values = -SPECTRA["separated"] / 10
    M = basis * values @ basis.T
    result = fwref.minimize(
        lambda X: (np.vdot(X - M, X - M) / 2, X - M),
        fwref.Spectrahedron(), np.eye(N) / N, jac=True,
    )  # fmt: skip
    nearest = basis * fwref.Simplex().project(values) @ basis.T
    np.testing.assert_allclose(result.x, nearest, atol=1e-10)
    assert result.success
    assert len(decompositions) == 2


@pytest.mark.parametrize("least", [0, -1e-13, -1e-9, -0.3])
def test_cholesky_hides_no_negative_eigenvalue(basis, least):
    X = basis * np.r_[least, 1 - least, np.zeros(N - 2)] @ basis.T
    found = fwref.certify(lambda X: (0.0, 0 * X), fwref.Spectrahedron(), X, jac=True)
    assert found.violation == pytest.approx(-least, abs=5e-15)
