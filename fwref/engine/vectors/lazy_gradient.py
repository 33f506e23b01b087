"""A linear model's gradient, of which a step may need only a few entries."""

from collections.abc import Callable

import numpy as np

from fwref.engine.backend import Array, Backend
from fwref.engine.backend.column_blocks import ColumnBlock
from fwref.engine.vectors.coordinates import Dense, Entries, SpaceLike


class LazyGradient(Dense):
    """Aᵀ r + l2 x, for the loss's derivative r. `multiply()` computes Aᵀ r.

    The full product waits until an entry is read that `entries_in` has not computed.
    """

    __slots__ = "_known", "_multiply", "_whole", "backend", "l2", "product", "r", "x"

    def __init__(
        self,
        r: Array,
        l2: float,
        x: Array,
        multiply: Callable[[], Array],
        backend: Backend,
    ) -> None:
        self.r, self.l2, self.x, self.backend = r, l2, x, backend
        self._multiply: Callable[[], Array] | None = multiply
        self.product: Array = None  # Aᵀ r, once it is computed
        self._known: tuple[ColumnBlock, np.ndarray] | None = None

    @property
    def array(self) -> Array:
        if self._multiply is not None:
            self._whole = self.product = self._multiply()
            self._multiply = self._known = None
            if self.l2:
                self._whole = self.backend.plus(self.product, self.l2, self.x)
        return self._whole

    def entries_in(self, block: ColumnBlock) -> np.ndarray | None:
        """Compute and cache the gradient's entries at the columns of `block`.

        Return None if x has a nonzero entry outside the block.
        """
        x_in_block = self.x.take(block.indices)
        if np.count_nonzero(x_in_block) != np.count_nonzero(self.x != 0):
            return None
        values = block.transpose @ self.r
        if self.l2:
            values += self.l2 * x_in_block
        self._known = block, values
        return values

    def take(self, indices: Array, space: SpaceLike) -> Array:
        if self._known is not None:
            block, values = self._known
            if (positions := block.positions.take(indices)).min() >= 0:
                return values.take(positions)
        return super().take(indices, space)

    def dot(self, other: Dense | Entries, space: SpaceLike) -> Array:
        """Return the inner product, from the cached entries if they are enough."""
        if self._known is not None:
            block, values = self._known
            if isinstance(other, Entries):
                entries = other.entries
                return self.take([*entries], space) @ [*entries.values()]
            if other.array is self.x:
                return values @ self.x.take(block.indices)
        return super().dot(other, space)
