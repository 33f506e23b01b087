"""The replacements of the compiled modules of `cupy._core`, `cupy.cuda` and so on."""

import functools
import math
from types import SimpleNamespace

import numpy as np
from numpy.lib.array_utils import normalize_axis_index, normalize_axis_tuple

from tests.support.cupy_stand_in import devices, kernels
from tests.support.cupy_stand_in.arrays import (
    array,
    matmul,
    ndarray,
    quietly,
    result,
    ufunc,
    values_of,
    wrap,
)


def _ufuncs(names):
    return {name: ufunc(name, getattr(np, name)) for name in names.split()}


def _view(function):
    return lambda a, *arguments: wrap(function(a._values, *arguments), a.device.id)


def _contiguous(order):
    def convert(a, dtype=None):
        made = a.astype(dtype or a.dtype, order, copy=False)
        return made if made.ndim else made.reshape(1)

    return convert


def _broadcast(*arrays):
    shape = np.broadcast_shapes(*(each.shape for each in arrays))
    views = tuple(_view(np.broadcast_to)(each, shape) for each in arrays)
    return SimpleNamespace(shape=shape, values=views)


def _concatenate(arrays, axis, out=None, dtype=None, casting="same_kind"):
    parts = [values_of(each) for each in arrays]
    return result(np.concatenate(parts, axis, dtype=dtype, casting=casting), out)


@quietly
def _tensordot(a, b, out, n, m, k, shape):
    product = values_of(a).reshape(k, n).T @ values_of(b).reshape(k, m)
    return result(product.reshape(shape), out)


def _scan(a, axis, method, dtype=None, out=None):
    return getattr(a, method)(axis, dtype, out)


def _lexsort(dtype, indices, keys, k, n):
    rows = devices.at(keys, dtype, k * n).reshape(k, n)
    devices.at(indices, np.intp, n)[...] = np.lexsort(rows)


def _order_like(is_c, is_fortran, order):
    """Settle the orders "A" and "K". Other layouts than Fortran's become C's."""
    if chr(order) in "CF":
        return order
    return ord("F" if is_fortran and not is_c else "C")


class _Generator:
    """Its numbers are NumPy's, and so differ from those of cuRAND."""

    def __init__(self, seed):
        self._generator = np.random.default_rng(seed)

    def standard_normal(self, size=None, dtype=np.float64):
        return wrap(self._generator.standard_normal(size, dtype))


class _BitGenerator:
    pass


def _constant(value):
    return lambda *arguments, **options: value


MODULES = {
    "cupy._util": {
        "memoize": _constant(functools.cache),
        "is_shutting_down": _constant(False),
        "bf16_loop": _constant(()),
        "check_array": lambda a, arg_name: values_of(a),
        "PerformanceWarning": type("PerformanceWarning", (RuntimeWarning,), {}),
    },
    "cupy._core.core": {
        "ndarray": ndarray,
        "array": array,
        "elementwise_copy": kernels.elementwise_copy,
        "ascontiguousarray": _contiguous("C"),
        "_internal_ascontiguousarray": _contiguous("C"),
        "asfortranarray": _contiguous("F"),
    },
    "cupy._core._kernel": {
        "ufunc": ufunc,
        "_ufunc_doc_signature_formatter": _constant(""),
        "create_ufunc": kernels.create_ufunc,
        "ElementwiseKernel": kernels.elementwise_kernel,
    },
    "cupy._core._reduction": {
        "create_reduction_func": kernels.create_ufunc,
        "ReductionKernel": kernels.reduction_kernel,
    },
    "cupy._core._routines_binary": _ufuncs("bitwise_and bitwise_or bitwise_xor invert"),
    "cupy._core._routines_logic": _ufuncs(
        "equal not_equal greater greater_equal less less_equal"
    )
    | {"create_comparison": kernels.create_ufunc},
    "cupy._core._routines_math": _ufuncs(
        "absolute add conjugate divide floor_divide multiply negative positive power "
        "remainder sqrt subtract true_divide"
    )
    | {
        "scan_core": _scan,
        "scan_op": SimpleNamespace(SCAN_SUM="cumsum", SCAN_PROD="cumprod"),
    },
    "cupy._core._routines_linalg": {
        "matmul": matmul,
        "dot": ndarray.dot,
        "tensordot_core": _tensordot,
    },
    "cupy._core._routines_manipulation": {
        "broadcast": _broadcast,
        "broadcast_to": _view(np.broadcast_to),
        "moveaxis": _view(np.moveaxis),
        "_move_single_axis": _view(np.moveaxis),
        "rollaxis": _view(np.rollaxis),
        "_expand_dims": _view(np.expand_dims),
        "concatenate_method": _concatenate,
        "size": lambda a, axis=None: np.size(a._values, axis),
    },
    "cupy._core.internal": {
        "prod": math.prod,
        "_update_order_char": _order_like,
        "_broadcast_shapes": lambda shapes: np.broadcast_shapes(*shapes),
        "_normalize_axis_index": normalize_axis_index,
        "_normalize_axis_indices": lambda axes, ndim, sort_axes=True: (
            tuple(range(ndim)) if axes is None else normalize_axis_tuple(axes, ndim)
        ),
    },
    "cupy._core._dtype": {"to_cuda_dtype": np.dtype, "get_dtype": np.dtype},
    "cupy._core._accelerator": {"get_routine_accelerators": list},
    "cupy._core._fusion_thread_local": {"is_fusing": _constant(False)},
    "cupy._core.fusion": {
        "_is_fusing": _constant(False),
        "fuse": _constant(lambda function: function),
    },
    "cupy.cuda.device": {
        "Device": devices.Device,
        "get_device_id": lambda: devices.current.id,
        "get_cublas_handle": _constant(0),
        "get_cusolver_handle": _constant(0),
        "get_cusparse_handle": _constant(0),
    },
    "cupy.cuda.thrust": {"lexsort": _lexsort},
    "cupy.random._generator_api": {"Generator": _Generator},
    "cupy.random._bit_generator": {
        "BitGenerator": _BitGenerator,
        "XORWOW": lambda seed: seed,
    },
    "cupy_backends.cuda.api.runtime": {
        "is_hip": False,
        "getDeviceCount": _constant(devices.COUNT),
        "getDevice": lambda: devices.current.id,
        "setDevice": lambda device: devices.Device(device).use(),
    },
}
