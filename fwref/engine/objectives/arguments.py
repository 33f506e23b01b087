"""The checks of an objective's arguments, for one problem or for a batch of them.

An argument with an extra first axis holds a batch. It may hold NaN, which ends only
the problem that it belongs to.
"""

from typing import Any, NamedTuple

import numpy as np

from fwref.engine.backend import (
    Array,
    ArrayLike,
    Backend,
    Matrix,
    adopt_matrix,
    backend_of,
)
from fwref.engine.backend.arrays import adopt, adopt_later, dimensions, on_host
from fwref.engine.objectives.losses import MakeLoss, RowLoss


class Rows(NamedTuple):
    """A linear model's targets and sample weights, as the user gave them."""

    name: str  # of the targets
    targets: ArrayLike
    are_labels: bool
    weights: ArrayLike


class LinearData(NamedTuple):
    """The checked arguments of a linear model. Shared weights have a mean of 1."""

    A: Matrix
    loss: RowLoss
    y: Array
    weights: Array
    l2: float
    has_intercept: bool
    counts: dict[str, int]  # the number of problems in each argument that is a batch


class QuadraticData(NamedTuple):
    """The checked arguments of a quadratic."""

    backend: Backend
    Q: Any  # the symmetric part of one Q as a `Matrix`, or a batch as an array
    c: Array
    counts: dict[str, int]


def check_linear(
    A: ArrayLike, rows: Rows, make_loss: MakeLoss, l2: float, intercept: bool
) -> LinearData:
    """Check a linear model's arguments, and convert them to the backend of A."""
    backend, y, weights = backend_of(A, rows.targets, name="A"), rows.targets, None
    with backend.active():
        matrix = adopt_matrix(A, "A", backend)
        n = matrix.shape[0]
        if rows.are_labels:
            labels = on_host(y, rows.name, backend, "A")
            y = backend.from_host(_label_signs(labels, intercept))
        y = _adopt_vectors(y, rows.name, n, backend, "A")
        if rows.weights is not None:
            weights = _adopt_vectors(rows.weights, "sample_weight", n, backend, "A")
            if weights.ndim > y.ndim:
                raise ValueError(
                    f"sample_weight must have shape ({n},), as {rows.name} has, got "
                    f"{tuple(weights.shape)}"
                )
            if weights.ndim == 1:
                min_weight, total = backend.xp.min(weights), backend.total(weights)
                weights = weights / mean_weight(float(min_weight), float(total), n)
        counts = _counts((rows.name, y, 2), ("sample_weight", weights, 2))
        return LinearData(matrix, make_loss(backend), y, weights, l2, intercept, counts)


def check_quadratic(Q: ArrayLike, c: ArrayLike) -> QuadraticData:
    """Check the arguments of `Quadratic`, and convert them to the backend of Q."""
    backend, is_batch = backend_of(Q, c, name="Q"), dimensions(Q) == 3
    with backend.active():
        if is_batch:
            Q = adopt_later(Q, "Q", backend, "Q")
        else:
            Q = adopt_matrix(Q, "Q", backend)
        if Q.shape[-2] != Q.shape[-1]:
            raise ValueError(f"Q must be square, got shape {tuple(Q.shape)}")
        c = _adopt_vectors(c, "c", Q.shape[-1], backend, "Q")
        counts = _counts(("Q", Q, 3), ("c", c, 2))
        return QuadraticData(backend, Q if is_batch else Q.symmetric_part(), c, counts)


def _adopt_vectors(
    value: ArrayLike, name: str, size: int, backend: Backend, owner: str
) -> Array:
    """Convert an argument that is a vector of this size, or one for each problem."""
    convert = adopt_later if dimensions(value) == 2 else adopt
    array = convert(value, name, backend, owner)
    if array.ndim > 2 or tuple(array.shape[-1:]) != (size,):
        raise ValueError(
            f"{name} must have shape ({size},) to match {owner}, an entry for each row "
            f"of {owner}, or (k, {size}) for k problems, got {tuple(array.shape)}"
        )
    return array


def _counts(*arguments: tuple[str, Any, int]) -> dict[str, int]:
    """Count the problems in each (name, array, ndim) whose array has `ndim` axes."""
    counts = {
        name: array.shape[0]
        for name, array, ndim in arguments
        if array is not None and len(array.shape) == ndim
    }
    count_problems(counts)
    return counts


def count_problems(counts: dict[str, int]) -> int | None:
    """Return the number of problems on which the named arguments must all agree."""
    first, expected = next(iter(counts.items()), ("", None))
    for name, count in counts.items():
        if count != expected:
            raise ValueError(
                f"{name} holds {count} problems along its first axis, but {first} "
                f"holds {expected}"
            )
    return expected


def _label_signs(labels: np.ndarray, intercept: bool) -> np.ndarray:
    """Return class labels as −1 and +1. In a batch, unusable ones become NaN."""
    if labels.ndim != 2:
        return signs(labels, positive_label(distinct_labels(labels)))
    is_known = np.isfinite(labels) if labels.dtype.kind == "f" else labels == labels
    y = signs(labels, positive_label(distinct_labels(labels[is_known])))
    if intercept:  # a problem with one class has no finite best intercept
        is_known &= (y != y[:, :1]).any(1, keepdims=True)
    return np.where(is_known, y, np.nan)


def distinct_labels(labels: np.ndarray) -> np.ndarray:
    """Return the distinct class labels, sorted, or raise if they are not valid."""
    if labels.dtype.kind == "c":
        raise TypeError(f"y must be real, got {labels.dtype}")
    try:
        distinct = np.unique(labels)
    except TypeError:
        raise TypeError("y holds labels of mixed types, or missing ones") from None
    if any(isinstance(label, float) and not np.isfinite(label) for label in
           [*distinct[:2].tolist(), *distinct[-2:].tolist()]):  # fmt: skip
        raise ValueError("y holds NaN or infinity")
    return distinct


def positive_label(distinct: np.ndarray) -> Any:
    """Return the label that counts as +1: of exactly two, the one that sorts last."""
    if distinct.size != 2:
        raise ValueError(f"y must hold two distinct labels, got {distinct.size}")
    return distinct[-1]


def signs(labels: np.ndarray, positive: Any) -> np.ndarray:
    """Return +1 where a label is the positive one, and −1 elsewhere."""
    return np.where(labels == positive, 1.0, -1.0)


def mean_weight(min_weight: float, total: float, n: int) -> float:
    """Return the mean of n sample weights, or raise if one is negative or all are 0."""
    if not (min_weight >= 0 and 0 < total < np.inf):
        raise ValueError(
            "sample_weight must be finite and not negative, and not zero for all rows"
        )
    return total / n
