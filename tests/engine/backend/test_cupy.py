"""What is particular to CuPy. These run on a GPU, or on the stand-in for one."""

import importlib
import re
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import fwref
from fwref.engine.backend import backend_of, by_name
from fwref.estimators import ConstrainedClassifier, ConstrainedRegressor
from tests.support import libraries
from tests.support.libraries import host
from tests.support.problems import classification
from tests.support.users_code import PLACES, call_users_code

A, Y = classification(density=0.5)
BALL = fwref.L1Ball(2)


@pytest.fixture
def cupyx(cupy_lib):
    importlib.import_module("cupyx.scipy.sparse")
    return importlib.import_module("cupyx")


@pytest.mark.parametrize("page", ["README.md", "docs/backends.md"])
def test_the_example_of_the_manual(cupy_lib, page):
    text = (Path(__file__).parents[3] / page).read_text(encoding="utf-8")
    code, names = re.search(r"```python\n(import cupy.*?)```", text, re.DOTALL)[1], {}
    exec(code.replace("100_000", "1_000"), names)
    assert names["result"].success
    assert cupy_lib.owns(names["result"].x, names["A"].dtype)


@pytest.mark.parametrize(
    "kind", ["csr_matrix", "csc_matrix", "coo_matrix", "csr_array"]
)
def test_repeated_entries_add_up_and_stay_in_the_callers_matrix(cupy_lib, cupyx, kind):
    values, integers = cupy_lib.array([1, 2, 4]), lambda v: cupy_lib.array(v, "int32")
    structure = integers([0, 0, 1]), integers([0, 2, 3])
    structure = [(structure[0], structure[0])] if "coo" in kind else structure
    M = getattr(cupyx.scipy.sparse, kind)((values, *structure), shape=(2, 2))
    result = fwref.minimize(fwref.LeastSquares(M, [6, 4]), fwref.L1Ball(5))
    model = ConstrainedRegressor(fwref.L1Ball(5), fit_intercept=False).fit(M, [6, 4])
    assert_allclose([host(result.x), host(model.predict(M))], [[2, 1], [6, 4]], 1e-6)
    assert fwref.Polytope(M, [6, 4]) == fwref.Polytope([[3, 0], [0, 4]], [6, 4])
    assert_array_equal(host(M.data), [1, 2, 4])


@pytest.mark.parametrize("form", ["array", "sparse"])
def test_estimators_need_no_setting_of_scikit_learn(cupy_lib, form):
    X, labels = getattr(cupy_lib, form)(A), np.where(Y > 0, "yes", "no")
    model, plain = (ConstrainedClassifier(BALL).fit(M, labels) for M in (X, A))
    assert cupy_lib.owns(model.coef_)
    assert_allclose(host(model.predict_proba(X)), plain.predict_proba(A), atol=1e-5)
    assert model.score(X, labels) == plain.score(A, labels)
    with pytest.raises(ValueError, match="X has 3 features"):
        model.predict(getattr(cupy_lib, form)(A[:, :3]))
    with pytest.raises(ValueError, match="X holds NaN"):
        model.fit(getattr(cupy_lib, form)(A * np.nan), labels)


def test_the_users_code_runs_under_the_users_errstate(cupy_lib, cupyx):
    def read():
        return cupyx.geterr()["linalg"]

    with cupyx.errstate(linalg="raise"):
        seen = call_users_code(cupy_lib, read)
        with backend_of(cupy_lib.array(A)).active():
            assert read() == "ignore"
        assert read() == "raise"
    assert seen == {place: ["raise"] for place in PLACES}


def test_an_indefinite_system_is_refused(cupy_lib):
    right = cupy_lib.array([[2], [6]])
    with (backend := backend_of(right)).active():
        found = backend.solve_definite(cupy_lib.array([[2, 0], [0, 3]]), right)
        with pytest.raises(np.linalg.LinAlgError):
            backend.solve_definite(cupy_lib.array([[1, 2], [2, 1]]), right)
    assert_allclose(host(found), [[1], [2]])


@pytest.mark.parametrize("leading", [(), (3,), (10,), (2, 5)])
def test_a_stack_is_factored_in_chunks(cupy_lib, leading, monkeypatch):
    M = np.random.default_rng(0).standard_normal((*leading, 4, 4))
    M, sizes = M + M.mT, []
    backend = backend_of(stack := cupy_lib.array(M))
    eigh = backend.xp.linalg.eigh
    monkeypatch.setattr("fwref.engine.backend.for_cupy._MAX_WORKSPACE", 3 * (1024 + 16))
    monkeypatch.setattr(
        backend.xp.linalg, "eigh", lambda part: sizes.append(part.size) or eigh(part)
    )
    values, V = map(host, backend.eigh(stack))
    assert_allclose(V * values[..., None, :] @ V.mT, M, atol=1e-12, strict=True)
    assert (max(sizes) <= 3 * 16, sum(sizes)) == (True, M.size)
    assert_allclose(host(backend.eigvalsh(stack)), np.linalg.eigvalsh(M), strict=True)


def test_sign_keeps_nan(cupy_lib):
    x = cupy_lib.array([-2, 0, 3, np.nan])
    assert_array_equal(host(backend_of(x).sign(x)), [-1, 0, 1, np.nan])


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
def test_the_command_line_moves_its_data(cupy_lib, form):
    by_name.check_available("cupy")
    moved = by_name.move(form(A), "cupy", "float32")
    result = fwref.minimize(fwref.Logistic(moved, Y.tolist()), BALL)
    assert result.success
    assert cupy_lib.owns(result.x, "float32")


def test_the_command_line_says_what_is_missing(cupy_lib, monkeypatch):
    def fail():
        raise RuntimeError("no driver")

    monkeypatch.setattr(cupy_lib.xp.cuda.runtime, "getDeviceCount", fail)
    with pytest.raises(OSError, match=r"finds no GPU \(no driver\)"):
        by_name.check_available("cupy")
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.raises(ImportError, match="cuda13"):
        by_name.check_available("cupy")


def test_two_devices_are_named(cupy_lib):
    if cupy_lib.xp.cuda.runtime.getDeviceCount() < 2:
        pytest.skip("needs two GPUs")
    second = libraries.Library(cupy_lib.name, cupy_lib.xp, cupy_lib.xp.cuda.Device(1))
    with pytest.raises(ValueError, match=r"b is on .*0.* but A is on .*1"):
        fwref.Huber(second.sparse(A), cupy_lib.array(Y))
    assert cupy_lib.xp.cuda.Device().id == 0
