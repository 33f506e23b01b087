"""A linear model whose rows lie in blocks on Dask's workers.

An evaluation is one pass over the blocks. Nothing is carried from one to the next, so
a worker can be lost at any time.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fwref.certificates import objectives as formulas
from fwref.certificates.verify import FirstOrder
from fwref.engine.backend import Array, Backend, backend_of
from fwref.engine.backend.for_dask import RowBlocks, split_rows
from fwref.engine.backend.scipy_sparse import (
    stored_values,
    weighted_gram,
    weighted_squares,
)
from fwref.engine.objectives.arguments import (
    Rows,
    distinct_labels,
    mean_weight,
    positive_label,
    signs,
)
from fwref.engine.objectives.evaluation import Evaluation, Tally
from fwref.engine.objectives.intercept import best_intercept
from fwref.engine.objectives.losses import Fit, MakeLoss, mean_loss
from fwref.engine.objectives.regression import Regression
from fwref.engine.objectives.restricted import Hessian, Restricted, RestrictedRegression
from fwref.engine.vectors import Vector
from fwref.engine.vectors.basis import Basis
from fwref.engine.vectors.coordinates import LazyGradient
from fwref.engine.vectors.lanczos import top_eigenvalue

# A block's targets, and its weights if it has any.
Vectors = list[np.ndarray]


@dataclass(frozen=True)
class _Point:
    """Coefficients and an intercept. Its methods run on a worker, on one block."""

    make_loss: MakeLoss
    n: int
    w: np.ndarray
    b: float | None

    def _fit(self, rows: Array, vectors: Vectors) -> Fit:
        """Return the loss of this point's predictions on one block of rows."""
        z = rows @ self.w.astype(rows.dtype) + (self.b or 0.0)
        loss = self.make_loss(backend_of(z))
        return Fit(mean_loss(loss, vectors[0], self.n, *vectors[1:]), z)

    def first_order(
        self, rows: Array, vectors: Vectors, remainder: float
    ) -> tuple[Array, ...]:
        """Return a block's share of the mean loss and of its gradient.

        `remainder` is the last Newton step on the intercept; see `best_intercept`.
        """
        fit = self._fit(rows, vectors)
        if remainder:
            fit.apply_intercept_step(remainder)
        return float(fit.total) / self.n, (fit.derivative @ rows).astype(np.float64)

    def afresh(self, rows: Array, vectors: Vectors) -> tuple[Array, ...]:
        """Return for the verifier a block's share of f and its slopes in b and w."""
        z = rows @ self.w.astype(rows.dtype) + (self.b or 0.0)
        shares = vectors[1] / self.n if len(vectors) > 1 else 1 / self.n
        loss = self.make_loss(backend_of(z)).plain
        value, slopes = formulas.mean_loss(z, vectors[0], loss, shares)
        return tuple(a[None] for a in (value, slopes.sum(), slopes @ rows))

    def intercept_derivatives(self, rows: Array, vectors: Vectors) -> tuple[float, ...]:
        return tuple(map(float, self._fit(rows, vectors).intercept_derivatives()))

    def second_order(
        self, rows: Array, vectors: Vectors, max_dense_size: int
    ) -> tuple[Array, ...]:
        """Return a block's share of the Hessian, and of the intercept's terms in it.

        Beyond `max_dense_size` columns, only the Hessian's diagonal is returned. The
        terms are the `coupling` and `curvature` that `_with_ridge` takes.
        """
        curvatures = self._fit(rows, vectors).curvatures()
        form = weighted_gram if rows.shape[1] <= max_dense_size else weighted_squares
        return form(rows, curvatures), curvatures @ rows, float(curvatures.sum())

    def hessian_times(
        self, rows: Array, vectors: Vectors, v: np.ndarray
    ) -> tuple[Array]:
        return ((self._fit(rows, vectors).curvatures() * (rows @ v)) @ rows,)

    def evaluate(
        self, blocks: RowBlocks, backend: Backend
    ) -> tuple[_Point, float, np.ndarray]:
        """Return this point with its best intercept, the loss, and its gradient."""
        point, remainder = self, 0.0
        if self.b is not None:
            b, remainder = best_intercept(
                lambda b: blocks.total(replace(self, b=b).intercept_derivatives),
                self.b,
                self.make_loss(backend),
            )
            point = replace(self, b=b)
        value, gradient = blocks.total(point.first_order, remainder)
        return point, value, gradient


class DistributedModel(Regression):
    """A linear model on Dask. x and the gradient are NumPy arrays on the client."""

    owner = "a Dask run's x"

    def __init__(
        self, A: Array, rows: Rows, make_loss: MakeLoss, l2: float, intercept: bool
    ) -> None:
        backend = backend_of(np.empty(0, A.dtype), name="A")
        given = {rows.name: rows.targets}
        if rows.weights is not None:
            given["sample_weight"] = rows.weights
        blocks = split_rows(A, given, backend.dtype)
        n, self.shape = A.shape[0], A.shape[1:]
        super().__init__(make_loss(backend), n, l2, intercept)
        summaries = blocks.collect(_check_block, list(given), rows.are_labels)
        labels, min_weights, totals = zip(*summaries, strict=True)
        positive = None
        if rows.are_labels:
            positive = positive_label(distinct_labels(np.concatenate(labels)))
        mean = mean_weight(min(min_weights), sum(totals), n)
        self.blocks = blocks.transformed(_as_numbers, positive, mean)
        self._start = _Point(make_loss, n, np.zeros(0), self.guess)

    def evaluate(self, x: Vector, tally: Tally) -> Evaluation:
        return _BlockEvaluation(self, x, tally, self._start)

    def afresh(self, rows: Array, x: Vector, intercept: float | None) -> FirstOrder:
        def at(b: Array) -> Any:
            point = replace(self._start, w=rows[0], b=float(b[0]))
            return self.blocks.total(point.afresh)

        b = self.backend.from_host([intercept or 0.0])
        if intercept is None:
            value, _, gradient = at(b)
            return formulas.with_ridge(FirstOrder(value, gradient), rows, self.l2)
        return formulas.with_ridge(formulas.over_intercept(at, b, 0 * b), rows, self.l2)

    def restrict(self, basis: Basis) -> Restricted:
        images = self.blocks.transformed(_images, basis.host_images())
        return _RestrictedOnWorkers(basis, self.l2, images, self._start)

    def _squared_norm(self) -> float:
        return top_eigenvalue(
            lambda v: self.blocks.total(_gram_times, v)[0], self.shape[0], self.backend
        )


class _BlockEvaluation(Evaluation):
    """One pass gives f and the gradient. The intercept starts at that of `near`."""

    def __init__(
        self, model: DistributedModel, x: Vector, tally: Tally, near: _Point
    ) -> None:
        super().__init__(x, tally)
        found = replace(near, w=x.flat()).evaluate(model.blocks, model.backend)
        self._model, (self._point, loss, self._loss_gradient) = model, found
        self.value = model.value_from(np.float64(loss * model.n), x)[0]
        self.intercept = self._point.b

    def onward(self, y: Vector, d: Vector, with_slope: bool) -> _BlockEvaluation:
        return _BlockEvaluation(self._model, y, self._tally, self._point)

    def _differentiate(self) -> Vector:
        backend = self._model.backend
        product = backend.cast(self._loss_gradient)
        gradient = LazyGradient(
            None, self._model.l2, self.x.flat(), lambda: product, backend
        )
        return Vector(self.x.space, gradient)


class _RestrictedOnWorkers(RestrictedRegression):
    def __init__(
        self, basis: Basis, l2: float, images: RowBlocks, start: _Point
    ) -> None:
        super().__init__(basis, l2)
        self._images, self._point = images, start

    def value(self, weights: np.ndarray) -> float:
        found = replace(self._point, w=weights).evaluate(
            self._images, self.basis.space.backend
        )
        self._point, value, self._gradient = found
        return value + self._ridge(weights)

    def gradient(self) -> np.ndarray:
        return self._gradient + self._ridge_gradient

    def hessian(self, max_dense_size: int) -> Hessian:
        point, images = self._point, self._images
        H, coupling, curvature = images.total(point.second_order, max_dense_size)
        if H.ndim == 2:
            loss = Hessian.explicit(H)
        else:  # H is only the diagonal
            loss = Hessian(lambda v: images.total(point.hessian_times, v)[0], H)
        return self._with_ridge(
            loss, max_dense_size, coupling, 0.0 if point.b is None else curvature
        )


def _check_block(
    rows: Array, vectors: Vectors, names: list[str], are_labels: bool
) -> tuple[Array, float, float]:
    """Check a block. Return a few of its labels, and its least and total weight."""
    numbers = [("A", stored_values(rows)), *zip(names, vectors, strict=True)]
    if are_labels:
        del numbers[1]
    for name, values in numbers:
        if values.dtype.kind not in "biuf":
            raise TypeError(f"{name} must be real, got {values.dtype}")
        if not np.isfinite(values).all():
            raise ValueError(f"{name} holds NaN or infinity")
    labels = distinct_labels(vectors[0])[:100] if are_labels else None
    weights = vectors[1] if len(vectors) > 1 else np.ones(rows.shape[0])
    return labels, float(weights.min()), float(weights.sum())


def _as_numbers(
    rows: Array, vectors: Vectors, positive: Any, mean: float
) -> tuple[Array, Vectors]:
    """Return a block with its labels as ±1 and its weights scaled to a mean of 1."""
    y = vectors[0] if positive is None else signs(vectors[0], positive)
    numbers = [y, *(weights / mean for weights in vectors[1:])]
    return rows, [vector.astype(rows.dtype) for vector in numbers]


def _images(
    rows: Array, vectors: Vectors, images: Callable[[Array], Array]
) -> tuple[Array, Vectors]:
    """Return a block with its rows replaced by their products with the atoms."""
    return images(rows), vectors


def _gram_times(rows: Array, vectors: Vectors, v: np.ndarray) -> tuple[Array]:
    """Return a block's share of AᵀWA v, where W holds the sample weights."""
    weights = vectors[1] if len(vectors) > 1 else 1.0
    return ((weights * (rows @ v)) @ rows,)
