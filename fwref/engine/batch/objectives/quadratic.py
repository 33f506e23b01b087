"""Quadratics that differ in c, in Q or in both."""

from fwref.certificates import objectives as formulas
from fwref.certificates.verify import FirstOrder
from fwref.engine.backend import Array
from fwref.engine.batch.objectives.base import BatchedObjective, Data, dense_array
from fwref.engine.batch.rows import Points
from fwref.engine.objectives.arguments import QuadraticData


class BatchedQuadratic(BatchedObjective):
    """Quadratics xᵀQx / 2 + cᵀx. A Q or a c without a leading axis is shared."""

    owner, is_quadratic = "Q", True

    def __init__(self, data: QuadraticData) -> None:
        self.backend, Q, self._c, self.counts = data
        self.shape = (Q.shape[-1],)
        if "Q" in self.counts:
            self._Q, self.width = Q, Q.shape[-1] ** 2
        else:
            self._Q = dense_array(Q, "Q")

    def data(self, start: int, stop: int) -> Data:
        """Return these problems' symmetrized Q and their c, or None if shared."""
        Q = c = None
        if self._Q.ndim == 3:
            Q = self.backend.cast(self._Q[start:stop, ...])
            Q = (Q + Q.mT) / 2
        if self._c.ndim == 2:
            c = self.backend.cast(self._c[start:stop, ...])
        return Q, c

    def afresh(self, x: Array, data: Data, intercept: Array) -> FirstOrder:
        Q, c = data
        times = (
            (lambda x: x @ self._Q)
            if Q is None
            else lambda x: (Q @ x[..., None])[..., 0]
        )
        return formulas.quadratic(x, times, self._c if c is None else c)

    def evaluate(self, x: Array, data: Data, near: Points | None) -> Points:
        Q, c = data
        c = self._c if c is None else c
        dot = self.backend.row_dot
        image = x @ self._Q if Q is None else dot(Q, x[:, None, :])[..., 0]
        return Points(x, dot(x, image / 2 + c), image + c)

    def hessian(self, points: Points, data: Data) -> Array:
        Q, _ = data
        return self._Q[None, ...] if Q is None else Q
