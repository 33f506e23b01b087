import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fwref
from fwref.engine.backend import backend_of
from fwref.engine.backend.matrix import DenseMatrix, wrap_matrix
from fwref.engine.vectors import Entries, Space, Vector
from tests.support.libraries import host
from tests.support.problems import PAPER_METHODS, classification


def test_random_expressions_agree_with_plain_arrays(lib):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((7, 5))
    backend = backend_of(lib.array(A))
    space = Space(backend, (5,), wrap_matrix(backend, lib.array(A)))
    pool = [(Vector(space, Entries({j: 2.0})), 2 * np.eye(5)[j]) for j in range(5)]
    pool += [(space.vector(lib.array(row)), row) for row in A[:2]]
    for _ in range(80):
        (u, a), (v, b) = (pool[i] for i in rng.integers(len(pool), size=2))
        c = rng.uniform(-1, 1)
        choices = [(u + v, a + b), (u - v, a - b), (u + c * v, a + c * b), (-u, -a)]
        w, expected = choices[rng.integers(4)]
        assert fwref.inner(u, w) == pytest.approx(a @ expected, abs=1e-10)
        assert_allclose(host(w.image()), A @ expected, atol=1e-10)
        assert_allclose(host(w.flat()), expected, atol=1e-10)
        pool.append((w, expected))


@pytest.mark.parametrize("method", PAPER_METHODS)
def test_a_step_costs_one_product_with_the_transpose(method, monkeypatch):
    calls = []
    for name in "matvec", "rmatvec":

        def counted(self, x, name=name, product=getattr(DenseMatrix, name)):  # noqa: B008
            calls.append(name)
            return product(self, x)

        monkeypatch.setattr(DenseMatrix, name, counted)
    f = fwref.Logistic(*classification(100, 40))
    states = fwref.iterate(f, fwref.L1Ball(3), method=method, tol=0)
    next(states), next(states)
    calls.clear()
    for _ in range(50):
        next(states)
    assert calls == ["rmatvec"] * 50


def test_an_iterate_does_not_keep_the_earlier_ones_alive():
    f = fwref.Logistic(*classification(2000, 40))
    tracemalloc.start()
    fwref.minimize(f, fwref.L1Ball(3), method="fw", max_iter=500)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 40 * 2000 * 8
