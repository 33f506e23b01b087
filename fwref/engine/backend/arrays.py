"""Which library and device an array belongs to."""

import sys
from typing import Any, NamedTuple

import array_api_compat as compat
import array_api_compat.numpy as numpy_namespace
import numpy as np
import scipy.sparse

# An array of any library that follows the array API standard.
Array = Any
# What users may pass for one: also a list, a number, a data frame or a sparse matrix.
ArrayLike = Any


def is_array(value: object) -> bool:
    """Return whether `value` is a dense or sparse array of numbers, of any library.

    Lists and NumPy scalars are not. A NumPy array with masked entries is an error.
    """
    if isinstance(value, np.ndarray):
        if type(value) is not np.ndarray and np.ma.is_masked(value):
            raise ValueError("an array has masked entries: fill them in, or drop them")
        return value.dtype.kind not in "OSU"  # not objects or strings
    if isinstance(value, np.generic):
        return False
    return compat.is_array_api_obj(value) or is_sparse(value)


def dimensions(value: ArrayLike) -> int:
    """Return the number of axes of an array, a data frame or nested lists."""
    if isinstance(value, list | tuple):
        return 1 + (dimensions(value[0]) if value else 0)
    return getattr(value, "ndim", 0)


def is_dask_array(value: object) -> bool:
    """Return whether `value` is a Dask array, which only linear models accept."""
    return compat.is_dask_array(value)


def is_sparse(value: ArrayLike) -> bool:
    """Whether `value` is a sparse matrix of any library."""
    if compat.is_torch_array(value):
        return value.layout != sys.modules["torch"].strided
    return scipy.sparse.issparse(value) or _is_cupy_sparse(value)


class ArrayInfo(NamedTuple):
    """The name of an array's library, its array API namespace, and its device."""

    library: str
    xp: Any
    device: Any


def array_info(array: Array) -> ArrayInfo:
    """Return the library, namespace and device of a dense or sparse array."""
    if isinstance(array, np.ndarray) or scipy.sparse.issparse(array):
        return ArrayInfo("numpy", numpy_namespace, "cpu")
    if is_dask_array(array):
        raise TypeError(
            "a Dask array can serve only as the A of a linear model such as Logistic, "
            "and as the targets of such an A"
        )
    if _is_cupy_sparse(array):
        array = array.data
    xp = compat.array_namespace(array)
    library = xp.__name__.removeprefix("array_api_compat.").split(".")[0]
    device = _jax_device(array) if library == "jax" else compat.device(array)
    return ArrayInfo(library, xp, device)


def _jax_device(array: Array) -> Any:
    """Return the device on which to compute with a JAX array.

    It is None if JAX is free to move the array. For an array that is split over
    devices, it is the sharding that puts a whole copy on each of them.
    """
    jax = sys.modules["jax"]
    if isinstance(array, jax.core.Tracer) or not array.committed:
        return None
    if isinstance(array.sharding, jax.sharding.NamedSharding):
        replicated = jax.sharding.PartitionSpec()
        return jax.sharding.NamedSharding(array.sharding.mesh, replicated)
    return array.device


def _is_cupy_sparse(value: object) -> bool:
    module = sys.modules.get("cupyx.scipy.sparse")
    return module is not None and module.issparse(value)
