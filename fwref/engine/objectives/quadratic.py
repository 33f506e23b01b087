"""The quadratic objective. A point carries Q x, so a gradient needs no product."""

from __future__ import annotations

import math

import numpy as np

from fwref.certificates import objectives as formulas
from fwref.certificates.verify import FirstOrder
from fwref.engine.backend import Array, ArrayLike, Matrix
from fwref.engine.objectives.arguments import QuadraticData, check_quadratic
from fwref.engine.objectives.evaluation import Evaluation, Tally
from fwref.engine.objectives.model import BatchOnlyModel, BuiltIn, Model, on_one_row
from fwref.engine.objectives.restricted import Hessian, Restricted
from fwref.engine.vectors import Dense, Vector
from fwref.engine.vectors.basis import Basis
from fwref.engine.vectors.lanczos import largest_entry, top_eigenvalue


class Quadratic(BuiltIn):
    """The quadratic xᵀQx / 2 + cᵀx.

    Parameters
    ----------
    Q : (p, p) array or sparse matrix
        Only its symmetric part matters. It may be indefinite. It chooses the array
        library, device and dtype of a run.
    c : (p,) array_like
        The linear term. With c of shape (k, p), or Q of shape (k, p, p), or both, they
        are k problems for `minimize_batch`.

    Examples
    --------
    >>> import fwref
    >>> fwref.Quadratic([[2.0, 0.0], [0.0, 2.0]], [1.0, 0.0])([1.0, 1.0])
    3.0
    """

    def __init__(self, Q: ArrayLike, c: ArrayLike) -> None:
        self._keep_call(Quadratic, locals())
        if (data := check_quadratic(Q, c)).counts:
            super().__init__(BatchOnlyModel(data, data.backend, "Q", data.c.shape[-1]))
        else:
            super().__init__(QuadraticModel(data))


class QuadraticModel(Model):
    """The model of one quadratic. Its operator is the symmetric part of Q."""

    owner = "Q"
    has_hessian = is_quadratic = True
    operator: Matrix

    def __init__(self, data: QuadraticData) -> None:
        self.backend, self.operator, self.c, _ = self.data = data
        self.shape = tuple(self.c.shape)

    def evaluate(self, x: Vector, tally: Tally) -> Evaluation:
        return QuadraticEvaluation(self.c, x, tally)

    def afresh(self, rows: Array, x: Vector, intercept: float | None) -> FirstOrder:
        return formulas.quadratic(rows, on_one_row(self.operator.matvec), self.c)

    def lipschitz(self) -> float:
        Q, size, backend = self.operator, self.shape[0], self.backend
        scale = largest_entry(Q.matvec(backend.random(size, seed=0)), backend)

        def squared(v: Array) -> Array:  # scaled, since Q² may overflow
            return Q.matvec(Q.rmatvec(v) / scale) / scale

        return scale * math.sqrt(top_eigenvalue(squared, size, backend))

    def hessian(self, x: Vector, max_dense_size: int) -> Hessian:
        if x.space.size > max_dense_size:
            return Hessian(self.operator.matvec, self.operator.diagonal())
        return Hessian.explicit(self.operator.to_dense(), self.backend)

    def restrict(self, basis: Basis) -> Restricted:
        return _RestrictedQuadratic(basis, self.backend.to_host(self.c))


class QuadraticEvaluation(Evaluation):
    """A quadratic at x. Given d, it fetches dᵀQd from the device together with f."""

    _curvature: float | None = None

    def __init__(
        self, c: Array, x: Vector, tally: Tally, d: Vector | None = None
    ) -> None:
        super().__init__(x, tally)
        backend, self._c = x.space.backend, c
        value = backend.dot(x.flat(), x.image() / 2 + c)
        if d is None:
            self.value = float(value)
        else:
            self.value, self._curvature = backend.read(value, _curvature_along(d))

    def onward(self, y: Vector, d: Vector, with_slope: bool) -> QuadraticEvaluation:
        return QuadraticEvaluation(self._c, y, self._tally, d if with_slope else None)

    def slope_change(self, before: Evaluation, gamma: float, d: Vector) -> float:
        known = self._curvature
        return gamma * float(_curvature_along(d) if known is None else known)

    def _differentiate(self) -> Vector:
        return Vector(self.x.space, Dense(self.x.image() + self._c))


def _curvature_along(d: Vector) -> Array:
    """Return dᵀQd, from the product Q d that d carries."""
    return d.coordinates().dot(Dense(d.image()), d.space)


class _RestrictedQuadratic(Restricted):
    """The quadratic in the atoms' weights, with Q and c reduced to those atoms."""

    def __init__(self, basis: Basis, c: np.ndarray) -> None:
        super().__init__(basis)
        self._H = (basis.rows @ basis.images().to_host())[:, : basis.rows.shape[0]]
        self._c = basis.rows @ c

    def value(self, weights: np.ndarray) -> float:
        self._gradient = self._H @ weights + self._c
        return float(weights @ (self._gradient + self._c)) / 2

    def gradient(self) -> np.ndarray:
        return self._gradient

    def hessian(self, max_dense_size: int) -> Hessian:
        return Hessian.of(self._H, max_dense_size)
