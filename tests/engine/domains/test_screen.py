"""A screened run is the unscreened one, up to rounding."""

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

import fwref
from fwref.engine.backend.for_numpy import ColumnSource
from fwref.engine.domains.screen import Screen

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
        A[:, -1] = y
    if kind == "counts":  # exact ties, and empty columns
        A = np.round(A * (rng.random((N, P)) < np.linspace(0.4, 0, P) ** 2 * 4))
        return scipy.sparse.csr_array(A.astype(dtype)), y.astype(dtype)
    return A.astype(dtype), y.astype(dtype)


@pytest.fixture
def screens(monkeypatch):
    """Screen even these small matrices, and list the screens that runs make."""
    made, make = [], Screen.__init__
    for cost in "overhead", "setup":
        free = property(lambda _: 0, lambda *_: None)
        monkeypatch.setattr(ColumnSource, cost, free, raising=False)
    monkeypatch.setattr(
        Screen, "__init__", lambda self, *rest: made.append(self) or make(self, *rest)
    )
    return made


def course(f, domain, method, steps=300):
    result = fwref.minimize(f, domain, method=method, tol=0, max_iter=steps, trace=True)
    columns = [result.trace[name] for name in ("f", "gamma", "d_norm2")]
    return result, np.concatenate([result.x, *columns])


@pytest.mark.slow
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
def test_each_atom_is_the_best_of_all(
    screens, monkeypatch, seeds, domain, method, kind, dtype
):
    find = Screen.best_entry

    def checked(screen, gradient):
        if (found := find(screen, gradient)) is not None:
            slopes = A.T @ gradient.r + gradient.l2 * gradient.x
            rounding = 100 * np.finfo(dtype).eps * (abs(A).T @ abs(gradient.r)).max()
            assert found[1] == pytest.approx(slopes[found[0]], abs=float(rounding))
            assert screen._score(found[1]) >= screen._score(slopes).max() - rounding
        return found

    monkeypatch.setattr(Screen, "best_entry", checked)
    for seed in seeds(1, 12):
        A, y = draw(kind, dtype, seed)
        f = [
            fwref.Logistic(A, y > 0, 0.01),
            fwref.LeastSquares(A, y, intercept=True),
            fwref.Huber(A, y, sample_weight=np.arange(N) % 3),
        ][(seed + len(kind)) % 3]
        fwref.minimize(f, domain, method=method, tol=0, max_iter=120)
    assert screens


@pytest.mark.parametrize("kind", ["plain", "counts"])
def test_it_reads_few_columns_and_takes_the_same_steps(screens, monkeypatch, kind):
    A, y = draw(kind, "float64", 0)
    f, ball = fwref.Logistic(A, y > 0, 0.01), fwref.L1Ball(1.5)
    result, _ = course(f, ball, "pairwise", 3000)
    assert result.gap < 1e-14
    assert screens[0].entries_read < 0.6 * A.size * result.nit
    ours = course(f, ball, "away", 25)[1]
    monkeypatch.setattr(Screen, "best_entry", lambda *_: None)
    assert_allclose(ours, course(f, ball, "away", 25)[1], atol=1e-10)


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
    assert screens[0].entries_read < 1.1 * A.size * result.nit
