"""A linear model's gradient, of which a run may need only a few entries."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from math import isnan

import numpy as np

from fwref.backend import Array, Backend
from fwref.backend.columnwise import Columnwise
from fwref.vectors.coordinates import Dense, Entries, Frame


class Pullback(Dense):
    """Aᵀ r + l2 x. The whole is computed when it is first read.

    Until then it answers from the entries that an oracle has left with it.
    """

    __slots__ = (
        "_backend",
        "_part",
        "_pull",
        "_whole",
        "l2",
        "product",
        "r",
        "x",
    )

    def __init__(
        self, r: Array, l2: float, x: Array, pull: Callable[[], Array], backend: Backend
    ) -> None:
        self.r, self.l2, self.x, self._backend = r, l2, x, backend
        self._pull: Callable[[], Array] | None = pull
        self.product: Array = None  # Aᵀ r
        self._whole: Array = None
        self._part: Array = None

    @property
    def array(self) -> Array:
        self.complete()
        return self._whole

    def complete(self, A: Columnwise | None = None, afresh: bool = False) -> None:
        """Compute it all, in the order of A's sums if that is given."""
        if self._pull is not None:
            is_own = A is not None and A.is_plain and not afresh
            product = self._pull() if A is None or is_own else A.rmatvec(self.r)
            self.product, self._pull = product, None
            self._whole = (
                self._backend.plus(product, self.l2, self.x) if self.l2 else product
            )

    def fill(
        self, A: Columnwise, indices: np.ndarray, values: np.ndarray, blank: np.ndarray
    ) -> None:
        """Take in some entries, among them all where x is not 0. `blank` is all NaN."""
        self._pull = partial(A.rmatvec, self.r)  # so that the whole agrees with them
        self._part = blank.copy()
        self._part[indices] = values

    def known_part(self) -> Dense:
        """Those entries, with 0 for the others."""
        return Dense(np.where(self._part == self._part, self._part, 0))

    def take(self, indices: Array, space: Frame) -> Array:
        if self._whole is None and self._part is not None:
            values = self._part.take(indices)
            if not isnan(values.dot(values)):
                return values
        return super().take(indices, space)

    def dot(self, other: Dense | Entries, space: Frame) -> Array:
        if self._whole is None and self._part is not None:
            if isinstance(other, Entries):
                if not isnan(value := other.dot(Dense(self._part), space)):
                    return value
            elif other.array is self.x:
                return self.known_part().dot(other, space)
        return super().dot(other, space)
