"""The only place that names CuPy, PyTorch, JAX, Dask or a sparse format."""

from fwref.engine.backend.arrays import adopt, adopt_matrix, backend_of, is_array
from fwref.engine.backend.base import Array, ArrayLike, Backend, call_user
from fwref.engine.backend.matrix import Matrix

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
