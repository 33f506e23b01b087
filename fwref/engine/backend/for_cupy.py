"""CuPy. It avoids the calls that wait for the device without saying so."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import cupy
import cupyx.scipy.sparse
import numpy as np

from fwref.engine.backend.base import Array, Backend, overriding
from fwref.engine.backend.device_sparse import DeviceSparseMatrix
from fwref.engine.backend.matrix import DenseMatrix, Matrix, wrap_matrix

# For a stack of n × n matrices, cuSOLVER's eigensolver asks for about 1024 + n² numbers
# of workspace for each, and fails if the total overflows a 32-bit integer. A chunk may
# take 2²⁵ numbers, which is 256 MiB in float64, and enough for 32,000 small matrices.
_WORKSPACE_PER_MATRIX, _MAX_WORKSPACE = 1024, 2**25
# Each check waits for the device, and one matrix with NaN would fail a whole stack.
_without_linalg_checks = partial(cupyx.errstate, linalg="ignore")


class CupyBackend(Backend):
    """CuPy arrays, and the matrices of ``cupyx.scipy.sparse``."""

    @contextmanager
    def active(self) -> Iterator[None]:
        # CuPy computes on the current device, whichever one holds the arrays. A user's
        # function is given x, so the device stays current for it too.
        device = cupy.cuda.Device(self.device.id)
        with super().active(), device, overriding(_without_linalg_checks):
            yield

    @staticmethod
    def to_host(array: Array) -> np.ndarray:
        return array.get()

    def read(self, *scalars: Array) -> Sequence[float]:
        # A scalar may be an index, which float32 could round.
        return cupy.asnumpy(cupy.stack(scalars, dtype=np.float64)).tolist()

    def clip(self, array: Array, low: float, high: float) -> Array:
        return cupy.clip(array, low, high)  # array_api_compat's waits for the device

    def sign(self, array: Array) -> Array:
        # CuPy's sign may turn NaN into 0. array_api_compat puts it back through a mask,
        # which may wait for the device.
        return cupy.where(cupy.isnan(array), array, cupy.sign(array))

    def solve_definite(self, matrix: Array, right: Array) -> Array:
        # Without the check, CuPy promises no sign that a Cholesky factor has failed.
        with cupyx.errstate(linalg="raise"):
            return super().solve_definite(matrix, right)

    def _factor(self, method: Callable[[Array], Any], matrix: Array) -> Any:
        """Factor a tall stack of matrices in chunks, to bound the workspace."""
        *leading, m, n = matrix.shape
        chunk = max(1, _MAX_WORKSPACE // (_WORKSPACE_PER_MATRIX + m * n))
        if (count := math.prod(leading)) <= chunk:
            return super()._factor(method, matrix)
        stack = matrix.reshape(count, m, n)
        factors = [method(stack[i : i + chunk]) for i in range(0, count, chunk)]
        joined = map(cupy.concatenate, zip(*factors, strict=True))
        return tuple(each.reshape(*leading, *each.shape[1:]) for each in joined)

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
