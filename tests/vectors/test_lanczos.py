"""Lanczos' method, on matrices whose eigenvalues are known."""

import numpy as np
import pytest

from fwref.backend import backend_of
from fwref.vectors import lanczos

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


def cluster_above(rest):
    """Return ten eigenvalues just below 1, and the others from `rest` down to 0."""
    return np.r_[1 - 1e-9 * np.arange(10), np.linspace(rest, 0, DIM - 10)]


def among(A, rows, array=np.asarray):
    start = array(START)
    return lanczos.top_eigenpair_among(A, array(rows), start, backend_of(start), RTOL)


def test_a_separated_eigenvalue_needs_few_steps():
    A = Counted(np.r_[1, np.linspace(0.2, 0, DIM - 1)])
    top = lanczos.top_eigenpair(A, START, backend_of(START), RTOL)
    assert top.value == pytest.approx(1, abs=RTOL)
    assert A.products <= 30


def test_a_loose_tolerance_does_not_stop_at_the_second_eigenvalue():
    A = Counted(np.r_[1, 0.999, np.linspace(0.2, 0, DIM - 2)])
    start = Q @ np.r_[1e-7, np.ones(DIM - 1)]
    assert lanczos.top_eigenpair(A, start, backend_of(start), 1e-5).value > 0.9999


def test_a_known_cluster_needs_few_steps(lib):
    A = Counted(cluster_above(0.5), lib.array)
    top = among(A, np.r_[Q.T[:10], np.zeros((3, DIM))], lib.array)
    assert top.value == pytest.approx(1, abs=RTOL)
    assert A.products <= 25


@pytest.mark.parametrize("rest", [0.0, 0.5, 0.999])
@pytest.mark.parametrize("angle", [0.0, 1e-7, 3e-6])
def test_the_error_covers_a_tilted_span(rest, angle):
    rows = np.cos(angle) * Q.T[:10] + np.sin(angle) * Q.T[10:20]
    top = among(Counted(cluster_above(rest)), rows)
    assert top.value - 1e-14 <= 1 <= top.value + top.error + 1e-14


@pytest.mark.parametrize("excess", [1.0, 1e-3, 1e-9])
def test_a_span_that_misses_the_top_eigenvector_is_refused(excess):
    eigenvalues = cluster_above(0.99)
    eigenvalues[-1] = 1 + excess
    assert among(Counted(eigenvalues), Q.T[:10]) is None


def test_a_span_far_from_invariant_costs_one_product():
    A = Counted(cluster_above(0.5))
    assert among(A, np.eye(10, DIM)) is None
    assert A.products == 1


def test_a_bound_is_wrong_no_more_often_than_its_risk(monkeypatch):
    monkeypatch.setattr(lanczos, "_RISK", 0.1)
    monkeypatch.setattr(lanczos, "_BASIS", 16)
    # Eigenvalues at Chebyshev's nodes hide a larger one for longest.
    values = np.r_[1, 0.95 * np.cos(np.linspace(0, np.pi / 2, DIM - 1)) ** 2]
    wrong = sum(
        lanczos._is_below(lambda v: values * v, 1 - 1e-9, start, backend_of(start))
        for start in np.random.default_rng(0).standard_normal((200, DIM))
    )
    assert wrong <= 20
