from contextlib import nullcontext
from functools import partial

import numpy as np
import pytest

import fwref
from tests.support import libraries
from tests.support.problems import classification, distance_to, l1_gap, objective_pair
from tests.support.users_code import PLACES, call_users_code

jax = pytest.importorskip("jax")


@pytest.mark.parametrize("built_in", [True, False])
@pytest.mark.parametrize("method", ["pairwise", "away"])
def test_a_growing_active_set_compiles_nothing(method, built_in, caplog):
    lib, p = libraries.load("jax"), 300
    target = lib.array(np.linspace(1, 2, p) / p)
    if built_in:
        problem = fwref.LeastSquares(lib.array(np.eye(p)), target), fwref.Simplex()
    else:
        problem = (lambda x: distance_to(target)(x)[0]), fwref.Simplex().lmo
    compiled_at = {}
    jax.clear_caches()
    with jax.log_compiles():
        for state in fwref.iterate(*problem, lib.array(np.eye(p)[0]), method=method):
            size = int(np.count_nonzero(state.x))
            compiled_at[size] = caplog.text.count("Compiling")
            if size == 60:
                break
    # The first step of a new kind, such as an away step, may still compile.
    assert compiled_at[36] > 0
    assert len({compiled_at[size] for size in range(36, 61)}) <= 3


@pytest.mark.parametrize("radius", [2, 30])
def test_another_radius_takes_few_compilations(radius, caplog):
    lib, rng = libraries.load("jax"), np.random.default_rng(0)
    A = rng.standard_normal((2000, 300))
    y = np.sign(A[:, :60] @ rng.standard_normal(60) + rng.standard_normal(2000))
    f = fwref.Logistic(lib.array(A), lib.array(y))
    jax.clear_caches()
    with jax.log_compiles():
        fwref.minimize(f, fwref.L1Ball(5), method="corrective")
        first = caplog.text.count("Compiling")
        result = fwref.minimize(f, fwref.L1Ball(radius), method="corrective")
    assert first > 0
    assert caplog.text.count("Compiling") - first <= 30
    assert result.fun == pytest.approx(
        fwref.minimize(fwref.Logistic(A, y), fwref.L1Ball(radius)).fun
    )


def test_without_x64_integers_become_float32():
    with jax.enable_x64(False):
        f = fwref.LeastSquares(jax.numpy.asarray([[1, 0], [0, 2]]), [1, 1])
        result = fwref.minimize(f, fwref.L1Ball(2))
    assert result.success
    assert result.x.dtype == np.float32


A, Y = classification(40, 8)
BALL = fwref.L1Ball(2)


@pytest.fixture
def devices():
    libraries.load("jax")
    found = jax.devices("cpu")
    if len(found) < 2:
        pytest.skip("XLA_FLAGS leaves JAX one CPU device")
    return found[:2]


@pytest.mark.parametrize("context", [False, True])
@pytest.mark.parametrize("axes", ["Auto", "Explicit"])
@pytest.mark.parametrize("name", ["logistic", "quadratic"])
def test_rows_spread_over_devices(devices, name, axes, context):
    sharding = jax.sharding
    mesh = sharding.Mesh(devices, ("rows",), axis_types=(sharding.AxisType[axes],))
    by_rows = sharding.NamedSharding(mesh, sharding.PartitionSpec("rows"))
    spread = partial(jax.device_put, device=by_rows)
    with jax.set_mesh(mesh) if context else nullcontext():
        f, plain = objective_pair(name, A, Y, spread, spread)
        for method in "auto", "pairwise":
            result = fwref.minimize(f, BALL, method=method, tol=1e-6)
            assert l1_gap(plain, np.asarray(result.x), 2) <= 1e-6
            assert result.x.devices() == set(devices)
        assert (spread(A) @ result.x).shape == (40,)
        assert fwref.minimize(f, fwref.Box(-1, 1), tol=1e-3).success


def test_an_uncommitted_array_follows_the_others(devices):
    there, free = partial(jax.device_put, device=devices[1]), jax.numpy.asarray
    for data, labels, x0 in (
        (there, free, free),
        (free, there, free),
        (free, free, there),
    ):
        f = fwref.Logistic(data(A), labels(Y))
        result = fwref.minimize(f, BALL, x0(np.zeros(8)), method="fw", max_iter=3)
        assert result.x.devices() == {devices[1]}
    with pytest.raises(ValueError, match="move them to one device"):
        fwref.Logistic(there(A), jax.device_put(Y, devices[0]))


def test_a_function_of_sharded_data(devices):
    mesh = jax.sharding.Mesh(devices, ("rows",))
    by_rows = jax.sharding.NamedSharding(mesh, jax.sharding.PartitionSpec("rows"))
    data, y = jax.device_put((A, Y), by_rows)
    fun = lambda x: ((data @ x - y) ** 2).mean() / 2  # noqa: E731
    best = fwref.minimize(fwref.LeastSquares(A, Y), BALL).fun
    assert fwref.minimize(fun, BALL, jax.numpy.zeros(8)).fun == pytest.approx(best)


def settings():
    names = "debug_nans debug_infs numpy_rank_promotion default_matmul_precision"
    return [getattr(jax.config, f"jax_{name}") for name in names.split()]


@pytest.mark.slow
def test_the_users_code_runs_under_the_users_settings():
    lib = libraries.load("jax")
    with libraries.careful_jax(), jax.default_matmul_precision("bfloat16"):
        before, seen = settings(), call_users_code(lib, settings)
        assert settings() == before
    assert seen == {place: [before] for place in PLACES}


def test_the_users_checks_still_find_the_users_faults():
    x0 = libraries.load("jax").array([1, 0])
    with libraries.careful_jax(), pytest.raises(FloatingPointError):
        fwref.minimize(lambda x: jax.numpy.log(-x).sum(), fwref.Simplex(), x0)


def test_a_guard_against_transfers_leaves_ours_alone():
    lib = libraries.load("jax")
    data, y, rows = lib.array(A), lib.array(Y), [*lib.array(np.eye(8))]
    with jax.transfer_guard("disallow"):
        result = fwref.minimize(
            fwref.Logistic(data, y), fwref.ConvexHull(rows), method="fw", max_iter=2
        )
    assert result.nit == 2
