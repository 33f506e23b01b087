import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

import fwref
from tests.support.problems import classification, iterates, objective_pair


@pytest.mark.parametrize("kind", ["array", "matrix"])
@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "lil", "dok", "bsr", "dia"])
def test_every_format(layout, kind):
    A, y = classification(20, 8, density=0.4)
    sparse = getattr(scipy.sparse, f"{layout}_{kind}")(A)
    assert_allclose(
        iterates(10, fwref.Logistic(sparse, y), fwref.L1Ball(2), method="pairwise"),
        iterates(10, fwref.Logistic(A, y), fwref.L1Ball(2), method="pairwise"),
        atol=1e-10,
    )


def test_repeated_entries_add_up_and_the_callers_matrix_stays():
    A = scipy.sparse.csc_array(([1.0, 2.0, 4.0], [1, 1, 0], [0, 2, 3]), shape=(2, 2))
    result = fwref.minimize(fwref.LeastSquares(A, [4, 6]), fwref.L1Ball(1), method="mp")
    assert_allclose(result.x, [2, 1], atol=1e-7)
    assert (A.data.tolist(), A.indices.tolist()) == ([1, 2, 4], [1, 1, 0])


@pytest.mark.parametrize("method", ["pairwise", "mp"])
def test_threads_and_row_updates_change_no_iterate(method, monkeypatch):
    rng = np.random.default_rng(0)
    A = scipy.sparse.random_array(
        (30_000, 700), density=0.03, format="csr", random_state=rng
    )
    y = np.sign(A @ rng.standard_normal(700) + 1e-9)
    runs = []
    for threads in "1", "3":
        monkeypatch.setenv("OMP_NUM_THREADS", threads)
        f, plain = objective_pair("logistic", A, y, matrix=lambda A: A, l2=1e-4)
        runs.append(iterates(25, f, fwref.L1Ball(20), method=method))
    assert np.array_equal(*runs)
    expected = iterates(
        25, plain, fwref.L1Ball(20), runs[0][0], jac=True, method=method
    )
    assert_allclose(runs[0], expected, atol=1e-8)
