"""The transport plans between two vectors of masses."""

import math

import numpy as np

from fwref.engine.backend import ArrayLike
from fwref.engine.domains.arguments import checked_copies
from fwref.engine.domains.base import FeasibleSet
from fwref.engine.domains.oracle import Oracle
from fwref.engine.domains.plan_oracle import PlanOracle
from fwref.engine.domains.plan_solvers import import_pot, plan_solver
from fwref.engine.domains.polytope.constraints import data_eps
from fwref.engine.vectors import Space

# Totals agree if they differ by no more ulps than normalizing two vectors can cause.
_ULPS_OF_TOTAL = 64


class Transport(FeasibleSet):
    """The non-negative m × n matrices with row sums a and column sums b.

    A vector of m n entries counts as one, row by row. The LMO runs on the host. It is
    POT's network simplex if POT is installed (the ``transport`` extra), or else HiGHS.

    Parameters
    ----------
    a : (m,) array_like
    b : (n,) array_like
        Masses, which may be 0. Their totals must agree up to rounding.

    Examples
    --------
    >>> import fwref
    >>> fwref.Transport([0.5, 0.5], [0.25, 0.75]).lmo([[0.0, 1.0], [1.0, 0.0]])
    array([[0.25, 0.25],
           [0.  , 0.5 ]])
    """

    def __init__(self, a: ArrayLike, b: ArrayLike) -> None:
        (a, own_a), (b, own_b) = checked_copies(a, "a"), checked_copies(b, "b")
        for name, masses in ("a", a), ("b", b):
            if masses.ndim != 1 or (masses < 0).any() or not masses.any():
                raise ValueError(
                    f"{name} must be a vector of masses: none negative, and not all 0"
                )
        self._a, self._b, self._arrays = a, b, (own_a, own_b)
        self._shape = a.size, b.size
        totals = math.fsum(a), math.fsum(b)
        if not math.isclose(*totals, rel_tol=_ULPS_OF_TOTAL * data_eps([a, b])):
            raise ValueError(
                f"a and b must have the same total, but a has {totals[0]!r} and b has "
                f"{totals[1]!r}"
            )
        import_pot()  # which can take seconds, so it should not count against max_time

    def __repr__(self) -> str:
        return f"Transport({self._a.size} × {self._b.size})"

    def _definition(self) -> tuple[object, ...]:
        return self._a, self._b

    def _check_shape(self, shape: tuple[int, ...], owner: str) -> None:
        if shape != (self._a.size * self._b.size,):
            super()._check_shape(shape, owner)

    def _oracle(self, space: Space, delta: float) -> Oracle:
        a, b = self._a.astype(np.float64), self._b.astype(np.float64)
        factor = math.fsum(a) / math.fsum(b)
        # A point that has the sums as they were given must count as feasible.
        min_rtol = 2 * abs(factor - 1) + 4 * data_eps([self._a, self._b])
        b *= factor
        return PlanOracle(self, space, a, b, plan_solver(a, b), min_rtol)
