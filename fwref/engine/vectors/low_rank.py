"""The space of matrix completion, and the low-rank matrices that users get from it."""

from functools import cached_property

import numpy as np

from fwref.engine.backend import Array, ArrayLike, Backend, backend_of
from fwref.engine.backend.arrays import host_indices
from fwref.engine.backend.pattern import Pattern
from fwref.engine.vectors.coordinates import Dense
from fwref.engine.vectors.factors import (
    Factors,
    RankOne,
    SparsePlusLowRank,
    Terms,
    from_svd,
    no_terms,
    split,
)
from fwref.engine.vectors.vector import Space, Vector


class LowRank:
    """A matrix held as low-rank factors: the x of a `MatrixCompletion` run.

    Attributes
    ----------
    shape : tuple of int
    """

    def __init__(self, factors: Factors) -> None:
        self._factors, self._backend = factors, factors.terms.backend
        self.shape = (factors.terms.U.shape[1], factors.terms.V.shape[1])

    def __getstate__(self) -> dict[str, Array]:
        """Return the plain arrays of Σ weights[k] U[k] V[k]ᵀ."""
        terms, k = self._factors.terms, self._factors.terms.count
        with self._backend.active():
            weights = self._factors.weights[:k]
            return {"U": terms.U[:k, :], "V": terms.V[:k, :], "weights": weights}

    def __setstate__(self, state: dict[str, Array]) -> None:
        terms = Terms(backend_of(state["U"]), state["U"], state["V"])
        LowRank.__init__(self, Factors(terms, state["weights"]))

    def __repr__(self) -> str:
        return f"<LowRank {self.shape[0]} × {self.shape[1]}>"

    def predict(self, rows: ArrayLike, cols: ArrayLike) -> Array:
        """Return the entries at some positions.

        Parameters
        ----------
        rows, cols : (k,) array_like of int
            Counted from 0.

        Returns
        -------
        (k,) array
        """
        backend = self._backend
        with backend.active():
            on_host = positions(rows, cols, self.shape, backend, "the matrix")
            return self._factors.sample(*map(backend.indices_from_host, on_host))

    def to_dense(self) -> Array:
        """Return the whole matrix.

        Returns
        -------
        (m, n) array
        """
        with self._backend.active():
            left, right = self._factors.parts()
            return left.T @ right

    def svd(self) -> tuple[Array, Array, Array]:
        """Return the thin singular value decomposition, up to the numerical rank k.

        Returns
        -------
        U : (m, k) array
        s : (k,) array
            In descending order. Their sum is the nuclear norm.
        Vt : (k, n) array
        """
        copy, svd = self._backend.copy, self._svd
        with self._backend.active():
            return copy(svd.terms.U.T), copy(svd.weights), copy(svd.terms.V)

    @cached_property
    def _svd(self) -> Factors:
        with self._backend.active():
            return self._factors.compressed()


def as_vector(matrix: LowRank) -> Vector:
    """Wrap a user's low-rank matrix as a vector, in a space of its own."""
    return Vector(Space(matrix._backend, matrix.shape), matrix._svd)


def positions(
    rows: ArrayLike,
    cols: ArrayLike,
    shape: tuple[int, ...],
    backend: Backend,
    owner: str,
) -> tuple[np.ndarray, np.ndarray]:
    """Check the arguments `rows` and `cols`, and return them on the host."""
    rows = host_indices(rows, "rows", shape[0], backend, owner)
    cols = host_indices(cols, "cols", shape[1], backend, owner)
    if rows.size != cols.size:
        raise ValueError(f"rows has {rows.size} entries but cols has {cols.size}")
    return rows, cols


class LowRankSpace(Space):
    """Points are factors, and their image is their values on the observed entries.

    A gradient is 0 elsewhere, so its coordinates are `Dense` on those entries alone.
    """

    is_dense = False

    def __init__(self, pattern: Pattern) -> None:
        super().__init__(pattern.backend, pattern.shape, pattern)
        # Each step adds a term, and a refresh brings them back to the rank.
        self.refresh_every = min(self.refresh_every, max(64, min(pattern.shape)))

    def vector(self, array: Array) -> Vector:
        return Vector(self, from_svd(self.backend, *self.backend.svd(array)))

    def origin(self) -> Vector:
        terms = no_terms(self.backend, *self.shape)
        return Vector(self, Factors(terms, self.backend.zeros(0)))

    def _factors(self, vector: Vector) -> Factors:
        """Return a point as `Factors`. If it has a sparse part, that takes an SVD."""
        matrix = vector.coordinates()
        if isinstance(matrix, RankOne):
            return matrix.among(no_terms(self.backend, *self.shape))
        if isinstance(matrix, Factors):
            return matrix
        return self.vector(self.to_array(vector)).coordinates()

    def afresh(self, vector: Vector) -> Vector:
        """Return the point without cached values, compressed if it has many terms."""
        factors = self._factors(vector)
        is_long = factors.terms.count >= self.refresh_every
        return Vector(self, factors.compressed() if is_long else factors)

    def export(self, vector: Vector) -> LowRank:
        return LowRank(self._factors(vector))

    def describe(self, vector: Vector) -> str:
        sparse, low_rank = split(vector.coordinates())
        parts = [f"{sparse.array.shape[0]} observed entries"] if sparse else []
        if low_rank:
            count = low_rank.terms.count if isinstance(low_rank, Factors) else 1
            parts.append(f"rank at most {min(count, *self.shape)}")
        return f"<Vector {self.shape[0]} × {self.shape[1]}: {' plus '.join(parts)}>"

    def to_array(self, vector: Vector) -> Array:
        sparse, low_rank = split(vector.coordinates())
        matrix = self.backend.zeros(self.shape)
        if sparse:
            entries = self.all_entries(Vector(self, sparse))
            matrix = self.backend.xp.reshape(entries, self.shape)
        if low_rank:
            left, right = low_rank.parts()
            matrix = matrix + left.T @ right
        return matrix

    def dot(self, a: Vector, b: Vector) -> Array:
        if isinstance(a.coordinates(), Dense) or isinstance(b.coordinates(), Dense):
            return self.backend.dot(self.facing(a), self.facing(b))
        if isinstance(b.coordinates(), SparsePlusLowRank):
            a, b = b, a
        return super().dot(a, b)

    def all_entries(self, gradient: Vector) -> Array:
        cells = self.operator.rows * self.shape[1] + self.operator.cols
        return self.backend.scatter_add(self.size, cells, gradient.flat())

    def facing(self, vector: Vector) -> Array:
        is_gradient = isinstance(vector.coordinates(), Dense)
        return vector.flat() if is_gradient else vector.image()
