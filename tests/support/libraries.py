"""The array libraries that the suite runs over."""

from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any

import array_api_compat as compat
import numpy as np
import scipy.sparse

# It takes the place of CuPy in the whole process, so it runs only if it is named.
STAND_IN = "cupy-stand-in"
NAMES = [
    "numpy",
    "strict",
    "strict-device1",
    "torch",
    "jax",
    "dpnp",
    "cupy",
    "torch-cuda",
    STAND_IN,
]


@dataclass
class Library:
    name: str
    xp: Any
    device: Any = None

    def array(self, values, dtype="float64"):
        if self.is_cupy:
            with self.device:
                return self.xp.asarray(np.array(values, dtype=dtype))
        on_device = {} if self.device is None else {"device": self.device}
        return self.xp.asarray(np.array(values, dtype=dtype), **on_device)

    @property
    def is_cupy(self):
        return self.name.startswith("cupy")

    @property
    def has_sparse(self):
        return self.name.startswith(("numpy", "cupy", "torch"))

    @property
    def pickles(self):
        return self.name != "dpnp"

    def sparse(self, values, dtype="float64"):
        matrix = scipy.sparse.csr_array(np.array(values, dtype=dtype))
        if self.is_cupy:
            import cupyx.scipy.sparse

            with self.device:
                return cupyx.scipy.sparse.csr_matrix(matrix)
        if self.name.startswith("torch"):
            return self.array(values, dtype).to_sparse_csr()
        return matrix

    def owns(self, array, dtype="float64"):
        sample = self.array([0], dtype)
        return (
            type(array) is type(sample)
            and array.device == sample.device
            and array.dtype == sample.dtype
        )


def host(array):
    if compat.is_cupy_array(array):
        return array.get()
    if hasattr(array, "asnumpy"):
        return array.asnumpy()
    if compat.is_torch_array(array):
        return array.cpu().numpy()
    return np.asarray(array) if compat.is_jax_array(array) else np.from_dlpack(array)


@contextmanager
def careful_jax():
    """Turn on the checks with which JAX's users look for faults in their own code."""
    import jax

    with (
        jax.numpy_rank_promotion("raise"),
        jax.numpy_dtype_promotion("strict"),
        jax.debug_nans(True),
        jax.debug_infs(True),
    ):
        yield


@cache
def load(name):
    """Return the library, or the reason why it cannot run here."""
    try:
        library = _import(name)
        host(library.array([1.0]) + 1)
    except (ImportError, RuntimeError, AssertionError, ValueError) as error:
        return f"{name} cannot run here: {error}"
    return library


def _import(name):
    if name == "numpy":
        return Library(name, np)
    if name.startswith("strict"):
        import array_api_strict as xp

        return Library(name, xp, xp.Device(name[7:] or "CPU_DEVICE"))
    if name.startswith("torch"):
        import torch

        return Library(name, torch, name[6:] or "cpu")
    if name == "jax":
        import jax

        jax.config.update("jax_enable_x64", True)
        return Library(name, jax.numpy)
    if name == "dpnp":
        import dpctl
        import dpnp

        # Not the default queue, so that an array made without a device shows.
        return Library(name, dpnp, dpnp.empty(0, sycl_queue=dpctl.SyclQueue()).device)
    if name == STAND_IN:
        from tests.support import cupy_stand_in

        cupy_stand_in.install()
    import cupy

    return Library(name, cupy, cupy.cuda.Device())
