"""Make a data matrix ready for a run."""

from typing import Any, NamedTuple

import numpy as np

from fwref.engine.backend.scipy_sparse import dense, density
from fwref.engine.files.tables.limits import MAX_CELLS


class Scaling(NamedTuple):
    """The standardization that turned column j into (column j − mean[j]) / scale[j]."""

    mean: np.ndarray
    scale: np.ndarray


def standardized(A: Any) -> tuple[np.ndarray, Scaling]:
    """Give each column mean 0 and population variance 1; a constant one becomes 0."""
    n, p = A.shape
    if n * p > MAX_CELLS:
        raise ValueError(
            f"standardizing would make the {n} × {p} matrix dense, and take "
            f"{8e-9 * n * p:,.0f} GB"
        )
    A = dense(A)
    varies = A.max(axis=0) > A.min(axis=0)
    mean = np.where(varies, A.mean(axis=0), A[0])
    centered = A - mean
    scale = np.where(varies, centered.std(axis=0), 1.0)
    centered /= scale
    return centered, Scaling(mean, scale)


def fastest_layout(A: Any) -> Any:
    """Return A as a dense array if it is too full for sparse products to be faster."""
    # A sparse product reads an index with each value, and has no BLAS or threads.
    return dense(A) if density(A) > 0.3 else A
