"""Lanczos' method, on matrices whose eigenvalues are known."""

import numpy as np
import pytest

from fwref.engine.backend import backend_of
from fwref.engine.vectors import lanczos

DIM, RTOL = 200, 3e-13
Q = np.linalg.qr(np.random.default_rng(0).standard_normal((DIM, DIM)))[0]
START = np.random.default_rng(1).standard_normal(DIM)


class Counted:
    """The matrix with eigenvectors Q and these eigenvalues. It counts its products."""

    def __init__(self, eigenvalues, array=np.asarray):
        self.matrix, self.products = array(Q * eigenvalues @ Q.T), 0

    def __call__(self, v):
        self.products += 1
        return self.matrix @ v


def test_a_separated_eigenvalue_needs_few_steps():
    A = Counted(np.r_[1, np.linspace(0.2, 0, DIM - 1)])
    top = lanczos.top_eigenpair(A, START, backend_of(START), RTOL)
    assert top.value == pytest.approx(1, abs=RTOL)
    assert A.products <= 30


def test_a_loose_tolerance_does_not_stop_at_the_second_eigenvalue():
    A = Counted(np.r_[1, 0.999, np.linspace(0.2, 0, DIM - 2)])
    start = Q @ np.r_[1e-7, np.ones(DIM - 1)]
    assert lanczos.top_eigenpair(A, start, backend_of(start), 1e-5).value > 0.9999
