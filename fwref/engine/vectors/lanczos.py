"""The top eigenpairs of a symmetric operator, by Lanczos' method."""

from collections.abc import Callable
from math import frexp, ldexp
from typing import NamedTuple

from fwref.engine.backend import Array, Backend
from fwref.engine.deadline import check_time

Operator = Callable[[Array], Array]

# The size of the Krylov basis, and the part that a restart keeps. That part must hold a
# cluster of top singular values, which near an optimum is as large as its rank.
_BASIS, _KEPT_AT_RESTART, _MOST_RESTARTS = 96, 40, 100
# The residual is first tested after the steps that a well separated eigenvalue needs.
_FIRST_TEST = 12
# If the start's component along the top eigenvector is c, the residual test can pass at
# an eigenvalue that is lower by rtol / c. So unless rtol is below this, only a full
# basis is tested.
_MAX_RTOL_FOR_EARLY_TEST = 1e-12
# A start must be unrelated to the data, and people often draw their test matrices with
# a small seed. So the seeds of starts count up from this one.
FIRST_SEED = 0x9E3779B9


class Eigenpair(NamedTuple):
    """A Ritz pair. Some eigenvalue lies within `error` of `value`."""

    value: float
    vector: Array
    error: float


def top_eigenpair(
    apply: Operator,
    start: Array,
    backend: Backend,
    rtol: float,
    max_restarts: int | None = None,
) -> Eigenpair:
    """Find the top eigenpair, of positive value, to a relative residual of `rtol`.

    Each restart keeps the best Ritz vectors, which a cluster of eigenvalues needs.
    """
    xp, dim = backend.xp, start.shape[0]
    basis, restarts = _KrylovBasis(apply, backend, dim, _BASIS), 0
    # A test costs an eigendecomposition, so each waits half as long again as the last.
    steps = _FIRST_TEST if rtol < _MAX_RTOL_FOR_EARLY_TEST and dim > _BASIS else _BASIS
    while restarts < (max_restarts or _MOST_RESTARTS):
        check_time()
        basis.extend(start, basis.used + steps)
        rotation = basis.ritz_rotation()
        vector, image = rotation[0, :] @ basis.V, rotation[0, :] @ basis.W
        rayleigh = backend.dot(vector, image)
        start = image - rayleigh * vector
        value, residual = backend.read(rayleigh, xp.linalg.vector_norm(start))
        if not residual > rtol * value or basis.used == dim:
            break
        steps = min(steps + steps // 2, _BASIS)
        if basis.used == _BASIS:
            basis.keep(rotation, _KEPT_AT_RESTART)
            restarts += 1
    return Eigenpair(value, vector, residual)


def least_eigenvectors(
    matrix: Array, starts: list[Array], backend: Backend
) -> Array | None:
    """Return as rows the eigenvectors of a symmetric matrix's least eigenvalues.

    There is one for each random start. Each search avoids those found so far, and so
    finds a repeated eigenvalue again.

    Return None once that would take about half as long as a whole decomposition.
    """
    xp, n = backend.xp, matrix.shape[0]
    image = matrix @ starts[0]
    scale = largest_entry(image, backend)
    # This is twice the eigenvalues' typical size, so most of them lie below it.
    shift = 2 * xp.linalg.vector_norm(image / scale) / xp.linalg.vector_norm(starts[0])
    found, rtol = backend.zeros((len(starts), n)), full_accuracy(backend)

    def apply(v: Array) -> Array:
        return without(shift * v - matrix @ v / scale, found, backend)

    restarts = max(n // (4 * len(starts) * (_BASIS - _KEPT_AT_RESTART)), 1)
    for i, start in enumerate(starts):
        start = without(start, found, backend)
        top = top_eigenpair(apply, start, backend, rtol, restarts)
        if not top.error < rtol * top.value:
            return None
        vector = without(top.vector, found, backend)
        found = backend.set_at(found, i, vector / xp.linalg.vector_norm(vector))
    return found


def full_accuracy(backend: Backend) -> float:
    """Return the smallest relative residual that rounding lets a solve reach."""
    # The second bound is the rounding of a product, which decides in float32.
    return max(backend.eps**0.8, 50 * backend.eps)


def without(v: Array, rows: Array, backend: Backend) -> Array:
    """Remove from v its components along `rows`, which are orthonormal or 0."""
    return backend.minus_rows(v, rows @ v, rows)


def ritz_vectors(
    apply: Operator, start: Array, backend: Backend, steps: int, room: int = 0
) -> Array:
    """Return the approximate eigenvectors after `steps` steps, as rows, best first.

    It never waits for the device. If `room` exceeds `steps`, the result is padded to
    that many rows, so that calls with different `steps` give the same shapes.
    """
    basis = _KrylovBasis(apply, backend, start.shape[0], max(steps, room))
    basis.extend(start, steps)
    return basis.ritz_rotation() @ basis.V


class _KrylovBasis:
    """Orthonormal rows V and their images W. Unused rows are 0, so no shape changes."""

    def __init__(self, apply: Operator, backend: Backend, dim: int, size: int) -> None:
        self.apply, self.backend = apply, backend
        self.size, self.used = min(size, dim), 0
        self.V = backend.zeros((self.size, dim))
        self.W = backend.zeros((self.size, dim))

    def extend(self, v: Array, rows: int) -> Array:
        """Take Lanczos steps from v, until so many rows are used or none is left.

        Return the vector from which to go on.
        """
        backend, xp = self.backend, self.backend.xp
        rows = min(rows, self.size)
        norm, infinity = xp.linalg.vector_norm, backend.zeros(()) + xp.inf
        for k in range(self.used, rows):
            # Gram-Schmidt twice. If the second pass still takes most of what is left,
            # the Krylov space is exhausted and the remaining rows stay 0.
            for _ in range(2):
                removed = self.V @ v
                v = backend.minus_rows(v, removed, self.V)
            remaining_norm = norm(v)
            v = v / xp.where(remaining_norm > norm(removed), remaining_norm, infinity)
            self.V = backend.set_at(self.V, k, v)
            v = self.apply(v)
            self.W = backend.set_at(self.W, k, v)
        self.used = rows
        return v

    def projection(self) -> Array:
        """Return the operator's matrix in this basis."""
        T = self.V @ self.W.T
        return (T + T.T) / 2

    def ritz_rotation(self) -> Array:
        """Return the Ritz vectors' coefficients in this basis, as rows, best first."""
        vectors = self.backend.eigh(self.projection())[1]
        return self.backend.xp.flip(vectors, axis=1).T

    def keep(self, rotation: Array, count: int) -> None:
        """Restart from the best `count` Ritz vectors."""
        kept = self.backend.cast(self.backend.arange(self.size) < count)
        rotation = kept[:, None] * rotation
        self.V, self.W, self.used = rotation @ self.V, rotation @ self.W, count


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
