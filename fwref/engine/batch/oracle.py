"""A set for many problems at once. Each row of an array is one problem's flat x."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from fwref.engine.backend import Array, ArrayLike
from fwref.engine.backend.arrays import dimensions, to_numpy
from fwref.engine.batch.constraint_forms import (
    Bounds,
    Budget,
    ConstraintForm,
    NormBound,
)
from fwref.engine.batch.rows import Points, read
from fwref.engine.domains import Oracle
from fwref.engine.domains.ball_oracles import LpOracle
from fwref.engine.domains.box import BoxOracle
from fwref.engine.domains.capabilities import Verifiable
from fwref.engine.domains.coordinate import CoordinateOracle
from fwref.engine.domains.oracle import RowAnswers
from fwref.engine.domains.user import has_points_of_shape
from fwref.engine.objectives.evaluation import Noise
from fwref.engine.solve.problem import hints
from fwref.engine.vectors import Dense, Vector


class RowOracle:
    """The LMO and the membership test of a set, for many problems at once."""

    def __init__(self, oracle: Oracle) -> None:
        self._oracle, self.backend = oracle, oracle.backend
        self.rtol, self.claim_rows = oracle.rtol, oracle.claim_rows
        self.require = oracle.require
        self.form = _constraint_form(oracle)
        # The values of the atoms on each coordinate, and whether 0 is one.
        self.coordinate_atoms: tuple[list[float], bool] | None = None
        if isinstance(oracle, CoordinateOracle):
            r, is_signed = oracle.radius, oracle.is_symmetric
            values = [r, -r] if is_signed else [r]
            self.coordinate_atoms = values, oracle.has_origin and not is_signed

    def __str__(self) -> str:
        return str(self._oracle)

    def lmo(self, gradients: Array) -> RowAnswers:
        """Return the best atom for each row, and a bound on the oracle's error."""
        if self.form is None:  # a factorization or a solver would raise on NaN
            gradients = self._finite_or_0(gradients)
        return self._oracle.solve_rows(gradients)

    def opposite(self, gradients: Array) -> Array:
        """Return for each row an atom that lies uphill, far from the best one."""
        return self.lmo(-gradients)[0]

    def contains(self, points: Array) -> np.ndarray:
        """Return for each row whether it is feasible, as far as the set can tell."""
        return self._oracle.contains_rows(points, self.rtol)

    def has_wrong_lmo(self, here: Points, count: int) -> np.ndarray | bool:
        """Return for each problem whether the LMO is seen not to minimize."""
        return False

    def _finite_or_0(self, array: Array) -> Array:
        return self.backend.xp.where(self.backend.xp.isfinite(array), array, 0.0)

    def _rows(self, array: Array) -> Iterator[Vector]:
        space = self._oracle.space
        return (Vector(space, Dense(array[i, :])) for i in range(array.shape[0]))


class UserRowOracle(RowOracle):
    """The adapter for a user's set, whose LMO may be wrong or refuse negative costs."""

    def opposite(self, gradients: Array) -> Array:
        """Return the LMO's atoms for −gradients, adjusted to costs that it accepts."""
        rows = map(self._oracle.admissible, self._rows(-self._finite_or_0(gradients)))
        return self.lmo(self.backend.xp.stack([row.flat() for row in rows]))[0]

    def has_wrong_lmo(self, here: Points, count: int) -> np.ndarray:
        """Return for each problem whether the `opposite` atom beats the LMO's."""
        backend, dot, g = self.backend, self.backend.row_dot, here.gradient
        best, other = self.lmo(g)[0], self.opposite(g)
        size = dot(abs(g), abs(best) + abs(other))
        excess, size = read(backend, count, dot(g, best - other), size)
        return excess > Noise(backend.eps).of_slope(size)


def row_oracle(oracle: Oracle) -> RowOracle:
    """Wrap a set's oracle for a batch, with checks if its LMO has no guarantee."""
    return UserRowOracle(oracle) if oracle.offers(Verifiable) else RowOracle(oracle)


def _constraint_form(oracle: Oracle) -> ConstraintForm | None:
    """Return the set's inequalities, if they are of a simple kind."""
    zeros = oracle.backend.zeros(oracle.space.size)
    if isinstance(oracle, CoordinateOracle):
        return Budget(oracle.radius, oracle.has_origin, oracle.is_symmetric)
    if isinstance(oracle, BoxOracle):
        return Bounds(oracle.lower + zeros, oracle.upper + zeros)
    if isinstance(oracle, LpOracle):
        forms: dict[float, ConstraintForm] = {
            1: Budget(oracle.radius, at_most=True, is_signed=True),
            2: NormBound(oracle.radius),
            math.inf: Bounds(zeros - oracle.radius, zeros + oracle.radius),
        }
        return forms.get(oracle.p)
    return None


def hints_for_rows(
    domain: Any, x0: ArrayLike
) -> tuple[tuple[int, ...] | None, tuple[ArrayLike, ...]]:
    """Return the shape of one problem's x, if known, and the domain's own arrays.

    For a set of matrices, a matrix x0 is the start of all problems, and gives the
    shape.
    """
    shape, arrays = hints(domain)
    if shape is None and dimensions(x0) == 2:
        given = tuple(getattr(x0, "shape", None) or np.shape(to_numpy(x0)))
        shape = None if has_points_of_shape(domain, given[1:]) else given
    return shape, arrays
