"""The only place that names CuPy, PyTorch, JAX, Dask or a sparse format."""

from fwref.backend.arrays import Array, ArrayLike, is_array
from fwref.backend.base import Backend
from fwref.backend.matrix import Matrix
from fwref.backend.select import adopt, adopt_matrix, backend_of
from fwref.backend.settings import call_user

__all__ = [
    "Array",
    "ArrayLike",
    "Backend",
    "Matrix",
    "adopt",
    "adopt_matrix",
    "backend_of",
    "call_user",
    "is_array",
]
