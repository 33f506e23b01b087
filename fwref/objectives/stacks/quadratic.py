"""Quadratics that differ in c, in Q or in both."""

from fwref.backend import Array, ArrayLike, Backend, adopt_matrix, backend_of
from fwref.backend.arrays import dimensions
from fwref.backend.select import adopt, adopt_later
from fwref.objectives.stacks.base import Data, Points, Stack, written_out


class QuadraticStack(Stack):
    """A Q or a c without a leading axis is shared. A shared Q is symmetric already."""

    owner, is_quadratic = "Q", True

    def __init__(self, backend: Backend, Q: Array, c: Array) -> None:
        self.backend, self._Q, self._c, self.shape = backend, Q, c, (Q.shape[-1],)
        if Q.shape[-2] != Q.shape[-1]:
            raise ValueError(f"Q must be square, got shape {tuple(Q.shape)}")
        if c.ndim > 2 or tuple(c.shape[-1:]) != self.shape:
            raise ValueError(
                f"c must have shape {self.shape} or (k, {self.shape[0]}) to match Q, "
                f"got {tuple(c.shape)}"
            )
        if Q.ndim == 3:
            self._count(Q.shape[0], "Q")
            self.width = Q.shape[-1] ** 2
        if c.ndim == 2:
            self._count(c.shape[0], "c")

    def data(self, start: int, stop: int) -> Data:
        Q = c = None
        if self._Q.ndim == 3:
            Q = self.backend.cast(self._Q[start:stop, ...])
            Q = (Q + Q.mT) / 2
        if self._c.ndim == 2:
            c = self.backend.cast(self._c[start:stop, ...])
        return Q, c

    def evaluate(self, x: Array, data: Data, near: Points | None) -> Points:
        Q, c = data[0], self._c if data[1] is None else data[1]
        image = (
            x @ self._Q if Q is None else self.backend.row_dot(Q, x[:, None, :])[..., 0]
        )
        return Points(x, self.backend.row_dot(x, image / 2 + c), image + c)

    def hessian(self, points: Points, data: Data) -> Array:
        return self._Q[None, ...] if data[0] is None else data[0]


def stack_of_quadratics(Q: ArrayLike, c: ArrayLike) -> QuadraticStack:
    """From the arguments of `Quadratic`. NaN in a stacked part is no error."""
    backend = backend_of(Q, c, name="Q")
    with backend.active():
        if dimensions(Q) == 3:
            Q = adopt_later(Q, "Q", backend, "Q")
        else:
            Q = written_out(adopt_matrix(Q, "Q", backend), "Q")
            Q = (Q + Q.T) / 2 if Q.shape[0] == Q.shape[1] else Q
        take = adopt_later if dimensions(c) == 2 else adopt
        return QuadraticStack(backend, Q, take(c, "c", backend, "Q"))
