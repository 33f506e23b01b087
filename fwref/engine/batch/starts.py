"""The argument x0 of a batch."""

import math

import numpy as np

from fwref.engine.backend import Array, ArrayLike
from fwref.engine.backend.arrays import adopt_later
from fwref.engine.batch.objectives.base import BatchedObjective
from fwref.engine.batch.oracle import RowOracle
from fwref.engine.objectives.arguments import count_problems

_CHECKED_AT_ONCE = 2**16  # starts, so that checking them takes little memory


class Starts:
    """The checked x0 of a batch, and the number of problems, `count`."""

    def __init__(
        self, x0: ArrayLike, objective: BatchedObjective, oracle: RowOracle
    ) -> None:
        self._backend, self._oracle = objective.backend, oracle
        self._size, self._x0 = math.prod(objective.shape), None
        counts = objective.counts
        if x0 is not None:
            self._x0 = adopt_later(x0, "x0", objective.backend, objective.owner)
            shape = tuple(self._x0.shape)
            self._is_shared = shape == objective.shape
            if not self._is_shared and (not shape or shape[1:] != objective.shape):
                raise ValueError(
                    f"x0 must have shape {objective.shape} to match fun and domain, or "
                    f"that shape after an axis for the problems, got {shape}"
                )
            if not self._is_shared:
                counts = counts | {"x0": shape[0]}
        if (count := count_problems(counts)) is None:
            raise ValueError(
                "neither fun, args nor x0 has an axis that counts the problems: for "
                "one problem, call minimize"
            )
        self.count = count
        if x0 is not None:
            self._check(1 if self._is_shared else count)

    def _check(self, count: int) -> None:
        """Raise if a start is infeasible. One with NaN only ends its own problem."""
        backend, xp = self._backend, self._backend.xp
        for start in range(0, count, _CHECKED_AT_ONCE):
            x = self.rows_for(start, min(start + _CHECKED_AT_ONCE, count))
            finite = np.flatnonzero(backend.to_host(xp.all(xp.isfinite(x), axis=1)))
            if not finite.size:
                continue
            x = backend.take(x, backend.indices_from_host(finite))
            if (outside := finite[~self._oracle.contains(x)]).size:
                name = "x0" if self._is_shared else f"x0[{start + outside[0]}]"
                raise ValueError(
                    f"{name} is not feasible: it lies outside {self._oracle}"
                )

    def rows_for(self, start: int, stop: int) -> Array:
        """Return the flat starts of problems `start` to `stop`, or None without x0."""
        if self._x0 is None:
            return None
        rows = self._x0[None, ...] if self._is_shared else self._x0[start:stop, ...]
        flat = self._backend.xp.reshape(self._backend.cast(rows), (-1, self._size))
        return flat + self._backend.zeros((stop - start, 1))

    def any_feasible(self, start: int, stop: int) -> Array:
        """Return a feasible point for each of these problems: its x0, or an atom."""
        if self._x0 is not None:
            return self.rows_for(start, stop)
        atom = self._oracle.lmo(self._backend.zeros((1, self._size)))[0]
        return atom + self._backend.zeros((stop - start, 1))
