"""``cupy.ndarray`` and ``cupy.ufunc`` around NumPy, refusing what the real ones refuse.

Where CuPy leaves a result undefined, these are stricter: fresh memory holds NaN, and an
index that is out of range is an error.
"""

import sys
from functools import reduce
from types import SimpleNamespace

import numpy as np

from tests.support.cupy_stand_in.devices import (
    Device,
    Pointer,
    count,
    current,
    require_current,
)

_SCALARS = (bool, int, float, complex, np.number, np.bool_)
# A kernel never warns, whatever the caller's np.errstate.
quietly = np.errstate(all="ignore")


def wrap(values, device_id=None):
    """Return NumPy's result as an array on a device, by default the current one."""
    result = object.__new__(ndarray)
    result._values = np.asarray(values)
    result._device_id = current.id if device_id is None else device_id
    return result


def operand(value):
    """Return what a kernel sees of an argument: an array of its device, or a number."""
    if isinstance(value, ndarray):
        require_current(value._device_id)
        return value._values
    if not isinstance(value, _SCALARS):
        raise TypeError(f"Unsupported type {type(value)}")
    return value


def values_of(value):
    """Like `operand`, for an argument that is declared to be an array."""
    if not isinstance(value, ndarray):
        raise TypeError(f"expected a cupy.ndarray, got {type(value)}")
    return operand(value)


def result(values, out=None):
    """Return a kernel's result in new memory, which is in C order, or else in `out`."""
    if out is None:
        return wrap(np.asarray(values, order="C"))
    np.copyto(values_of(out), values)
    return out


def _supported(values):
    if values.dtype.kind not in "biufc" or values.dtype.char in "gG":
        raise ValueError(f"Unsupported dtype {values.dtype}")
    return values


def _holds_arrays(value):
    if isinstance(value, list | tuple):
        return bool(value) and all(map(_holds_arrays, value))
    return isinstance(value, ndarray)


def _nested_values(value):
    if isinstance(value, ndarray):
        return operand(value)
    return [_nested_values(item) for item in value]


@quietly
def array(obj, dtype=None, copy=True, order="K", subok=False, ndmin=0, blocking=False):
    order = order or "K"
    if isinstance(obj, ndarray):
        here = obj if obj._device_id == current.id else obj.copy(order)
        made = here.astype(dtype or obj.dtype, order, copy=bool(copy))
    elif _holds_arrays(obj):
        made = wrap(np.array(_nested_values(obj), dtype))
    else:
        made = wrap(_supported(np.array(obj, dtype, order=order)))
        count("uploads", made.size)
    if copy is False and made is not obj:
        raise ValueError("a copy cannot be avoided")
    return made[(None,) * (ndmin - made.ndim)] if ndmin > made.ndim else made


class ufunc:
    """One of NumPy's, behind the checks that CuPy makes of a kernel's arguments."""

    _doc = ""

    def __init__(self, name, function):
        self.name = self.__name__ = name
        self._function = function
        self.nin, self.nout = function.nin, function.nout

    @quietly
    def __call__(self, *arguments, out=None, dtype=None, casting=None):
        if len(arguments) > self.nin:
            *arguments, out = arguments
        options = {} if dtype is None else {"dtype": dtype}
        return result(self._function(*map(operand, arguments), **options), out)

    @quietly
    def at(self, a, indices, b=None):
        self._function.at(values_of(a), _index(indices)[0], operand(b))


def _index(key):
    """Return an index for NumPy, and whether it takes a kernel, as arrays in it do."""
    parts, is_advanced = [], False
    for part in key if isinstance(key, tuple) else (key,):
        if isinstance(part, list | np.ndarray):
            part = array(part, None if np.size(part) else int)
        if isinstance(part, ndarray):
            part, is_advanced = operand(part), True
            if part.dtype == bool:
                count("reads", 1)
        parts.append(part)
    if not is_advanced and Ellipsis not in parts:
        parts.append(Ellipsis)  # so that one entry is a view too
    return tuple(parts), is_advanced


def _reduction(name, order):
    """Return a method whose positional arguments come in this order."""

    @quietly
    def method(self, *arguments, **options):
        options |= dict(zip(order.split(), arguments, strict=False))
        if unknown := options.keys() - order.split():
            raise TypeError(f"{name}() got unexpected arguments {unknown}")
        out = options.pop("out", None)
        given = {key: value for key, value in options.items() if value is not None}
        return result(getattr(operand(self), name)(**given), out)

    return method


def _view(name):
    """Return a method that needs no kernel, and so no device, unless it must copy."""

    def method(self, *arguments, **options):
        values = getattr(self._values, name)(*arguments, **options)
        if values.size and not np.may_share_memory(values, self._values):
            require_current(self._device_id)
        return wrap(values, self._device_id)

    return method


def _read(convert):
    return lambda self, *arguments: convert(self.get(), *arguments)


def _defers(other):
    """Return whether an operator leaves the work to its other operand."""
    if hasattr(other, "__array_ufunc__"):
        return other.__array_ufunc__ is None
    return getattr(other, "__array_priority__", 0) > ndarray.__array_priority__


def _operators(function):
    """Return an operator, its reflection, and its form in place."""
    kernel = ufunc(function.__name__, function)

    def forward(self, other):
        if isinstance(other, (ndarray, *_SCALARS)):
            return kernel(self, other)
        return NotImplemented if _defers(other) else function(self, other)

    return forward, lambda a, b: kernel(b, a), lambda a, b: kernel(a, b, out=a)


def _unary(function):
    return lambda self: result(function(operand(self)))


def _host_attribute(name):
    return property(lambda self: getattr(self._values, name))


@quietly
def matmul(a, b, out=None):
    return result(np.matmul(values_of(a), values_of(b)), out)


class ndarray:
    """It has no ``__index__``, no hash and no ``__array_namespace__``."""

    __module__ = "cupy"
    __slots__ = "_device_id", "_values"
    __array_priority__ = 100
    __hash__ = None

    def __init__(self, shape, dtype=float, memptr=None, strides=None, order="C"):
        assert memptr is None
        self._values = _supported(np.empty(shape, dtype, order or "C"))
        self._values[...] = np.nan if self._values.dtype.kind in "fc" else 101
        self._device_id = current.id

    def __class_getitem__(cls, item):
        return cls

    shape, dtype, ndim, size, strides, itemsize, nbytes, flags = map(
        _host_attribute,
        ["shape", "dtype", "ndim", "size", "strides", "itemsize", "nbytes", "flags"],
    )
    _shape = shape
    _c_contiguous = property(lambda self: self.flags.c_contiguous)
    _f_contiguous = property(lambda self: self.flags.f_contiguous)
    device = property(lambda self: Device(self._device_id))
    T = property(lambda self: self.transpose())
    mT = property(lambda self: self.swapaxes(-1, -2))
    real = property(lambda self: wrap(self._values.real, self._device_id))

    @property
    def data(self):
        pointer = Pointer(self._values.ctypes.data)
        pointer.device_id = self._device_id

        def memset(value, size):
            operand(self)[...] = value

        return SimpleNamespace(ptr=pointer, device=self.device, memset_async=memset)

    def get(self, stream=None, order="C", out=None, blocking=True):
        count("reads", self.size)
        return np.array(self._values, order=order)

    def copy(self, order="C"):
        """The copy is on the current device, wherever the original is."""
        if self._device_id != current.id:
            count("moves", self.size)
        return wrap(self._values.copy(order))

    __copy__ = copy

    def __deepcopy__(self, memo):
        with self.device:
            return self.copy()

    def __reduce__(self):
        return array, (self.get(),)

    @quietly
    def astype(self, dtype, order="K", casting=None, subok=None, copy=True):
        values = _supported(self._values.astype(dtype, order or "K", copy=copy))
        if values is self._values:
            return self
        require_current(self._device_id)
        return wrap(values)

    def __array__(self, dtype=None, copy=None):
        raise TypeError("an array does not leave its device unless get() is called")

    def __array_ufunc__(self, function, method, *inputs, **options):
        ours = getattr(sys.modules["cupy"], function.__name__, None)
        if "out" in options:
            (options["out"],) = options["out"]
        known = (ndarray, np.ndarray, *_SCALARS)
        if ours is None or not all(isinstance(each, known) for each in inputs):
            return NotImplemented
        return getattr(ours, method)(*inputs, **options)

    def __array_function__(self, function, types, arguments, options):
        path = [*function.__module__.split(".")[1:], function.__name__]
        ours = reduce(lambda a, b: getattr(a, b, None), path, sys.modules["cupy"])
        if ours is None or ours is function:
            return NotImplemented
        return ours(*arguments, **options)

    def __dlpack_device__(self):
        return 2, self._device_id  # DLPack's code for CUDA

    def __dlpack__(self, *, stream=None, max_version=None, dl_device=None, copy=None):
        if dl_device != (1, 0) or copy is False:  # anything but a copy to the host
            raise BufferError("the array is on a device")
        return self.get().__dlpack__(max_version=max_version)

    __bool__, __int__, __float__ = _read(bool), _read(int), _read(float)
    __repr__, __str__, __format__ = _read(repr), _read(str), _read(format)
    tolist, tobytes = _read(np.ndarray.tolist), _read(np.ndarray.tobytes)

    def item(self):
        return self.get().item()

    def __len__(self):
        return len(self._values)

    def __iter__(self):
        return (self[i] for i in range(len(self)))

    def __getitem__(self, key):
        key, is_advanced = _index(key)
        if is_advanced:
            return result(operand(self)[key])
        return wrap(self._values[key], self._device_id)

    @quietly
    def __setitem__(self, key, value):
        key, is_advanced = _index(key)
        if not isinstance(value, (ndarray, *_SCALARS)):
            if not is_advanced and np.ndim(value):
                raise ValueError("only a number from the host can fill an array")
            value = array(value)
        operand(self)[key] = operand(value)

    def fill(self, value):
        self[...] = value

    reshape, ravel, transpose = _view("reshape"), _view("ravel"), _view("transpose")
    swapaxes, squeeze, view = _view("swapaxes"), _view("squeeze"), _view("view")

    def diagonal(self, offset=0, axis1=0, axis2=1):
        values = self._values.diagonal(offset, axis1, axis2)
        values.flags.writeable = self.flags.writeable
        return wrap(values, self._device_id)

    all, any, max, min = (
        _reduction(name, "axis out keepdims") for name in ("all", "any", "max", "min")
    )
    argmax = _reduction("argmax", "axis out dtype keepdims")
    argmin = _reduction("argmin", "axis out dtype keepdims")
    sum, prod, mean = (
        _reduction(name, "axis dtype out keepdims") for name in ("sum", "prod", "mean")
    )
    std = _reduction("std", "axis dtype out ddof keepdims")
    var = _reduction("var", "axis dtype out ddof keepdims")
    cumsum = _reduction("cumsum", "axis dtype out")
    trace = _reduction("trace", "offset axis1 axis2 dtype out")
    round, flatten = _reduction("round", "decimals out"), _reduction("flatten", "order")
    conj = _unary(np.conj)

    def clip(self, min=None, max=None, out=None):
        bounds = (bound if bound is None else operand(bound) for bound in (min, max))
        return result(operand(self).clip(*bounds), out)

    def dot(self, b, out=None):
        return result(quietly(np.dot)(operand(self), values_of(b)), out)

    def take(self, indices, axis=None, out=None):
        return result(operand(self).take(_index(indices)[0][0], axis), out)

    def nonzero(self):
        count("reads", 1)
        return tuple(map(result, operand(self).nonzero()))

    def sort(self, axis=-1, kind=None):
        operand(self)[...] = np.take_along_axis(
            self._values, self.argsort(axis, kind)._values, axis
        )

    def argsort(self, axis=-1, kind=None):
        if kind not in (None, "stable"):
            raise ValueError(f"kind must be None or 'stable', got {kind}")
        return result(operand(self).argsort(axis, "stable"))

    __neg__, __abs__, __invert__ = map(_unary, (np.negative, np.absolute, np.invert))
    __add__, __radd__, __iadd__ = _operators(np.add)
    __sub__, __rsub__, __isub__ = _operators(np.subtract)
    __mul__, __rmul__, __imul__ = _operators(np.multiply)
    __truediv__, __rtruediv__, __itruediv__ = _operators(np.divide)
    __floordiv__, __rfloordiv__, __ifloordiv__ = _operators(np.floor_divide)
    __mod__, __rmod__, __imod__ = _operators(np.remainder)
    __pow__, __rpow__, __ipow__ = _operators(np.power)
    __and__, __rand__, __iand__ = _operators(np.bitwise_and)
    __or__, __ror__, __ior__ = _operators(np.bitwise_or)
    __xor__, __rxor__, __ixor__ = _operators(np.bitwise_xor)
    __matmul__, __rmatmul__ = _operators(np.matmul)[:2]
    __lt__, __le__ = _operators(np.less)[0], _operators(np.less_equal)[0]
    __gt__, __ge__ = _operators(np.greater)[0], _operators(np.greater_equal)[0]
    __eq__, __ne__ = _operators(np.equal)[0], _operators(np.not_equal)[0]
