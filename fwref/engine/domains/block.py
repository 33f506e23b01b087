"""One block of a product of sets, as a block-coordinate method sees it."""

from functools import cached_property

from fwref.engine.backend.matrix import Products
from fwref.engine.domains.oracle import Oracle
from fwref.engine.vectors import Dense, Vector
from fwref.engine.vectors.coordinates import LazyGradient


class Block:
    """The entries of x from `start` on that lie in the set of `oracle`.

    For a linear model, none of its methods reads a column of A outside the block.
    """

    def __init__(self, oracle: Oracle, start: int, product: Oracle) -> None:
        self._oracle, self._product, self._whole = oracle, product, product.space
        self._span = slice(start, start + oracle.space.size)

    @cached_property
    def _columns(self) -> Products:
        return self._whole.operator.column_range(self._span)

    def lmo(self, gradient: Vector) -> Vector:
        """Return the block's best atom for the block's part of the gradient."""
        self._product.count_call()
        return self._oracle.solve(gradient).atom

    def restrict(self, vector: Vector) -> Vector:
        """Return the part of a point or a gradient that lies in the block."""
        held = vector.coordinates()
        is_pending = isinstance(held, LazyGradient) and held.product is None
        if is_pending and self._whole.operator is not None:
            # The full gradient is not computed yet, and the block's columns suffice.
            part = self._columns.rmatvec(held.r) + held.l2 * held.x[self._span]
        else:
            part = vector.flat()[self._span]
        return Vector(self._oracle.space, Dense(part))

    def embed(self, part: Vector) -> Vector:
        """Return the vector that equals `part` in the block, and is 0 elsewhere.

        For a linear model, its product with A is taken from the block's columns alone.
        """
        whole, backend = self._whole, self._whole.backend
        before, after = map(
            backend.zeros, (self._span.start, whole.size - self._span.stop)
        )
        d = whole.vector(backend.xp.concat([before, part.flat(), after]))
        if whole.operator is None:
            return d
        return d.remember_image(self._columns.matvec(part.flat()))
