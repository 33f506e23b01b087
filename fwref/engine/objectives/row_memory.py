"""The last derivative of each row's loss, and the gradient estimate that they give."""

from collections.abc import Iterator
from math import isfinite
from typing import Any, Protocol, runtime_checkable

import numpy as np

from fwref.engine.backend import Array
from fwref.engine.backend.matrix import Products
from fwref.engine.errors import Failure
from fwref.engine.objectives.evaluation import Evaluation
from fwref.engine.objectives.losses import MeanLoss
from fwref.engine.vectors import Vector


@runtime_checkable
class FiniteSum(Protocol):
    """A linear model that can hand out some of its rows."""

    def rows(self, indices: np.ndarray) -> tuple[Products, MeanLoss]:
        """Return these rows of A, and their part of the mean loss."""


class RowMemory:
    """The stochastic method's α, each row's last loss derivative, and r = Aᵀα.

    Both start at 0. With an intercept b, a prediction is aᵢᵀx + b = (aᵢ − μ)ᵀx + c for
    the mean row μ. Unlike b, the best c changes little with x, so it is renewed only
    once an epoch.
    """

    def __init__(self, model: Any) -> None:
        self._model, self._backend = model, model.backend
        self._alpha = self._backend.zeros(model.n)
        self._r, self._alpha_sum = (
            self._backend.zeros(model.shape),
            self._backend.zeros(()),
        )
        self._mean_row: Array = None
        if model.guess is not None:
            weights = model.loss.weights
            weights = self._alpha + 1 if weights is None else weights
            self._mean_row = model.operator.rmatvec(weights / model.n)

    def epoch(
        self, rng: np.random.Generator, batch_size: int | None, start: Evaluation
    ) -> Iterator[tuple[np.ndarray, Array]]:
        """Yield the batches of one pass over all rows: their indices, and their α."""
        backend, n = self._backend, self._model.n
        size = batch_size or -(-n // 100)  # 100 batches, as in Négiar et al. (2020)
        if start.intercept is not None:
            self._centred_intercept = start.intercept + backend.dot(
                self._mean_row, start.x.flat()
            )
        # In this order a batch's α is a slice, so no array is written to by index,
        # which some libraries could do only by copying all of it.
        order, self._renewed = rng.permutation(n), list[Array]()
        alpha = backend.take(self._alpha, backend.indices_from_host(order))
        for first in range(0, n, size):
            batch = slice(first, min(first + size, n))
            yield order[batch], alpha[batch]
        places = backend.indices_from_host(np.argsort(order))
        self._alpha = backend.take(backend.xp.concat(self._renewed), places)

    def renew(self, batch: tuple[np.ndarray, Array], x: Vector) -> Vector:
        """Compute a batch's derivatives at x, and return the new gradient estimate."""
        backend, mean_row, (indices, old) = self._backend, self._mean_row, batch
        A, loss = self._model.rows(indices)
        z = A.matvec(x.flat())
        if mean_row is not None:
            z = z + (self._centred_intercept - backend.dot(mean_row, x.flat()))
        self._renewed.append(new := loss.derivative(z))
        self._r = self._r + A.rmatvec(new - old)
        self._alpha_sum = self._alpha_sum + backend.total(new - old)
        if not isfinite(float(self._alpha_sum)):
            raise Failure("not_finite", "the loss's derivative is NaN or infinite")
        estimate = backend.plus(self._r, self._model.l2, x.flat())
        if mean_row is not None:
            estimate = estimate - self._alpha_sum * mean_row
        return x.space.vector(estimate)
