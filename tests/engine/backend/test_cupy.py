"""What can be checked about the CuPy path without a GPU."""

import ast
import contextlib
import importlib
import inspect
from pathlib import Path
from types import SimpleNamespace

import array_api_compat.numpy
import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

import fwref
from fwref.engine.backend import arrays
from tests.support.problems import OBJECTIVES, classification, iterates, objective_pair

cupy = pytest.importorskip("cupy")
cupyx = importlib.import_module("cupyx")
for_cupy = importlib.import_module("fwref.engine.backend.for_cupy")
ROOTS = {
    "cupy": cupy,
    "cupyx": cupyx,
    "xp": importlib.import_module("array_api_compat.cupy"),
}


def uses(source):
    """Each dotted name that starts at one of ROOTS, with the call made on it."""
    tree = ast.parse(source)
    calls = {node.func: node for node in ast.walk(tree) if isinstance(node, ast.Call)}
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute):
            parts = ast.unparse(node).split(".")
            starts = [i for i, part in enumerate(parts[:-1]) if part in ROOTS]
            if starts and all(part.isidentifier() for part in parts):
                yield parts[starts[0] :], calls.get(node)


def mismatches(source):
    for (root, *names), call in uses(source):
        target = ROOTS[root]
        try:
            for name in names:
                target = getattr(target, name)
            if call is not None and inspect.isfunction(target):
                keywords = {keyword.arg: None for keyword in call.keywords}
                inspect.signature(target).bind(*call.args, **keywords)
        except (AttributeError, TypeError) as error:
            yield f"{root}.{'.'.join(names)}: {error}"


def test_the_check_finds_a_wrong_name_and_a_wrong_keyword():
    source = "cupy.asnumpy(a); self.xp.nothing(a); cupy.stack(a, v0=b)"
    assert len(list(mismatches(source))) == 2


def test_every_name_and_keyword_that_we_use_exists_in_cupy():
    files = Path(fwref.__file__).parent.rglob("*.py")
    sources = [path.read_text(encoding="utf-8") for path in files]
    assert sum(len(list(uses(source))) for source in sources) > 50
    assert [problem for source in sources for problem in mismatches(source)] == []


def test_the_sparse_members_that_we_use_exist():
    matrix = cupyx.scipy.sparse.csr_matrix
    assert {"T", "copy", "sum_duplicates", "__matmul__", "ndim"} <= set(dir(matrix))
    constructors = (inspect.signature(base.__init__) for base in matrix.__mro__)
    assert any({"dtype", "shape"} <= set(each.parameters) for each in constructors)


@pytest.fixture
def stand_in(monkeypatch):
    """Run our CuPy classes with NumPy and SciPy in CuPy's place."""
    fake = SimpleNamespace(**vars(np), asnumpy=np.asarray)
    fake.cuda = SimpleNamespace(Device=contextlib.nullcontext)
    monkeypatch.setattr(for_cupy, "cupy", fake)
    monkeypatch.setattr(for_cupy, "cupyx", SimpleNamespace(scipy=scipy))
    monkeypatch.setattr(arrays, "_backend_class", lambda _: for_cupy.CupyBackend)

    class Device(str):
        id = 0

    array_info = "cupy", array_api_compat.numpy, Device("cpu")
    monkeypatch.setattr(arrays, "array_info", lambda _: array_info)


@pytest.mark.parametrize("matrix", [np.asarray, scipy.sparse.coo_matrix])
@pytest.mark.parametrize("name", OBJECTIVES)
def test_our_classes_on_a_stand_in(name, matrix, request):
    A, y = classification(density=0.5)

    def run():
        f, _ = objective_pair(name, A, y, matrix)
        best = fwref.minimize(f, fwref.L1Ball(2), tol=1e-13).x
        return [*iterates(20, f, fwref.L1Ball(2), method="pairwise"), best]

    expected = run()
    request.getfixturevalue("stand_in")
    assert_allclose(run(), expected, atol=1e-9)


@pytest.fixture
def backend(stand_in):
    return for_cupy.CupyBackend("cupy", array_api_compat.numpy, "cpu", np.float64)


@pytest.mark.parametrize("leading", [(), (3,), (10,), (2, 5)])
def test_a_stack_is_factored_in_chunks(leading, backend, monkeypatch):
    M = np.random.default_rng(0).standard_normal((*leading, 4, 4))
    M, sizes, eigh = M + M.mT, [], np.linalg.eigh
    monkeypatch.setattr(for_cupy, "_MAX_WORKSPACE", 3 * (1024 + 16))
    monkeypatch.setattr(
        backend.xp.linalg, "eigh", lambda part: sizes.append(part.size) or eigh(part)
    )
    for ours, whole in zip(backend.eigh(M), eigh(M), strict=True):
        assert_allclose(ours, whole, strict=True)
    assert (max(sizes) <= 3 * 16, sum(sizes)) == (True, M.size)
    assert_allclose(backend.eigvalsh(M), eigh(M)[0], strict=True)


def test_sign_keeps_nan_where_cupy_would_lose_it(backend):
    for_cupy.cupy.sign = lambda a: (a > 0) * 1.0 - (a < 0)
    assert_allclose(backend.sign(np.array([-2, 0, 3, np.nan])), [-1, 0, 1, np.nan])
