"""A set for many problems at once. Each row of an array is one problem's flat x."""

import math
from typing import Any

import numpy as np

from fwref.backend import Array, ArrayLike
from fwref.backend.arrays import dimensions
from fwref.batch.constraint_forms import Bounds, Budget, Outline, Sphere
from fwref.domains import Oracle, hints
from fwref.domains.ball_oracles import LpOracle
from fwref.domains.box import BoxOracle
from fwref.domains.capabilities import Verifiable
from fwref.domains.coordinate_oracle import CoordinateOracle
from fwref.domains.oracle import RowAnswers
from fwref.domains.resolve import has_points_of_shape
from fwref.vectors import Dense, Vector


class RowOracle:
    """All that a batch may ask of its set."""

    def __init__(self, oracle: Oracle) -> None:
        self._oracle, self._backend = oracle, oracle.backend
        self.outline = _constraint_form(oracle)
        # The values of the atoms on each coordinate, and whether 0 is one.
        self.coordinate_atoms: tuple[list[float], bool] | None = None
        if isinstance(oracle, CoordinateOracle):
            r, is_signed = oracle.radius, oracle.is_symmetric
            self.coordinate_atoms = (
                ([r, -r], False) if is_signed else ([r], oracle.has_origin)
            )
        self.is_trusted = oracle.offers(Verifiable) is None

    def __str__(self) -> str:
        return str(self._oracle)

    def lmo(self, gradients: Array) -> RowAnswers:
        """The best atom for each row, and by how much each may fall short."""
        if self.outline is None:  # a factorization or a solver would raise on NaN
            xp = self._backend.xp
            gradients = xp.where(xp.isfinite(gradients), gradients, 0.0)
        return self._oracle.solve_rows(gradients)

    def opposite(self, gradients: Array) -> Array:
        """An atom uphill. Costs stay positive, as a shortest path needs them."""
        top = self._backend.row_max(gradients)
        are_costs = self._backend.row_max(-gradients) <= 0
        shift = 0.0 if self.is_trusted else 1.001 * top * self._backend.cast(are_costs)
        return self.lmo(shift - gradients)[0]

    def contains(self, points: Array) -> np.ndarray:
        """For each row, whether it is feasible, as far as the set can tell."""
        backend, oracle = self._backend, self._oracle
        if self.outline is not None:
            return backend.to_host(
                self.outline.holds(points, oracle.rtol, backend)[:, 0]
            )
        rows = (
            Vector(oracle.space, Dense(points[i, :])) for i in range(points.shape[0])
        )
        return np.array([oracle.contains(x, oracle.rtol) for x in rows], bool)


def _constraint_form(oracle: Oracle) -> Outline | None:
    """Return the set's inequalities, if they are of a simple kind."""
    zeros = oracle.backend.zeros(oracle.space.size)
    if isinstance(oracle, CoordinateOracle):
        return Budget(oracle.radius, oracle.has_origin, oracle.is_symmetric)
    if isinstance(oracle, BoxOracle):
        return Bounds(oracle.lower + zeros, oracle.upper + zeros)
    if isinstance(oracle, LpOracle):
        forms: dict[float, Outline] = {
            1: Budget(oracle.radius, at_most=True, is_signed=True),
            2: Sphere(oracle.radius),
            math.inf: Bounds(zeros - oracle.radius, zeros + oracle.radius),
        }
        return forms.get(oracle.p)
    return None


def hints_for_rows(
    domain: Any, x0: ArrayLike
) -> tuple[tuple[int, ...] | None, tuple[ArrayLike, ...]]:
    """Return `hints`. For a set of matrices, a matrix x0 is the start of all."""
    shape, arrays = hints(domain)
    if shape is None and dimensions(x0) == 2:
        given = tuple(getattr(x0, "shape", None) or np.shape(x0))
        shape = None if has_points_of_shape(domain, given[1:]) else given
    return shape, arrays
