"""The array type chooses the hardware, and changes nothing else."""

import pickle
import subprocess
import sys

import array_api_strict as strict
import numpy as np
import pytest
from numpy.testing import assert_allclose

import fwref
from fwref.datasets import load_data
from tests.support.libraries import Library, host
from tests.support.problems import (
    OBJECTIVES,
    PAPER_METHODS,
    classification,
    distance_to,
    iterates,
    l1_gap,
    objective_pair,
    real_file,
)

A, Y = classification(density=0.5)
BALL = fwref.L1Ball(2)


@pytest.mark.slow
@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("method", ["away", "corrective"])
@pytest.mark.parametrize("name", OBJECTIVES)
def test_sparse_data(lib, name, method, dtype):
    matrix = lib.sparse if lib.has_sparse else lib.array
    f, plain = objective_pair(name, A, Y, lambda M: matrix(M, dtype), list)
    result = fwref.minimize(f, BALL, method=method)
    assert result.success
    assert lib.owns(result.x, dtype)
    assert lib.owns(result.active_set.weights, dtype)
    assert (
        l1_gap(plain, host(result.x), 2) <= {"float64": 1e-8, "float32": 1.01e-4}[dtype]
    )


@pytest.mark.parametrize("method", PAPER_METHODS)
def test_float32_with_a_users_function_and_lmo(lib, method):
    def fun(x):
        assert lib.owns(x, "float32")
        return distance_to(lib.array([0.5, -0.25, 0.125], "float32"))(x)

    x0 = lib.array([0, 0, 2], "float32")
    result = fwref.minimize(fun, BALL.lmo, x0, jac=True, method=method)
    assert result.success
    assert lib.owns(result.x, "float32")
    assert_allclose(host(result.x), [0.5, -0.25, 0.125], atol=1e-4)


@pytest.mark.parametrize("dtype", ["float32", "int32"])
@pytest.mark.parametrize("method", ["auto", "pairwise"])
def test_a_device_without_float64(dtype, method):
    lib = Library("strict", strict, strict.Device("no_float64"))
    f = fwref.Logistic(lib.array(3 * A, dtype), Y.tolist())
    result = fwref.minimize(f, BALL, method=method)
    assert result.success
    assert lib.owns(result.x, "float32")


@pytest.mark.parametrize("method", PAPER_METHODS)
def test_heart_scale(lib, method):
    data = load_data(real_file("heart_scale"))
    A, y = data.A, data.y
    make = lambda A: fwref.Logistic(A, y.tolist(), 1 / len(y))  # noqa: E731
    assert_allclose(
        iterates(50, make(lib.array(A.toarray())), BALL, method=method),
        iterates(50, make(A.toarray()), BALL, method=method),
        atol=1e-9,
    )
    if method != "fw":  # its rate is sublinear
        for dtype, tol in ("float64", 1e-10), ("float32", 1e-5):
            f = make(lib.array(A.toarray(), dtype))
            assert fwref.minimize(f, BALL, method=method, tol=tol).success


def test_autodiff_or_advice(lib):
    fun = distance_to(lib.array([[0.5, 3.0]]))
    solve = lambda: fwref.minimize(lambda x: fun(x)[0], BALL, lib.array([[0, 0]]))  # noqa: E731
    if lib.name.startswith(("torch", "jax")):
        assert_allclose(host(solve().x), [[0, 2]], atol=1e-8)
    else:
        with pytest.raises(ValueError, match="pass jac=gradient_function"):
            solve()


def test_mixed_libraries_are_named(lib):
    other = strict.asarray if lib.name == "numpy" else np.asarray
    with pytest.raises(TypeError, match=r"y is a \w+ array but A is a \w+ array"):
        fwref.Logistic(lib.array(A), other(Y))
    with pytest.raises(TypeError, match=r"x0 is a \w+ array but A is a \w+ array"):
        fwref.minimize(fwref.Logistic(lib.array(A), list(Y)), BALL, other(0 * A[0]))


def test_mixed_devices_and_dtypes_are_named():
    there = strict.asarray(Y, device=strict.Device("device1"))
    with pytest.raises(ValueError, match=r"b is on .*device1.* but A is on .*CPU"):
        fwref.Huber(strict.asarray(A), there)
    with pytest.raises(TypeError, match="x0 is float32 but A is float64"):
        fwref.minimize(fwref.Huber(A, Y), BALL, np.zeros(12, np.float32))


def test_a_list_follows_the_other_argument(lib):
    f = fwref.LeastSquares(A.tolist(), lib.array(Y, "float32"))
    assert lib.owns(fwref.minimize(f, BALL, [0] * 12, max_iter=2).x, "float32")


def test_objectives_and_results_can_go_to_another_process():
    f = pickle.loads(pickle.dumps(fwref.Logistic(A, Y)))
    result = fwref.minimize(f, BALL, method="pairwise", trace=True)
    active = pickle.loads(pickle.dumps(result)).active_set
    assert_allclose(active.weights @ active.atoms, result.x, atol=1e-15)


@pytest.mark.slow
def test_no_optional_library_is_imported():
    optional = {"torch", "jax", "cupy", "dask", "sklearn", "tqdm", "matplotlib"}
    code = (
        "import sys, fwref, fwref.cli;"
        "fwref.minimize(fwref.Quadratic([[1]], [1]), fwref.L1Ball(1));"
        f"print(sorted({optional} & set(sys.modules)))"
    )
    assert (
        subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
    )
