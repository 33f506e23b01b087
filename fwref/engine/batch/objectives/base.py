"""Many functions of one kind. Each row of an array belongs to one of them."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from fwref.certificates.verify import FirstOrder
from fwref.engine.backend import Array, Backend, Matrix
from fwref.engine.backend.matrix import DenseMatrix
from fwref.engine.backend.scipy_sparse import dense
from fwref.engine.batch.probe import StartProbe
from fwref.engine.batch.rows import Points

# The arrays that have a row for each problem. None stands for one that all share.
Data = tuple[Any, ...]
# A dense copy of a sparse matrix may take up to 1 GiB in float64.
_MAX_DENSE_ENTRIES = 2**27


class BatchedObjective(ABC):
    """The functions of many problems. Its methods get their rows as `Data`."""

    backend: Backend
    shape: tuple[int, ...]
    # The argument that chose the backend.
    owner: str
    # The number of problems in each argument that has an axis for them.
    counts: dict[str, int]
    # How many numbers it takes to evaluate one problem, which sets the chunk size.
    width = 0
    has_hessian = True
    has_intercept = is_quadratic = False

    @abstractmethod
    def data(self, start: int, stop: int) -> Data:
        """Return the arrays that belong to problems `start` to `stop`."""

    @abstractmethod
    def evaluate(self, x: Array, data: Data, near: Points | None) -> Points:
        """Return f and ∇f at each row of x. `near` may start an intercept's search."""

    def afresh(self, x: Array, data: Data, intercept: Array) -> FirstOrder:
        """Return f and ∇f for the verifier. `intercept` is a column of witnesses."""
        found = self.evaluate(x, data, None)
        return FirstOrder(found.value[:, 0], found.gradient)

    def hessian(self, points: Points, data: Data) -> Array:
        """Return the Hessians, of shape (rows, p, p), or (1, p, p) if all are equal."""
        raise NotImplementedError

    def has_wrong_gradient(self, probe: StartProbe) -> np.ndarray | bool:
        """Return for each problem whether its gradient is seen not to belong to f."""
        return False


class Problems(NamedTuple):
    """The functions of the problems that are still being solved."""

    objective: BatchedObjective
    data: Data

    def at(self, x: Array, near: Points | None = None) -> Points:
        """Return f and its gradient at each row of x."""
        return self.objective.evaluate(x, self.data, near)


def dense_array(matrix: Matrix, name: str) -> Array:
    """Return a matrix as a dense array, or raise if that would be too large."""
    if type(matrix) is DenseMatrix:
        return matrix.array
    n, p = matrix.shape
    if n * p > _MAX_DENSE_ENTRIES:
        raise ValueError(
            f"{name} is {n} × {p}, too large for a batch, which holds it dense: call "
            "minimize for each problem"
        )
    columns = matrix.scaled_columns(np.arange(p), np.ones(p))
    return matrix.backend.from_host(dense(columns.to_host()))
