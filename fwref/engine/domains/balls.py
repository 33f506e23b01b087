"""Balls of other norms than ℓ1."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fwref.engine.backend.arrays import to_numpy
from fwref.engine.domains.ball_oracles import GroupOracle, KSparseOracle, LpOracle
from fwref.engine.domains.base import FeasibleSet
from fwref.engine.domains.oracle import Oracle
from fwref.engine.errors import check_count, check_number
from fwref.engine.vectors import Space


@dataclass
class LpBall(FeasibleSet):
    """The ball of the ℓp norm.

    Parameters
    ----------
    p : float
        From 1 to infinity. For p = 1, `L1Ball` is faster.
    radius : float, optional

    Examples
    --------
    >>> import fwref
    >>> fwref.LpBall(float("inf"), 2.0).lmo([1.0, -3.0])
    array([-2.,  2.])
    """

    p: float
    radius: float = 1.0

    def __post_init__(self) -> None:
        self.p = check_number("p", self.p, "[1, inf]")
        self.radius = check_number("radius", self.radius, "(0, inf)")

    def _oracle(self, space: Space, delta: float) -> Oracle:
        return LpOracle(self, space)

    def _diameter(self, shape: tuple[int, ...]) -> float:
        return 2 * self.radius * math.prod(shape) ** max(0.0, 0.5 - 1 / self.p)


class L2Ball(LpBall):
    """The Euclidean ball.

    Parameters
    ----------
    radius : float, optional

    Examples
    --------
    >>> import fwref
    >>> fwref.L2Ball(5.0).lmo([6.0, -8.0])
    array([-3.,  4.])
    """

    def __init__(self, radius: float = 1.0) -> None:
        super().__init__(2, radius)

    def __repr__(self) -> str:
        return f"L2Ball(radius={self.radius})"


@dataclass
class KSparse(FeasibleSet):
    """The convex hull of the vectors with k entries of ± radius, and zeros elsewhere.

    It is where the ℓ∞ ball of that radius meets the ℓ1 ball of k times the radius.

    Parameters
    ----------
    k : int
    radius : float, optional

    Examples
    --------
    >>> import fwref
    >>> fwref.KSparse(2).lmo([1.0, -3.0, 2.0]) + 0
    array([ 0.,  1., -1.])
    """

    k: int
    radius: float = 1.0

    def __post_init__(self) -> None:
        self.k = check_count("k", self.k, 1)
        self.radius = check_number("radius", self.radius, "(0, inf)")

    def _oracle(self, space: Space, delta: float) -> Oracle:
        return KSparseOracle(self, space)

    def _diameter(self, shape: tuple[int, ...]) -> float:
        return 2 * self.radius * math.sqrt(min(self.k, math.prod(shape)))


class GroupL1Ball(FeasibleSet):
    """The vectors whose groups' Euclidean norms sum to at most radius.

    Parameters
    ----------
    groups : sequence
        Lists of indices that hold each of 0, ..., p − 1 once; or, for each
        coordinate, the number of its group.
    radius : float, optional

    Examples
    --------
    >>> import fwref
    >>> fwref.GroupL1Ball([[0, 2], [1]], 5.0).lmo([3.0, 4.5, -4.0]) + 0
    array([-3.,  0.,  4.])
    """

    def __init__(self, groups: Sequence[Any], radius: float = 1.0) -> None:
        self.radius = check_number("radius", radius, "(0, inf)")
        labels = _group_of_each(groups)
        self._shape, self._count = labels.shape, int(labels.max()) + 1
        self._labels = labels

    def __repr__(self) -> str:
        return f"GroupL1Ball({self._count} groups, radius={self.radius})"

    def _definition(self) -> tuple[object, ...]:
        return self.radius, self._labels

    def _oracle(self, space: Space, delta: float) -> Oracle:
        return GroupOracle(self, space, self._labels)

    def _diameter(self, shape: tuple[int, ...]) -> float:
        return 2 * self.radius


def _group_of_each(groups: Any) -> np.ndarray:
    """Return the number of each coordinate's group, from either form of `groups`."""
    try:
        groups = to_numpy(groups)
        groups = groups.tolist() if hasattr(groups, "tolist") else list(groups)
        if all(np.ndim(group) == 0 for group in groups) and groups:
            return np.unique(groups, return_inverse=True)[1]
        indices = np.concatenate(groups)
        if np.array_equal(np.sort(indices), np.arange(indices.size)) and indices.size:
            labels = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
            return labels[np.argsort(indices)]
    except (TypeError, ValueError):
        pass
    raise ValueError(
        "groups must be lists of indices that hold each of 0, ..., p - 1 exactly once, "
        "or a group number for each coordinate"
    )
