"""The factored method's products, its L-BFGS, and what it costs a device in counts."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fwref
from asv_benchmarks.benchmarks.transfers import Transfers
from fwref.engine.accelerated.factored.lbfgs import _MEMORY, _Memory
from fwref.engine.backend import backend_of, pattern
from tests.support import libraries
from tests.support.libraries import host


@pytest.mark.parametrize("width", [0, 1, 7])
@pytest.mark.parametrize("make", [pattern.make_pattern, pattern.Pattern])
def test_a_pattern_acts_as_its_dense_matrix(lib, make, width, monkeypatch):
    monkeypatch.setattr(pattern, "HOST_CHUNK", 100)
    monkeypatch.setattr(pattern, "DEVICE_CHUNK", 100)
    rng = np.random.default_rng(0)
    G = rng.random((9, 12)) * (rng.random((9, 12)) < np.linspace(0, 1, 9)[:, None])
    G[:, 3] = 0
    rows, cols = np.nonzero(G)
    values = lib.array(G[rows, cols])
    positions = make(backend_of(values), rows, cols, G.shape)
    times, transposed = positions.products(values)
    U, V = rng.random((9, width)), rng.random((12, width))
    assert_allclose(host(times(lib.array(V))), G @ V)
    assert_allclose(host(transposed(lib.array(U))), G.T @ U)
    assert_allclose(host(times(lib.array(np.ones(12)))), G.sum(axis=1))
    sampled = positions.sample(lib.array(U.T), lib.array(V.T))
    assert_allclose(host(sampled), (U @ V.T)[rows, cols])


def test_the_memory_applies_the_bfgs_updates_of_its_last_pairs(lib):
    rng, pairs = np.random.default_rng(0), []
    v = rng.standard_normal(10)
    memory = _Memory(backend_of(lib.array(v)), 10)
    for _ in range(2 * _MEMORY + 2):
        H = 2 * np.eye(10)
        for s, y in pairs[-_MEMORY:]:
            E = np.eye(10) - np.outer(s, y) / (s @ y)
            H = E @ H @ E.T + np.outer(s, s) / (s @ y)
        assert_allclose(host(memory.times(lib.array(v), lambda u: 2 * u)), H @ v)
        s = rng.standard_normal(10)
        y = s * rng.uniform(0.1, 3, 10)
        pairs.append((s, y))
        memory.add(lib.array(s), lib.array(y), float(s @ y))


def completion(lib, side, rank):
    """Return a completion with a third of its entries, and the truth's nuclear norm."""
    rng = np.random.default_rng(0)
    truth = rng.standard_normal((side, rank)) @ rng.standard_normal((rank, side))
    rows, cols = np.nonzero(rng.random(truth.shape) < 1 / 3)
    values = lib.array(truth[rows, cols])
    f = fwref.MatrixCompletion(rows.tolist(), cols.tolist(), values, truth.shape)
    return f, np.linalg.norm(truth, "nuc")


def test_kernels_and_waits_do_not_follow_the_rank():
    pytest.importorskip("torch")
    f, norm = completion(libraries.load("torch"), 60, 15)
    with Transfers() as transfers:
        result = fwref.minimize(f, fwref.NuclearBall(0.6 * norm))
    assert result.success
    assert len(transfers.kernels) <= 90 * result.nfev
    assert len(transfers.reads) <= 6 * result.nfev
    # Only the verifier reads more: the two factors, and the observed values.
    assert sum(size > 60 for size in transfers.reads) <= 6


@pytest.mark.parametrize("max_iter", [3, 100])
@pytest.mark.parametrize("loss", ["huber", "squared"])
@pytest.mark.parametrize("shape", [(100, 120), (50, 30)])
def test_the_gap_is_that_of_a_dense_svd(shape, loss, max_iter):
    rng = np.random.default_rng(0)
    M = rng.standard_normal((shape[0], 4)) @ rng.standard_normal((4, shape[1]))
    is_seen, radius = rng.random(shape) < 0.4, 0.7 * np.linalg.norm(M, "nuc")
    f = fwref.MatrixCompletion(*np.nonzero(is_seen), M[is_seen], shape, loss)
    result = fwref.minimize(f, fwref.NuclearBall(radius), max_iter=max_iter)
    assert result.success == (max_iter == 100)
    X, limit = result.x.to_dense(), 1 if loss == "huber" else np.inf
    G = is_seen * np.clip(X - M, -limit, limit) / is_seen.sum()
    gap = (G * X).sum() + radius * np.linalg.norm(G, 2)
    assert result.gap == pytest.approx(gap, abs=1e-12)


def test_another_radius_reuses_what_jax_compiled(caplog):
    jax = pytest.importorskip("jax")
    f, norm = completion(libraries.load("jax"), 70, 6)
    fwref.minimize(f, fwref.NuclearBall(0.6 * norm))
    with jax.log_compiles():
        assert fwref.minimize(f, fwref.NuclearBall(0.1 * norm)).success
    assert caplog.text.count("Compiling") <= 30
