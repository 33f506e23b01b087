"""Recognize a user's arrays, and convert them to the backend of a run."""

import sys
from collections.abc import Iterator
from typing import Any, NamedTuple

import array_api_compat as compat
import array_api_compat.numpy as numpy_namespace
import numpy as np
import scipy.sparse

from fwref.engine.backend.base import Array, ArrayLike, Backend
from fwref.engine.backend.for_numpy import NumpyBackend
from fwref.engine.backend.matrix import Matrix, wrap_matrix

# NumPy in float64, for small subproblems, whichever backend the run itself uses.
HOST = NumpyBackend("numpy", numpy_namespace, "cpu", np.dtype(np.float64))
# A list of these types alone holds no array, so its items need no closer look.
_PLAIN = {bool, int, float, str, np.float64}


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
    if library != "jax":
        return ArrayInfo(library, xp, compat.device(array))
    from fwref.engine.backend.for_jax import device_of

    return ArrayInfo(library, xp, device_of(array))


def _is_cupy_sparse(value: object) -> bool:
    module = sys.modules.get("cupyx.scipy.sparse")
    return module is not None and module.issparse(value)


def to_numpy(value: Any) -> Any:
    """Replace the arrays in a value by NumPy's or SciPy's, also within nested lists.

    NumPy itself cannot do that, since a device's arrays refuse a silent transfer.
    """
    if _may_hold_arrays(value):
        return [to_numpy(item) for item in value]
    if not is_foreign(value):
        return value
    return _backend_class(array_info(value).library).to_host(value)


def _may_hold_arrays(value: object) -> bool:
    return isinstance(value, list | tuple) and not _PLAIN.issuperset(map(type, value))


def is_foreign(value: object) -> bool:
    """Return whether `value` is an array of a library that may use a device."""
    return is_array(value) and not (
        isinstance(value, np.ndarray)
        or scipy.sparse.issparse(value)
        or is_dask_array(value)
    )


def _foreign_arrays(value: Any) -> Iterator[Array]:
    """Yield the arrays of other libraries than NumPy within nested lists."""
    for item in value if _may_hold_arrays(value) else ():
        yield from [item] if is_foreign(item) else _foreign_arrays(item)


def backend_of(*values: ArrayLike, name: str = "the data") -> Backend:
    """Return the backend of the first array among `values`, or else within their lists.

    Without any, it is NumPy's. It has that array's dtype. It is float64 instead, if the
    device has it, for an array of integers or booleans, and for one that comes after a
    data frame which is not float32. Errors call the array `name`.
    """
    first = next((i for i, value in enumerate(values) if is_array(value)), None)
    array = (
        next(_foreign_arrays(values), np.empty(0)) if first is None else values[first]
    )
    library, xp, device = array_info(array)
    if device is None:  # JAX may move this array, so another one chooses the device
        others = (array_info(value) for value in values if is_array(value))
        device = next((d for kind, _, d in others if kind == library and d), None)
    follows_frame = any(map(_is_float64_frame, values[: first or 0]))
    if follows_frame or xp.isdtype(array.dtype, ("bool", "integral")):
        floats = xp.__array_namespace_info__().dtypes(device=device)
        dtype = floats.get("float64", floats["float32"])
    elif array.dtype in (xp.float32, xp.float64):
        dtype = array.dtype
    else:
        raise TypeError(f"{name} must be float32 or float64, got {array.dtype}")
    return _backend_class(library)(library, xp, device, dtype)


def float32_backend(array: Array) -> Backend:
    """Return the float32 backend of an array's device, whatever its own dtype."""
    library, xp, device = array_info(array)
    return _backend_class(library)(library, xp, device, xp.float32)


def widened(backend: Backend) -> Backend:
    """Return a float64 backend on the same device, or on the host if it has none."""
    xp, device = backend.xp, backend.device
    if backend.dtype_name == "float64":
        return backend
    if not backend.has_float64():
        return HOST
    return type(backend)(backend.library, xp, device, xp.float64)


def adopt(
    value: ArrayLike, name: str, backend: Backend, owner: str, *, finite: bool = True
) -> Array:
    """Check a user's argument, and return it as a dense array of `backend`.

    Errors call it `name`, and call the argument that chose the backend `owner`.
    """
    if is_array(value):
        if is_sparse(value):
            raise TypeError(f"{name} must be a dense array, got a sparse one")
        _check_library_and_device(value, name, backend, owner)
        array = backend.cast(value)
    else:
        array = backend.from_host(_numbers(value, name))
    if finite and not backend.all_finite(array):
        raise ValueError(f"{name} holds NaN or infinity")
    return array


def adopt_later(value: ArrayLike, name: str, backend: Backend, owner: str) -> Array:
    """Like `adopt`, but leave an array in its own dtype, and allow NaN and infinity."""
    if not is_array(value) or is_sparse(value):
        return adopt(value, name, backend, owner, finite=False)
    _check_library_and_device(value, name, backend, owner)
    return np.asarray(value) if backend.on_host else value


def adopt_matrix(value: ArrayLike, name: str, backend: Backend) -> Matrix:
    """Check a user's dense or sparse data matrix, and wrap it as a `Matrix`."""
    if not is_array(value):
        value = backend.from_host(_numbers(value, name))
    if value.ndim != 2 or 0 in value.shape:
        raise ValueError(
            f"{name} must be a matrix with at least one row and one column, "
            f"got shape {tuple(value.shape)}"
        )
    matrix = wrap_matrix(backend, value)
    if not backend.all_finite(matrix.values()):
        raise ValueError(f"{name} holds NaN or infinity")
    return matrix


def host_indices(
    value: ArrayLike, name: str, size: int, backend: Backend, owner: str
) -> np.ndarray:
    """Check that `value` holds integers from 0 to `size` − 1, and return them in NumPy.

    Errors call it `name`, and call the argument that chose the backend `owner`.
    """
    if is_array(value):
        _check_library_and_device(value, name, backend, owner)
    indices = backend.to_host(value) if is_array(value) else _numbers(value, name)
    if indices.ndim != 1 or indices.dtype == bool:
        raise ValueError(f"{name} must be a vector of integers")
    is_outside = (indices < 0) | (indices >= size)
    wrong = np.flatnonzero(is_outside | (indices != indices.round()))
    if wrong.size:
        raise ValueError(
            f"{name}[{wrong[0]}] is {indices[wrong[0]]:g}, but must be an integer from "
            f"0 to {size - 1}"
        )
    return indices.astype(np.int64, copy=False)


def on_host(value: ArrayLike, name: str, backend: Backend, owner: str) -> np.ndarray:
    """Check an argument's library and device; return it in NumPy, in its dtype."""
    if is_array(value):
        _check_library_and_device(value, name, backend, owner)
    return np.asarray(to_numpy(value))


def _is_float64_frame(value: ArrayLike) -> bool:
    """Return whether `value` is a data frame or series that is not float32."""
    if not hasattr(value, "__array__") or isinstance(value, np.generic):
        return False
    sample = value.head(1) if hasattr(value, "head") else value
    return np.asarray(sample).dtype != np.float32


def _numbers(value: ArrayLike, name: str) -> np.ndarray:
    """Convert a list, number or data frame to a float64 NumPy array, or raise."""
    try:
        array = np.asarray(to_numpy(value))
        if value is not None and array.dtype.kind in "biufO":
            return array.astype(np.float64, copy=False)
    except (TypeError, ValueError):
        pass
    raise TypeError(f"{name} must be an array of real numbers, got {value!r:.60}")


def _check_library_and_device(
    array: Array, name: str, backend: Backend, owner: str
) -> None:
    """Raise unless `array` is real, and of the backend's library and device."""
    library, xp, device = array_info(array)
    if library != backend.library:
        raise TypeError(
            f"{name} is a {library} array but {owner} is a {backend.library} array: "
            "use one library for both"
        )
    if not backend.accepts(array, device):
        queue = "another queue of " * (str(device) == str(backend.device))
        raise ValueError(
            f"{name} is on {device} but {owner} is on {queue}{backend.device}: "
            "move them to one device"
        )
    if array.dtype != backend.dtype and xp.isdtype(array.dtype, "complex floating"):
        raise TypeError(f"{name} must be real, got {array.dtype}")


def _backend_class(library: str) -> type[Backend]:
    # A library is imported only once the caller has passed one of its arrays.
    if library == "torch":
        from fwref.engine.backend.for_torch import TorchBackend

        return TorchBackend
    if library == "jax":
        from fwref.engine.backend.for_jax import JaxBackend

        return JaxBackend
    if library == "cupy":
        from fwref.engine.backend.for_cupy import CupyBackend

        return CupyBackend
    return NumpyBackend if library == "numpy" else Backend
