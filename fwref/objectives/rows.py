"""Check what a linear model has for each row: a target or a label, and a weight."""

from typing import Any, NamedTuple

import numpy as np

from fwref.backend import ArrayLike


class Rows(NamedTuple):
    """The arguments as they were given."""

    name: str  # of the targets
    targets: ArrayLike
    are_labels: bool
    weights: ArrayLike


def distinct_labels(labels: np.ndarray) -> np.ndarray:
    """The labels that occur, sorted. They are told apart before any cast."""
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
    """Of two labels, the one that sorts last. It counts as +1."""
    if distinct.size != 2:
        raise ValueError(f"y must hold two distinct labels, got {distinct.size}")
    return distinct[-1]


def signs(labels: np.ndarray, positive: Any) -> np.ndarray:
    """Labels as −1 and +1."""
    return np.where(labels == positive, 1.0, -1.0)


def mean_weight(least: float, total: float, n: int) -> float:
    """The mean of `sample_weight`, if its least entry and its sum are in order."""
    if not (least >= 0 and 0 < total < np.inf):
        raise ValueError(
            "sample_weight must be finite and not negative, and not zero for all rows"
        )
    return total / n
