"""A set for many problems at once. Each row of an array is one problem's flat x."""

import numpy as np

from fwref.backend import Array
from fwref.domains.base import FeasibleSet, RowAnswers, slack
from fwref.domains.outlines import Outline
from fwref.vectors import Dense, Space, Vector


class RowOracle:
    """All that a batch may ask of its set."""

    def __init__(self, domain: FeasibleSet, space: Space) -> None:
        self._domain, self._space, self._backend = domain, space, space.backend
        self.outline: Outline | None = domain._outline(space)
        # The values of the atoms on each coordinate, and whether 0 is one.
        self.coordinate_atoms = domain._coordinate_atoms()
        self.is_trusted = domain._is_trusted

    def __str__(self) -> str:
        return f"{self._domain!r:.80}"

    def lmo(self, gradients: Array) -> RowAnswers:
        """The best atom for each row, and by how much each may fall short."""
        if self.outline is None:  # a factorization or a solver would raise on NaN
            xp = self._backend.xp
            gradients = xp.where(xp.isfinite(gradients), gradients, 0.0)
        return self._domain._solve_rows(gradients, self._space)

    def opposite(self, gradients: Array) -> Array:
        """An atom uphill. Costs stay positive, as a shortest path needs them."""
        top = self._backend.row_max(gradients)
        are_costs = self._backend.row_max(-gradients) <= 0
        shift = 0.0 if self.is_trusted else 1.001 * top * self._backend.cast(are_costs)
        return self.lmo(shift - gradients)[0]

    def contains(self, points: Array) -> np.ndarray:
        """For each row, whether it is feasible, as far as the set can tell."""
        backend, domain, rtol = self._backend, self._domain, slack(self._backend)
        if self.outline is not None:
            return backend.to_host(self.outline.holds(points, rtol, backend)[:, 0])
        rows = (
            Vector(self._space, Dense(points[i, :])) for i in range(points.shape[0])
        )
        return np.array([domain._contains(x, rtol) for x in rows], bool)
