"""Kinks, randomness and saturation are not taken for rounding."""

import numpy as np
import pytest

import fwref
from asv_benchmarks.benchmarks import jobs_data

DTYPES = pytest.mark.parametrize("dtype", [np.float64, np.float32])


def distance_in_l1(dtype, weight=1.0):
    """Its minimum is a kink in every direction, inside the box."""
    c = np.random.default_rng(0).uniform(-0.5, 0.5, 6).astype(dtype)

    def fun(x):
        value = weight * abs(x - c).sum(axis=-1) + (x * x).sum(axis=-1) * weight / 2 + 3
        return value, weight * (np.where(x < c, -1, 1).astype(dtype) + x)

    return fun


@DTYPES
@pytest.mark.parametrize("method", ["auto", "corrective", "pairwise", "fw"])
def test_an_attack_on_a_relu_network_ends_soon_and_says_why(dtype, method):
    result = fwref.minimize(**jobs_data.attack(dtype=dtype), method=method)
    assert result.status == "stalled"
    assert "non-smooth" in result.message
    assert "rounding" not in result.message
    assert result.tol <= 1e-4
    assert result.nfev < (1000 if method == "auto" else 3000)


def test_the_default_then_ends_lower_than_500_plain_steps():
    job = jobs_data.attack(seed=3)
    plain = fwref.minimize(**job, method="fw", tol=0, max_iter=500)
    assert plain.nit == 500
    assert fwref.minimize(**job).fun < plain.fun


@pytest.mark.parametrize(
    ("dtype", "weight"), [(np.float64, 1), (np.float64, 1e-6), (np.float32, 1)]
)
def test_a_kink_is_no_floor_alone_or_in_a_batch(dtype, weight):
    fun, box, x0 = distance_in_l1(dtype, weight), fwref.Box(-1, 1), np.ones(6, dtype)
    result = fwref.minimize(fun, box, x0, jac=True)
    assert not result.success
    assert "non-smooth" in result.message
    batch = fwref.minimize_batch(fun, box, np.stack([x0, -x0]), jac=True, max_iter=300)
    assert not batch.success.any()


@pytest.mark.parametrize("method", ["auto", "corrective", "fw"])
def test_dropout_is_called_random(method):
    result = fwref.minimize(**jobs_data.attack(dropout=0.2), method=method)
    assert not result.success
    assert "random" in result.message


@pytest.mark.parametrize("width", [1e-3, 1e-6])
def test_a_sharp_but_smooth_bend_is_no_kink(width):
    c = np.linspace(-0.5, 0.5, 6)

    def fun(x):
        root = np.sqrt((x - c) ** 2 + width**2)
        return root.sum() + x @ x / 2, (x - c) / root + x

    assert fwref.minimize(fun, fwref.Box(-1, 1), np.ones(6), jac=True, tol=1e-6).success


@pytest.mark.parametrize("seed", [11, 20, 35, 44])
def test_a_slope_that_is_continuous_but_not_lipschitz_has_no_kink(seed):
    rng = np.random.default_rng(seed)
    A, b = rng.standard_normal((12, 8)), rng.standard_normal(12)

    def fun(x):
        r = A @ x - b
        return (abs(r) ** 1.2).sum(), 1.2 * A.T @ (np.sign(r) * abs(r) ** 0.2)

    x0 = np.full(8, 1 / 8)
    assert fwref.minimize(fun, fwref.Simplex(), x0, jac=True, tol=1e-3).success


@pytest.mark.slow
def test_rounding_in_the_logarithm_of_a_tiny_eigenvalue_is_no_kink():
    """About one of these runs in twenty passes through a nearly singular X."""
    energies = np.array([0, 3, 6, 9, 15, 20])
    for seed in range(40):
        E = np.linalg.qr(np.random.default_rng(seed).standard_normal((6, 6)))[0]

        def free_energy(X, H=E * energies @ E.T):
            w, V = np.linalg.eigh(X)
            return np.vdot(H, X) + w @ np.log(w), H + V * (np.log(w) + 1) @ V.T

        with np.errstate(all="ignore"):
            result = fwref.minimize(
                free_energy, fwref.Spectrahedron(), np.eye(6) / 6, jac=True
            )
        assert result.success
        assert result.fun == pytest.approx(-np.log(np.exp(-energies).sum()), abs=1e-8)


@pytest.mark.parametrize("margin", [20, 60, 80, 90])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_saturated_softmax_takes_few_values(margin, sign):
    job = jobs_data.saturated_softmax(margin, sign)
    result = fwref.minimize(**job)
    assert result.success
    assert result.nfev < 300
