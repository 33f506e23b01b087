"""Many functions of one kind. Each row of an array belongs to one of them."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from fwref.backend import Array, Backend, Matrix
from fwref.backend.matrix import DenseMatrix
from fwref.backend.scipy_sparse import dense

# The arrays that have a row for each problem. None stands for one that all share.
Data = tuple[Any, ...]
_MOST_ENTRIES = 2**27


class Points(NamedTuple):
    """A flat x for each problem, with what is known there. A scalar is a column."""

    x: Array
    value: Array
    gradient: Array
    intercept: Array = None


class BatchedObjective(ABC):
    """Only its constructor writes to it. A problem's own numbers come as `Data`."""

    backend: Backend
    shape: tuple[int, ...]
    # The argument that chose the backend.
    owner: str
    # The number of problems in each argument that has an axis for them.
    counts: dict[str, int]
    # The numbers that evaluating one problem takes, besides its x.
    width = 0
    has_hessian = True
    has_intercept = is_quadratic = False
    # Whether the gradient surely belongs to f.
    is_trusted = True

    @abstractmethod
    def data(self, start: int, stop: int) -> Data:
        """That of some problems."""

    @abstractmethod
    def evaluate(self, x: Array, data: Data, near: Points | None) -> Points:
        """f and its gradient, given those at points nearby if there are any."""

    def hessian(self, points: Points, data: Data) -> Array:
        """Of shape (rows, p, p), or (1, p, p) if all have the same."""
        raise NotImplementedError


def dense_array(matrix: Matrix, name: str) -> Array:
    """A matrix as a dense array, which small problems can afford."""
    if type(matrix) is DenseMatrix:
        return matrix.array
    n, p = matrix.shape
    if n * p > _MOST_ENTRIES:
        raise ValueError(
            f"{name} is {n} × {p}, too large for a batch, which holds it dense: call "
            "minimize for each problem"
        )
    columns = matrix.scaled_columns(np.arange(p), np.ones(p))
    return matrix.backend.from_host(dense(columns.to_host()))
