"""A screened run is the unscreened one, to the bit."""

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import fwref
from fwref.backend import columnwise
from fwref.backend.scipy_sparse import some_rows
from fwref.domains.screen import Screen

N, P = 120, 203


def draw(kind, dtype, seed):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((N, P))
    y = A[:, :4] @ [3, -2, 2, 1] + rng.standard_normal(N)
    if kind == "duplicates":
        A[:, -60:] = A[:, :60] * rng.choice([-1, 1], 60)
    if kind == "near 500":
        A = np.round(500 + 20 * A)
    if kind == "units":
        A *= 10 ** rng.uniform(-4, 0, P)
        A[:, -1] = y  # among the columns that BLAS has left over
    if kind == "counts":  # exact ties, and empty columns
        A = np.round(A * (rng.random((N, P)) < np.linspace(0.4, 0, P) ** 2 * 4))
        return scipy.sparse.csr_array(A.astype(dtype)), y.astype(dtype)
    return A.astype(dtype), y.astype(dtype)


@pytest.fixture
def screens(monkeypatch):
    """Screen even these small matrices, and list the screens that runs make."""
    made, make = [], Screen.__init__
    for kind in (columnwise.DenseColumnwise, columnwise.SparseColumnwise):
        monkeypatch.setattr(kind, "overhead", 0)
    monkeypatch.setattr(
        Screen, "__init__", lambda self, *rest: made.append(self) or make(self, *rest)
    )
    return made


def course(f, domain, method, steps=300):
    result = fwref.minimize(f, domain, method=method, tol=0, max_iter=steps, trace=True)
    columns = [result.trace[name] for name in ("f", "gamma", "d_norm2")]
    return result, np.concatenate([result.x, *columns])


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("kind", ["plain", "duplicates", "near 500", "units", "counts"])
@pytest.mark.parametrize(
    ("domain", "method"),
    [
        (fwref.L1Ball(1.5), "pairwise"),
        (fwref.L1Ball(1.5), "away"),
        (fwref.L1Ball(1.5), "fw"),
        (fwref.L1Ball(1.5), "mp"),
        (fwref.Simplex(), "pairwise"),
        (fwref.Simplex(), "mp"),
        (fwref.Simplex(2, at_most=True), "away"),
    ],
    ids=str,
)
def test_the_same_iterates(screens, monkeypatch, seeds, domain, method, kind, dtype):
    for seed in seeds(1, 12):
        A, y = draw(kind, dtype, seed)
        f = [
            fwref.Logistic(A, y > 0, 0.01),
            fwref.LeastSquares(A, y, intercept=True),
            fwref.Huber(A, y, sample_weight=np.arange(N) % 3),
        ][(seed + len(kind)) % 3]

        def iterates(f=f):
            states = []
            options = {"method": method, "tol": 0, "max_iter": 120}
            result = fwref.minimize(f, domain, callback=states.append, **options)
            plain = fwref.minimize(f, domain, **options)
            assert_array_equal(plain.x, result.x)
            return [state.x for state in states], plain.gap

        ours, gap = iterates()
        with monkeypatch.context() as patch:
            patch.setattr(Screen, "_start_from", lambda *_: None)
            theirs, full_gap = iterates()
        assert_array_equal(ours, theirs)
        assert gap == full_gap


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("kind", ["plain", "duplicates", "counts"])
def test_down_to_the_floor(screens, monkeypatch, kind, dtype):
    A, y = draw(kind, dtype, 0)
    f, ball = fwref.Logistic(A, y > 0, 0.01), fwref.L1Ball(1.5)
    result, ours = course(f, ball, "pairwise", 3000)
    assert result.gap < 100 * np.finfo(dtype).eps
    entries = A.size  # those that are stored
    assert screens[0].touched < 0.5 * entries * result.nit
    monkeypatch.setattr(Screen, "_start_from", lambda *_: None)
    assert_array_equal(ours, course(f, ball, "pairwise", 3000)[1])
    assert screens[1].touched >= entries * result.nit


@pytest.mark.parametrize("kind", ["plain", "near 500", "counts"])
def test_each_reported_gap_is_that_of_the_whole_gradient(screens, kind):
    A, y = draw(kind, "float64", 1)
    states = []
    fwref.minimize(
        fwref.LeastSquares(A, y),
        fwref.L1Ball(3),
        method="pairwise",
        max_iter=60,
        callback=states.append,
    )
    assert screens
    for state in states:
        gradient = A.T @ (A @ state.x - y) / N
        size = 3 * abs(gradient).max()
        assert_allclose(state.gap, gradient @ state.x + size, atol=1e-9 * size)


def test_it_steps_aside_where_all_columns_are_in_use(screens):
    A, y = draw("plain", "float64", 0)
    result, _ = course(fwref.LeastSquares(A, y, 1.0), fwref.L1Ball(100), "pairwise")
    assert screens[0].touched < 1.1 * A.size * result.nit


def test_some_rows_of_a_sparse_matrix():
    rng = np.random.default_rng(0)
    A, x = scipy.sparse.csr_array(draw("counts", "float64", 0)[0].T), rng.random(N)
    for count in (0, 1, 7, P):
        rows = rng.permutation(P)[:count]
        assert_array_equal(some_rows(A, rows)(x), (A @ x)[rows])
