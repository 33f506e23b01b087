"""The only place that names CuPy, PyTorch, JAX, Dask or a sparse format."""

from fwref.engine.backend.arrays import Array, ArrayLike, is_array
from fwref.engine.backend.base import Backend
from fwref.engine.backend.matrix import Matrix
from fwref.engine.backend.select import adopt, adopt_matrix, backend_of
from fwref.engine.backend.settings import call_user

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
