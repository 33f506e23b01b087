"""The factorizations of cuSOLVER and cuBLAS that fwref reaches, through LAPACK.

Like the originals, they raise nothing. A failure is reported in `info`, which CuPy
ignores by default, and what is left in the matrix may well be finite.
"""

from functools import partial

import numpy as np
from scipy.linalg import get_lapack_funcs

from tests.support.cupy_stand_in.arrays import quietly, result, values_of
from tests.support.cupy_stand_in.devices import at, matrix_at

LOWER, UPPER = 0, 1


def _lapack(name, dtype):
    return get_lapack_funcs(name, dtype=dtype)


def _report(info, code):
    at(info, np.int32, 1)[0] = code


@quietly
def _unless_nan(factor, A):
    """Factor a matrix or a stack. One that is not finite gets factors of NaN."""
    is_bad = ~np.isfinite(A).all(axis=(-2, -1))
    factors = [*factor(np.where(is_bad[..., None, None], 0, A))]
    for part in factors:
        part[is_bad] = np.nan
    return factors


def _potrf(dtype, handle, uplo, n, a, lda, work, size, info):
    A = matrix_at(a, dtype, n, n, lda)
    A[...], code = _lapack("potrf", dtype)(A, lower=uplo == LOWER, clean=False)
    _report(info, code)


def _geqrf(dtype, handle, m, n, a, lda, tau, work, size, info):
    A, tau = matrix_at(a, dtype, m, n, lda), at(tau, dtype, min(m, n))
    A[...], tau[...], _, code = _lapack("geqrf", dtype)(A)
    _report(info, code)


def _orgqr(dtype, handle, m, n, k, a, lda, tau, work, size, info):
    A = matrix_at(a, dtype, m, n, lda)
    A[...], _, code = _lapack("orgqr", dtype)(A, at(tau, dtype, k))
    _report(info, code)


def _gesvd(dtype, handle, job_u, job_vt, m, n, a, lda, s, u, ldu, vt, ldvt, *rest):
    A = matrix_at(a, dtype, m, n, lda)
    _report(rest[-1], not np.isfinite(A).all())
    svd = partial(np.linalg.svd, full_matrices=chr(job_u) == "A")
    U, at(s, dtype, n)[...], Vt = _unless_nan(svd, A)
    if chr(job_u) != "N":
        matrix_at(u, dtype, *U.shape, ldu)[...] = U
        matrix_at(vt, dtype, n, n, lda if chr(job_vt) == "O" else ldvt)[...] = Vt


def _syevd(handle, params, job, uplo, n, dtype, a, lda, w_dtype, w, *rest):
    A = matrix_at(a, dtype, n, n, lda)
    _report(rest[-1], not np.isfinite(A).all())
    eigh = partial(np.linalg.eigh, UPLO="LU"[uplo])
    at(w, w_dtype, n)[...], A[...] = _unless_nan(eigh, A)


def _getrf(dtype, handle, m, n, a, lda, work, pivots, info):
    A = matrix_at(a, dtype, m, n, lda)
    A[...], at(pivots, np.int32, n)[...], code = _lapack("getrf", dtype)(A)
    _report(info, code)


def _getrs(dtype, handle, trans, n, count, a, lda, pivots, b, ldb, info):
    A, B = matrix_at(a, dtype, n, n, lda), matrix_at(b, dtype, n, count, ldb)
    B[...], code = _lapack("getrs", dtype)(A, at(pivots, np.int32, n), B, trans)
    _report(info, code)


def _getrf_batched(dtype, handle, n, a, lda, pivots, info, batch):
    for i, A in enumerate(at(a, np.uintp, batch)):
        _getrf(dtype, handle, n, n, A, lda, 0, pivots + 4 * n * i, info + 4 * i)


def _getrs_batched(dtype, handle, trans, n, count, a, lda, pivots, b, ldb, info, batch):
    pairs = zip(at(a, np.uintp, batch), at(b, np.uintp, batch), strict=True)
    for i, (A, B) in enumerate(pairs):
        _getrs(dtype, handle, trans, n, count, A, lda, pivots + 4 * n * i, B, ldb, info)


def _getri_batched(dtype, handle, n, a, lda, pivots, c, ldc, info, batch):
    for C in at(c, np.uintp, batch):
        matrix_at(C, dtype, n, n, ldc)[...] = np.eye(n)
    _getrs_batched(dtype, handle, 0, n, n, a, lda, pivots, c, ldc, info, batch)


def _syevj(a, UPLO="L", with_eigen_vector=True):
    w, V = map(result, _unless_nan(partial(np.linalg.eigh, UPLO=UPLO), values_of(a)))
    return (w, V) if with_eigen_vector else w


def _gesvdj_batched(a, full_matrices, compute_uv, overwrite_a):
    svd = partial(np.linalg.svd, full_matrices=full_matrices)
    U, s, Vt = _unless_nan(svd, values_of(a))
    return (result(U), result(s), result(Vt.mT)) if compute_uv else result(s)


def _in_both_precisions(**functions):
    """Name each function as the C libraries do, with its query for a workspace."""
    names = {}
    for name, function in functions.items():
        for letter, dtype in ("s", np.float32), ("d", np.float64):
            names[letter + name] = partial(function, dtype)
            names[f"{letter}{name}_bufferSize"] = lambda *arguments: 1
    return names


MODULES = {
    "cupy_backends.cuda.libs.cusolver": {
        **_in_both_precisions(potrf=_potrf, geqrf=_geqrf, orgqr=_orgqr),
        **_in_both_precisions(gesvd=_gesvd, getrf=_getrf, getrs=_getrs),
        "xsyevd": _syevd,
        "xsyevd_bufferSize": lambda *arguments: (1, 1),
        "createParams": lambda: None,
        "destroyParams": lambda params: None,
    },
    "cupy_backends.cuda.libs.cublas": {
        **_in_both_precisions(getrfBatched=_getrf_batched, getrsBatched=_getrs_batched),
        **_in_both_precisions(getriBatched=_getri_batched),
        "CUBLAS_FILL_MODE_LOWER": LOWER,
        "CUBLAS_FILL_MODE_UPPER": UPPER,
        "CUBLAS_OP_N": 0,
        "CUBLAS_OP_T": 1,
    },
    "cupyx._cusolver": {
        "check_availability": lambda name: True,
        "syevj": _syevj,
        "_gesvdj_batched": _gesvdj_batched,
        "_gesvd_batched": lambda a, dtype, *options: _gesvdj_batched(a, *options),
    },
}
