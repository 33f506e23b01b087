"""The stand-in for CuPy is as strict as a device, and counts what fwref transfers."""

import copy
import operator
import pickle
import subprocess
import sys

import numpy as np
import pytest

import fwref
from tests.support import libraries
from tests.support.cupy_stand_in.devices import counting
from tests.support.problems import PAPER_METHODS, classification, objective_pair


@pytest.fixture
def cupy(cupy_lib):
    if cupy_lib.name != libraries.STAND_IN:
        pytest.skip("only the stand-in counts transfers and has two devices")
    return cupy_lib.xp


def test_its_arrays_have_nothing_that_the_real_ones_lack(cupy):
    code = "import cupy; print(*dir(cupy.ndarray))"
    real = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert set(dir(cupy.ndarray)).difference(real) == {"_values", "_device_id"}


@pytest.mark.parametrize(
    "use",
    [
        np.asarray,
        hash,
        lambda x: np.array([x[0], x[1]]),
        lambda x: operator.index(x.argmax()),
        lambda x: x + np.ones(2),
        lambda x: np.ones(2) @ x,
        lambda x: x * [1, 2],
    ],
)
def test_it_does_not_mix_with_the_host(cupy, use):
    with pytest.raises(TypeError):
        use(cupy.ones(2))


@pytest.mark.parametrize(
    "use", ["x + 1", "x.sum()", "x @ x", "x.astype(int)", "cupy.linalg.eigh(x)"]
)
def test_it_computes_on_the_current_device_alone(cupy, use):
    with cupy.cuda.Device(1):
        names = {"cupy": cupy, "x": cupy.eye(2)}
        eval(use, names)
    with pytest.raises(ValueError, match="on device 1 was used while device 0"):
        eval(use, names)


def test_copies_go_where_cupy_puts_them_and_are_counted(cupy):
    with counting() as transfers:
        with cupy.cuda.Device(1):
            x = cupy.asarray(np.ones(5))
        copies = x[1:], copy.deepcopy(x), x.copy(), pickle.loads(pickle.dumps(x))
        float(x[0])
    assert [each.device.id for each in copies] == [1, 1, 0, 0]
    assert vars(transfers) == {"reads": [5, 1], "uploads": [5, 5], "moves": [5]}


@pytest.mark.parametrize("form", ["array", "sparse"])
@pytest.mark.parametrize("name", ["logistic", "huber", "quadratic"])
@pytest.mark.parametrize("method", PAPER_METHODS)
def test_few_small_reads_and_no_uploads(cupy, cupy_lib, method, name, form):
    A, y = classification(100, 30, density=0.5)
    f, _ = objective_pair(name, A, y, getattr(cupy_lib, form), list)
    counts = []
    for steps in 1, 51:
        with counting() as transfers:
            fwref.minimize(f, fwref.L1Ball(3), method=method, tol=0, max_iter=steps)
        counts.append(transfers)
    set_up, run = counts
    assert 50 <= len(run.reads) - len(set_up.reads) <= 5 * 50
    assert sum(size > 4 for size in run.reads) == sum(size > 4 for size in set_up.reads)
    assert len(run.uploads) <= len(set_up.uploads) + 2  # the verifier may probe thrice
