"""CuPy. It avoids the calls that wait for the device without saying so."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import cupy
import cupyx.scipy.sparse
import numpy as np

from fwref.backend.arrays import Array
from fwref.backend.base import Backend
from fwref.backend.device_sparse import DeviceSparseMatrix
from fwref.backend.matrix import DenseMatrix, Matrix, wrap_matrix


class CupyBackend(Backend):
    """CuPy arrays, and the matrices of ``cupyx.scipy.sparse``."""

    @contextmanager
    def active(self) -> Iterator[None]:
        # CuPy computes on the current device, whichever one holds the arrays.
        with super().active(), cupy.cuda.Device(self.device.id):
            yield

    def to_host(self, array: Array) -> np.ndarray:
        return cupy.asnumpy(array)

    def read(self, *scalars: Array) -> Sequence[float]:
        # In float64, where an index is exact.
        return cupy.asnumpy(cupy.stack(scalars, dtype=np.float64)).tolist()

    def clip(self, array: Array, low: float, high: float) -> Array:
        return cupy.clip(array, low, high)  # array_api_compat's waits for the device

    def set_at(self, array: Array, i: int, value: Array | float) -> Array:
        array[i] = value
        return array

    def add_at(self, vector: Array, i: int, value: float) -> Array:
        vector[i : i + 1] += value
        return vector

    def scatter_add(self, size: int, indices: Array, values: Array) -> Array:
        sums = self.zeros(size)
        cupy.add.at(sums, indices, values)  # bincount would wait for the device
        return sums


@wrap_matrix.register
def _wrap(backend: CupyBackend, A: Array) -> Matrix:
    if cupyx.scipy.sparse.issparse(A):
        return CupySparseMatrix(backend, A)
    return DenseMatrix(backend, backend.cast(A))


class CupySparseMatrix(DeviceSparseMatrix):
    """A matrix of ``cupyx.scipy.sparse``, in any format."""

    def _canonical(self, A: Array) -> Any:
        # A copy comes first: conversions and products sum duplicates in place.
        A = cupyx.scipy.sparse.csr_matrix(A.copy(), dtype=self.backend.dtype)
        A.sum_duplicates()
        return A

    def _transposed(self, A: Array) -> Any:
        return A.T

    def _parts(self, A: Array) -> tuple[Array, Array, Array]:
        return A.indptr, A.indices, A.data

    def symmetric_part(self) -> Matrix:
        return wrap_matrix(self.backend, (self.by_rows + self.transpose) * 0.5)
