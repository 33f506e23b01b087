import dask.array as da
import numpy as np
import pytest
import scipy.sparse
from dask.callbacks import Callback
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose

import fwref
from fwref.engine.accelerated.corrective import method
from tests.support.problems import PAPER_METHODS, classification, iterates

A, Y = classification(200, 20, density=0.4)
BALL = fwref.L1Ball(2)
# A free port of this machine, since parallel tests would share the default one.
LOCAL = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


def blocks(sparse=False, chunks=(45, 12)):
    array = da.from_array(A, chunks=chunks)
    return array.map_blocks(scipy.sparse.csr_array) if sparse else array


@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("kind", [fwref.Logistic, fwref.LeastSquares, fwref.Huber])
@pytest.mark.slow
def test_the_local_scheduler_gives_the_optimum(kind, sparse, intercept):
    options = {"l2": 0.01, "intercept": intercept}
    f, local = (
        kind(blocks(sparse), da.from_array(Y, chunks=70), **options),
        kind(A, Y, **options),
    )
    result, expected = (fwref.minimize(each, BALL, tol=1e-12) for each in (f, local))
    assert (result.method, result.success, type(result.x)) == (
        "corrective",
        True,
        np.ndarray,
    )
    assert_allclose(result.x, expected.x, atol=1e-10)
    assert result.intercept == pytest.approx(expected.intercept)
    assert f.lipschitz() == pytest.approx(local.lipschitz())


def test_dense_atoms_float32_and_a_hessian_that_is_only_applied(monkeypatch):
    monkeypatch.setattr(method, "LARGEST_MATRIX", 4)
    f, domain = (
        fwref.Logistic(blocks(chunks=100).astype("float32"), Y),
        fwref.KSparse(2, 0.5),
    )
    result = fwref.minimize(f, domain)
    assert (result.success, result.x.dtype) == (True, np.float32)
    assert result.fun == pytest.approx(
        fwref.minimize(fwref.Logistic(A, Y), domain).fun, abs=1e-4
    )


@pytest.mark.parametrize("method", PAPER_METHODS)
def test_the_papers_iterates_from_graphs_that_do_not_grow(method):
    f, sizes = fwref.Logistic(blocks(), np.where(Y > 0, "yes", "no")), []
    with Callback(start=lambda graph: sizes.append(len(graph))):
        xs = iterates(15, f, BALL, method=method)
    assert_allclose(
        xs, iterates(15, fwref.Logistic(A, Y), BALL, method=method), atol=1e-9
    )
    assert (len(sizes) > 15, len(set(sizes))) == (True, 1)


@pytest.mark.filterwarnings("ignore::ResourceWarning")
@pytest.mark.slow
def test_a_cluster_that_loses_a_worker():
    options = {"threads_per_worker": 1, **LOCAL}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        f, restarted = fwref.Logistic(blocks(chunks=(25, 20)), Y, 0.01), []

        def restart(state):
            if state.t == 1:
                held = client.has_what()
                restarted.append(max(held, key=lambda worker: len(held[worker])))
                assert held[restarted[0]]
                client.restart_workers(restarted)

        result = fwref.minimize(f, BALL, tol=1e-12, callback=restart)
        assert restarted[0] not in client.scheduler_info()["workers"]
    assert result.nit > 1
    assert_allclose(
        result.x,
        fwref.minimize(fwref.Logistic(A, Y, 0.01), BALL, tol=1e-12).x,
        atol=1e-10,
    )


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fwref.Logistic(blocks() * np.nan, Y), "A holds NaN"),
        (lambda: fwref.Huber(blocks(), Y * np.inf), "b holds NaN"),
        (lambda: fwref.Logistic(blocks(), np.arange(200) // 90), "two distinct labels"),
        (lambda: fwref.Logistic(blocks(), Y[1:]), "y must have shape"),
        (
            lambda: fwref.Logistic(blocks()[blocks()[:, 0] > 0], Y),
            "chunk sizes are unknown",
        ),
        (lambda: fwref.Logistic(A, da.from_array(Y)), "a Dask array can serve only"),
        (lambda: fwref.Quadratic(da.eye(2), [1, 1]), "a Dask array can serve only"),
    ],
)
def test_bad_data_is_named(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()


def test_masked_entries_are_refused():
    hidden, labels = np.ma.masked_greater(A, 2), np.ma.masked_equal(Y, Y[0])
    with pytest.raises(ValueError, match="A has masked entries"):
        fwref.Logistic(da.from_array(hidden, chunks=50, asarray=False), Y)
    for y in labels, da.from_array(labels, chunks=50, asarray=False):
        with pytest.raises(ValueError, match="has masked entries"):
            fwref.LeastSquares(blocks(), y)


@pytest.mark.slow
def test_an_objective_outlives_its_client():
    options = {"processes": False, "protocol": "tcp://", "n_workers": 1, **LOCAL}
    x = np.ones(A.shape[1])
    with Client(**options):
        f, lost = (
            fwref.Logistic(blocks(), Y),
            fwref.Logistic((blocks() + 0).persist(), Y),
        )
    assert f(x) == pytest.approx(fwref.Logistic(A, Y)(x))
    with pytest.raises(RuntimeError, match="client that has closed"):
        lost(x)
    with Client(**options):
        assert fwref.minimize(f, fwref.L1Ball(1)).success
