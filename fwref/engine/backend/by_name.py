"""Move host data to a library that is given by name, as on the command line."""

from typing import Any

import numpy as np
import scipy.sparse

from fwref.engine.backend.arrays import to_numpy as to_numpy

LIBRARIES = ("numpy", "cupy", "torch", "jax")
_GET_CUPY = (
    'in the fwref folder, run pip install ".[cuda13]", or ".[cuda12]" for CUDA 12'
)
# Sparse data are made dense for JAX only up to 2 GiB in float64, to spare the memory.
_MOST_DENSE_ENTRIES = 2**28


def check_available(library: str) -> None:
    """Raise, saying what to install, unless `library` can compute here."""
    try:
        module = __import__(library)
    except ImportError:
        how = _GET_CUPY if library == "cupy" else f"run pip install {library}"
        raise ImportError(f"the {library} backend is not installed: {how}") from None
    if library == "cupy":
        try:
            module.cuda.runtime.getDeviceCount()  # raises when there is none
        except RuntimeError as error:
            raise OSError(
                f"CuPy finds no GPU ({error}). It needs an NVIDIA GPU, with its driver "
                f"installed and the CuPy build that matches it: {_GET_CUPY}"
            ) from None


def move(A: Any, library: str, dtype: str) -> Any:
    """Convert a NumPy or SciPy matrix to `library`, on a GPU if that finds one."""
    A, sparse = A.astype(dtype, copy=False), scipy.sparse.issparse(A)
    if library == "cupy":
        import cupy
        import cupyx.scipy.sparse

        return cupyx.scipy.sparse.csr_matrix(A) if sparse else cupy.asarray(A)
    if library == "torch":
        import torch

        device = "cuda" if torch.cuda.is_available() else "cpu"
        if not sparse:
            return torch.asarray(A, device=device)
        A = A.tocoo()
        return torch.sparse_coo_tensor(
            np.stack(A.coords), A.data, A.shape, device=device, check_invariants=False
        )
    if library == "jax":
        import jax

        if dtype == "float64":
            jax.config.update("jax_enable_x64", True)
        if sparse and A.shape[0] * A.shape[1] > _MOST_DENSE_ENTRIES:
            raise ValueError("the jax backend takes dense data, and this is too large")
        return jax.numpy.asarray(A.toarray() if sparse else A)
    return A
