"""What linear models share, wherever their data lie: the ridge term and the bound L."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from math import frexp, ldexp

import numpy as np

from fwref.engine.backend import Array, Backend
from fwref.engine.objectives.losses import RowLoss
from fwref.engine.objectives.model import Model
from fwref.engine.objectives.restricted import Hessian, Restricted
from fwref.engine.vectors import Vector
from fwref.engine.vectors.basis import Basis
from fwref.engine.vectors.lanczos import top_eigenpair


class Regression(Model):
    """A mean loss of n predictions, plus l2/2 ‖x‖²."""

    has_hessian = True

    def __init__(self, loss: RowLoss, n: int, l2: float, intercept: bool) -> None:
        self.backend, self.inspector = loss.backend, loss.inspector
        self.is_bounded_below = loss.is_bounded_below
        self.is_quadratic = loss.is_quadratic
        self._most_curvature, self.n, self.l2 = loss.most_curvature, n, l2
        self.guess = 0.0 if intercept else None

    def value_from(self, total: Array, x: Vector, *more: Array) -> Sequence[float]:
        """Return f(x) from the summed loss, and then `more` as floats, in one read."""
        backend = self.backend
        if self.l2:
            total, norm2, *rest = backend.read(
                total, backend.dot(x.flat(), x.flat()), *more
            )
            return total / self.n + self.l2 / 2 * norm2, *rest
        total, *rest = backend.read(total, *more) if more else (float(total),)
        return total / self.n, *rest

    def lipschitz(self) -> float | None:
        if self._most_curvature is None:
            return None
        return self._most_curvature * self._squared_norm() / self.n + self.l2

    @abstractmethod
    def _squared_norm(self) -> float:
        """Return ‖A‖₂², with each row of A scaled by the root of its weight."""


def top_eigenvalue(
    times: Callable[[Array], Array], size: int, backend: Backend
) -> float:
    """Return the largest eigenvalue of a positive semidefinite operator, rounded up."""
    start = backend.random(size, seed=0)
    # Lanczos' method squares its vectors, so the operator is scaled to about 1.
    scale = largest_entry(times(start), backend)
    top = top_eigenpair(lambda v: times(v) / scale, start, backend, backend.eps**0.5)
    return scale * (top.value + top.error)


def largest_entry(array: Array, backend: Backend) -> float:
    """Return the power of 2 next above an array's entries, by which to scale it."""
    return ldexp(1.0, frexp(float(backend.xp.max(abs(array))))[1])


class RestrictedRegression(Restricted):
    """A mean loss of B w, plus the ridge term. B holds the images of the atoms."""

    def __init__(self, basis: Basis, l2: float) -> None:
        super().__init__(basis)
        self._l2 = l2

    def _ridge(self, weights: np.ndarray) -> float:
        """Return the ridge term at these weights, and store its gradient."""
        self._ridge_gradient = self._l2 * (self.basis.gram @ weights)
        return float(weights @ self._ridge_gradient) / 2

    def _with_ridge(
        self,
        loss: Hessian,
        max_dense_size: int,
        coupling: np.ndarray | None = None,
        curvature: float = 0.0,
    ) -> Hessian:
        """Return the Hessian in the weights: that of the loss, plus the ridge term's.

        An intercept is eliminated by a Schur complement. `coupling` holds its mixed
        second derivatives with the weights, and `curvature` its own.
        """
        if coupling is None or not curvature > 0:
            return loss + Hessian.of(self.basis.gram, max_dense_size, self._l2)
        column = coupling[:, None]
        return loss + Hessian.of(
            self.basis.gram, max_dense_size, self._l2, -column / curvature, column
        )
