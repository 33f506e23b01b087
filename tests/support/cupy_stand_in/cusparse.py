"""The functions of cuSPARSE that fwref reaches, through SciPy.

A descriptor is a list that holds a NumPy or SciPy view of the device's memory.
"""

from functools import partial

import numpy as np
import scipy.sparse

from tests.support.cupy_stand_in.arrays import quietly
from tests.support.cupy_stand_in.devices import at, matrix_at

INDEX = np.int32
_VERSION = 12603  # that of CUDA 13.0


def _csr(m, n, nnz, offsets, cols, values, offset_type, col_type, base, dtype):
    parts = at(values, dtype, nnz), at(cols, col_type, nnz)
    return [scipy.sparse.csr_array((*parts, at(offsets, offset_type, m + 1)), (m, n))]


def _csc(m, n, *rest):
    return [_csr(n, m, *rest)[0].T]


@quietly
def _product(transposed, alpha, A, x, beta, y, dtype):
    alpha, beta = at(alpha, dtype, 1)[0], at(beta, dtype, 1)[0]
    y[...] = alpha * ((A.T if transposed else A) @ x) + beta * y


def _times_vector(handle, op, alpha, A, x, beta, y, dtype, *rest):
    _product(op, alpha, A[0], x[0], beta, y[0], dtype)


def _times_matrix(handle, op, op_x, alpha, A, X, beta, Y, dtype, *rest):
    _product(op, alpha, A[0], X[0].T if op_x else X[0], beta, Y[0], dtype)


def _to_dense(handle, A, out, *rest):
    out[0][...] = A[0].toarray()


def _store(A, values, indices, offsets):
    at(values, A.dtype, A.nnz)[...] = A.data
    at(indices, INDEX, A.nnz)[...] = A.indices
    at(offsets, INDEX, A.indptr.size)[...] = A.indptr


def _csr_to_csc(handle, m, n, nnz, values, offsets, cols, *rest):
    new_values, new_offsets, rows, dtype = rest[:4]
    (A,) = _csr(m, n, nnz, offsets, cols, values, INDEX, INDEX, 0, dtype)
    _store(A.tocsc(), new_values, rows, new_offsets)


def _offsets_to_rows(handle, offsets, nnz, m, rows, base):
    lengths = np.diff(at(offsets, INDEX, m + 1))
    at(rows, INDEX, nnz)[...] = np.repeat(np.arange(m), lengths)


def _rows_to_offsets(handle, rows, nnz, m, offsets, base):
    at(offsets, INDEX, m + 1)[...] = at(rows, INDEX, nnz).searchsorted(np.arange(m + 1))


def _identity_permutation(handle, nnz, order):
    at(order, INDEX, nnz)[...] = np.arange(nnz)


def _sort_by_row(handle, m, n, nnz, rows, cols, order, buffer):
    parts = [at(pointer, INDEX, nnz) for pointer in (cols, rows, order)]
    permutation = np.lexsort(parts[:2])
    for part in parts:
        part[...] = part[permutation]


def _sort_by_column(handle, m, n, nnz, rows, cols, *rest):
    _sort_by_row(handle, n, m, nnz, cols, rows, *rest)


def _sparse_vector(size, nnz, indices, values, index_type, base, dtype):
    return [at(indices, index_type, nnz), at(values, dtype, nnz)]


def _gather(handle, dense, sparse):
    sparse[1][...] = dense[0][sparse[0]]


def _cells(m, n, nnz, offsets, cols):
    """Return the positions of a CSR matrix's entries in the flattened matrix."""
    rows = np.repeat(np.arange(m), np.diff(at(offsets, INDEX, m + 1)))
    return rows * n + at(cols, INDEX, nnz)


def _count_sum(handle, m, n, *rest):
    a, b, (offsets, nnz) = rest[1:4], rest[5:8], rest[9:11]
    cells = np.union1d(_cells(m, n, *a), _cells(m, n, *b))
    at(offsets, INDEX, m + 1)[...] = cells.searchsorted(n * np.arange(m + 1))
    at(nnz, INDEX, 1)[0] = cells.size


def _sum(dtype, handle, m, n, *rest):
    cells, terms = [], []
    for factor, _, nnz, values, offsets, cols in rest[:6], rest[6:12]:
        cells.append(_cells(m, n, nnz, offsets, cols))
        terms.append(at(factor, dtype, 1) * at(values, dtype, nnz))
    cells, slots = np.unique(np.concatenate(cells), return_inverse=True)
    at(rest[13], dtype, cells.size)[...] = np.bincount(slots, np.concatenate(terms))
    at(rest[15], INDEX, cells.size)[...] = cells % n


_WITH_NO_EFFECT = """
    createMatDescr destroyMatDescr destroySpMat destroySpVec destroyDnVec destroyDnMat
    setPointerMode spMV_bufferSize spMM_bufferSize sparseToDense_bufferSize
    csr2cscEx2_bufferSize xcoosort_bufferSizeExt scsrgeam2_bufferSizeExt
    dcsrgeam2_bufferSizeExt
"""
MODULES = {
    "cupy_backends.cuda.libs.cusparse": {
        **dict.fromkeys(_WITH_NO_EFFECT.split(), lambda *arguments: 1),
        "is_cuda_python_build": lambda: False,
        "get_build_version": lambda: _VERSION,
        "getVersion": lambda handle: _VERSION,
        "CUSPARSE_INDEX_32I": np.int32,
        "CUSPARSE_INDEX_64I": np.int64,
        "CUSPARSE_OPERATION_NON_TRANSPOSE": False,
        "CUSPARSE_OPERATION_TRANSPOSE": True,
        "createCsr": _csr,
        "createCsc": _csc,
        "createSpVec": _sparse_vector,
        "createDnVec": lambda size, values, dtype: [at(values, dtype, size)],
        "createDnMat": lambda m, n, leading, values, dtype, order: [
            matrix_at(values, dtype, m, n, leading)
        ],
        "spMV": _times_vector,
        "spMM": _times_matrix,
        "sparseToDense": _to_dense,
        "csr2cscEx2": _csr_to_csc,
        "xcsr2coo": _offsets_to_rows,
        "xcoo2csr": _rows_to_offsets,
        "createIdentityPermutation": _identity_permutation,
        "xcoosortByRow": _sort_by_row,
        "xcoosortByColumn": _sort_by_column,
        "gather": _gather,
        "xcsrgeam2Nnz": _count_sum,
        "scsrgeam2": partial(_sum, np.float32),
        "dcsrgeam2": partial(_sum, np.float64),
    },
}
