"""The kernels that CuPy's Python modules write in CUDA C, found by their names."""

import numpy as np

from tests.support.cupy_stand_in.arrays import (
    operand,
    quietly,
    result,
    ufunc,
    values_of,
)


def _arange(start, step, out):
    out[...] = start + step * np.arange(out.size, dtype=out.dtype)


def _triangle(keep):
    def kernel(k, out):
        out[...] = keep(out, k)

    return kernel


def _tri(m, k, out):
    out[...] = np.tri(*out.shape, k)


def _rows_are(compare):
    def kernel(indptr, indices, size):
        rows = np.split(indices[: indptr[-1]], indptr[1:-1])
        return np.array([compare(row[:-1], row[1:]).all() for row in rows])

    return kernel


def _starts_new_entry(row, col, size):
    return np.append(0, (np.diff(row) != 0) | (np.diff(col) != 0)).astype(row.dtype)


def _sum_entries(values, rows, cols, index, new_values, new_rows, new_cols):
    np.add.at(new_values, index, values)
    new_rows[index], new_cols[index] = rows, cols


# A function either returns its result, or writes it into its last arguments.
_KERNELS = {
    "cupy_arange": _arange,
    "cupy_where": np.where,
    "cupy_tri": _tri,
    "cupy_tril_kernel": _triangle(np.tril),
    "cupy_triu_kernel": _triangle(np.triu),
    "_norm_ord2": np.linalg.vector_norm,
    "cupy_count_nonzero": np.count_nonzero,
    "cupyx_scipy_sparse_has_sorted_indices": _rows_are(np.less_equal),
    "cupyx_scipy_sparse_has_canonical_format": _rows_are(np.less),
    "cupyx_scipy_sparse_coo_sum_duplicates_diff": _starts_new_entry,
    "cupyx_scipy_sparse_coo_sum_duplicates_assign": _sum_entries,
}


class Kernel:
    def __init__(self, name):
        self.name = self.__name__ = name

    @quietly
    def __call__(self, *arguments, dtype=None, **options):
        if self.name not in _KERNELS:
            raise NotImplementedError(f"the stand-in lacks the kernel {self.name}")
        found = _KERNELS[self.name](*map(operand, arguments), **options)
        return arguments[-1] if found is None else result(found)


def create_ufunc(name, *arguments, **options):
    function = getattr(np, name.removeprefix("cupy_"), None)
    return ufunc(name, function) if isinstance(function, np.ufunc) else Kernel(name)


def elementwise_kernel(inputs, outputs, operation, name="kernel", *more, **options):
    return Kernel(name)


def reduction_kernel(*arguments, name="reduce_kernel", **options):
    return Kernel(arguments[6] if len(arguments) > 6 else name)


@quietly
def elementwise_copy(source, out):
    np.copyto(values_of(out), operand(source), casting="unsafe")
    return out
