"""Each library's sparse matrix gives the products of the dense one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fwref.engine.backend import adopt_matrix, backend_of
from tests.support.libraries import host
from tests.support.problems import classification

A = classification(6, 6, density=0.6)[0]
V, ROWS = np.linspace(1, 2, 6), np.array([4, 0, 3])


def test_the_parts_of_a_sparse_matrix(lib):
    if not lib.has_sparse:
        pytest.skip("the library has no sparse matrices")
    v = lib.array(V)
    with (backend := backend_of(v)).active():
        matrix = adopt_matrix(lib.sparse(A), "A", backend)
        assert_allclose(host(matrix.diagonal()), A.diagonal())
        assert_allclose(host(matrix.gram_diagonal(v)), V @ A**2)
        assert_allclose(host(matrix.some_rows(ROWS).matvec(v)), A[ROWS] @ V)
        assert_allclose(host(matrix.symmetric_part().to_dense()), (A + A.T) / 2)
