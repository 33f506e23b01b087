"""Linear models that share A, each with its own targets."""

from functools import cached_property, partial
from math import nan

import numpy as np

from fwref.certificates import objectives as formulas
from fwref.certificates.verify import FirstOrder
from fwref.engine.backend import Array
from fwref.engine.batch.objectives.base import BatchedObjective, Data, dense_array
from fwref.engine.batch.probe import StartProbe
from fwref.engine.batch.rows import Points, in_bands
from fwref.engine.objectives.arguments import LinearData
from fwref.engine.objectives.intercept import best_intercepts

# The rows' outer products are stored up to 32 MiB.
_MAX_OUTER_ENTRIES = 2**22
# A few arrays of this size fit a core's cache. Fewer rows would slow the products down.
_BAND_ENTRIES, _FEWEST_ROWS = 2**14, 64


class BatchedLinearModel(BatchedObjective):
    """Linear models that share A, and may differ in targets and sample weights."""

    owner = "A"

    def __init__(self, data: LinearData) -> None:
        A, loss, self._y, self._weights, self._l2, self.has_intercept, _ = data
        self.counts = data.counts
        self.backend, self._A, self._loss = A.backend, dense_array(A, "A"), loss
        self._n, p = A.shape
        self.shape, self.is_quadratic = (p,), loss.is_quadratic
        self._shares_hessian = self.is_quadratic and "sample_weight" not in self.counts
        self._stores_outer = self._n * p * p <= _MAX_OUTER_ENTRIES
        self.width = self._n * (1 if self._shares_hessian or self._stores_outer else p)

    def data(self, start: int, stop: int) -> Data:
        """Return these problems' targets and normalized weights, or None if shared."""
        backend, y, weights = self.backend, self._y, self._weights
        y = backend.cast(y[start:stop, :]) if y.ndim == 2 else None
        if "sample_weight" not in self.counts:
            return y, None
        weights = backend.cast(weights[start:stop, :])
        is_valid = backend.row_max(-weights) <= 0
        return y, backend.xp.where(is_valid, weights / backend.row_sum(weights), nan)

    def _weighted(self, method: str, z: Array, data: Data) -> Array:
        """Return the loss's `method` at the predictions z, times each sample's weight.

        `method` is "value", "derivative" or "curvature". A problem's weights sum to n,
        since dividing the short results by n is cheaper than dividing each term.
        """
        xp, (y, shares) = self.backend.xp, data
        y = xp.broadcast_to(self._y, z.shape) if y is None else y
        terms = getattr(self._loss, method)(z, y)
        if self._weights is None:
            return terms
        weights = self._weights if shares is None else self._n * shares
        return xp.where(weights == 0, 0.0, weights * terms)

    def evaluate(self, x: Array, data: Data, near: Points | None) -> Points:
        """On the host, take a band of problems at a time, so as to stay in cache."""
        band = max(_BAND_ENTRIES // self._n, _FEWEST_ROWS)
        if not self.backend.on_host or x.shape[0] <= band:
            return self._evaluate(x, data, near)
        return in_bands(self._evaluate, (x, data, near), band, self.backend)

    def _evaluate(self, x: Array, data: Data, near: Points | None) -> Points:
        backend, z, intercept = self.backend, x @ self._A.T, None
        if self.has_intercept:
            start = 0 * z[:, :1] if near is None else near.intercept
            intercept, slopes = self._best_intercepts(z, data, start)
            z = z + intercept
        else:
            slopes = self._weighted("derivative", z, data)
        value = backend.row_sum(self._weighted("value", z, data)) / self._n
        gradient = slopes @ self._A / self._n
        if self._l2:
            value = value + self._l2 / 2 * backend.row_dot(x, x)
            gradient = gradient + self._l2 * x
        return Points(x, value, gradient, intercept)

    def afresh(self, x: Array, data: Data, intercept: Array) -> FirstOrder:
        (y, shares), A, xp = data, self._A, self.backend.xp
        if shares is None:
            shares = 1 / self._n if self._weights is None else self._weights / self._n
        y = xp.broadcast_to(self._y, (x.shape[0], self._n)) if y is None else y
        loss = partial(formulas.mean_loss, y=y, loss=self._loss.plain, shares=shares)
        products = (lambda x: x @ A.T), (lambda slopes: slopes @ A)
        b = intercept[:, 0] if self.has_intercept else None
        return formulas.linear_model(x, *products, loss, self._l2, b)

    def _best_intercepts(self, z: Array, data: Data, b: Array) -> tuple[Array, Array]:
        """Return each problem's best intercept, and the loss's derivatives there.

        z holds the predictions without intercept, and the search starts at b. A problem
        without a best intercept gets NaN.
        """
        xp, row_sum, last = self.backend.xp, self.backend.row_sum, list[Array]()

        def derivatives(b: Array) -> list[Array]:
            last[:] = (
                self._weighted(name, z + b, data)
                for name in ("derivative", "curvature")
            )
            return [*map(row_sum, (*last, abs(last[0])))]

        b, step, is_unbounded = best_intercepts(derivatives, b, self._loss, xp)
        slopes = last[0] - step * last[1]
        return xp.where(is_unbounded, nan, b), xp.where(is_unbounded, nan, slopes)

    @cached_property
    def _outer_products(self) -> Array:
        """The outer product of each row of the centered A, flattened to a row."""
        products = self._centered[:, :, None] * self._centered[:, None, :]
        return self.backend.xp.reshape(products, (self._n, -1))

    @cached_property
    def _centered(self) -> Array:
        """A, less its column means if there is an intercept: they cancel in H."""
        means = self.backend.xp.mean(self._A, axis=0) if self.has_intercept else 0.0
        return self._A - means

    @cached_property
    def _shared_hessian(self) -> Array:
        zeros = self.backend.zeros((1, self._n))
        return self._hessian(self._weighted("curvature", zeros, (zeros, None)))

    def hessian(self, points: Points, data: Data) -> Array:
        if self._shares_hessian:
            return self._shared_hessian
        z = points.x @ self._A.T
        z = z + points.intercept if self.has_intercept else z
        return self._hessian(self._weighted("curvature", z, data))

    def _hessian(self, curvatures: Array) -> Array:
        """Return each problem's Hessian, from its weighted loss curvatures."""
        backend, xp, A, (p,) = self.backend, self.backend.xp, self._centered, self.shape
        if self._stores_outer:
            H = xp.reshape(curvatures @ self._outer_products, (-1, p, p))
        else:
            H = (A.T * curvatures[:, None, :]) @ A
        if self.has_intercept:  # minimizing over it leaves the Schur complement
            total = backend.row_sum(curvatures)
            coupling = curvatures @ A / xp.sqrt(xp.where(total > 0, total, 1.0))
            H = H - coupling[:, :, None] * coupling[:, None, :]
        H = H / self._n
        return H + self._l2 * backend.identity(p) if self._l2 else H


class BatchedUserLossModel(BatchedLinearModel):
    """Linear models with a user's loss, whose derivative may be wrong."""

    def has_wrong_gradient(self, probe: StartProbe) -> np.ndarray:
        return probe.contradicts_gradient()
