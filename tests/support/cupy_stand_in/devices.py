"""Two devices, their memory, and the count of what is copied to and from them."""

import ctypes
import threading
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

COUNT = 2


class _Current(threading.local):
    id = 0

    def __init__(self):
        self.earlier = []


current = _Current()


class Device:
    cusolver_handle = cusparse_handle = cublas_handle = 0
    __hash__ = None

    def __init__(self, device=None):
        self.id = current.id if device is None else int(device)

    def __int__(self):
        return self.id

    def __eq__(self, other):
        return isinstance(other, Device) and self.id == other.id

    def __repr__(self):
        return f"<CUDA Device {self.id}>"

    def __enter__(self):
        current.earlier.append(current.id)
        return self.use()

    def __exit__(self, *exception):
        current.id = current.earlier.pop()

    def use(self):
        if not 0 <= self.id < COUNT:
            raise RuntimeError(f"there is no device {self.id}")
        current.id = self.id
        return self

    def synchronize(self):
        pass


def require_current(device_id):
    """Refuse to compute on another device's memory, as GPUs without peer access do."""
    if device_id != current.id:
        raise ValueError(
            f"an array on device {device_id} was used while device {current.id} was "
            "the current one"
        )


class Pointer(int):
    """An address that remembers its device."""

    device_id = None


def at(pointer, dtype, count):
    """Return `count` numbers at an address, for a replacement of a C function."""
    if isinstance(pointer, Pointer):
        require_current(pointer.device_id)
    size = int(count) * np.dtype(dtype).itemsize
    return np.frombuffer((ctypes.c_char * size).from_address(int(pointer)), dtype)


def matrix_at(pointer, dtype, m, n, leading):
    """Return the m × n matrix whose columns start `leading` numbers apart."""
    flat = at(pointer, dtype, leading * (n - 1) + m)
    strides = flat.itemsize, leading * flat.itemsize
    return np.lib.stride_tricks.as_strided(flat, (m, n), strides)


@dataclass
class Transfers:
    """The number of entries in each copy: to the host, from it, and between devices.

    An operation that waits to learn the size of its result counts as a read of 1.
    """

    reads: list = field(default_factory=list)
    uploads: list = field(default_factory=list)
    moves: list = field(default_factory=list)


_counters = []


@contextmanager
def counting():
    _counters.append(Transfers())
    try:
        yield _counters[-1]
    finally:
        _counters.pop()


def count(kind, size):
    for counter in _counters:
        getattr(counter, kind).append(size)
