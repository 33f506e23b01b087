"""Matrices as sums of rank-one terms. No m × n array is formed."""

from __future__ import annotations

from functools import cached_property
from typing import Any

from fwref.engine.backend import Array, Backend
from fwref.engine.backend.pattern import sample
from fwref.engine.vectors.coordinates import Dense, SpaceLike

# A sum is compressed once its terms outnumber by this factor both its last known rank
# and the steps between two refreshes. The iterate, which the driver compresses, stays
# below half of that, so a sum of it and another matrix is compressed only now and then.
_MAX_GROWTH = 4


def room_for(backend: Backend, count: int) -> int:
    """Return the number of rows to allocate for `count` rank-one terms.

    That is `count` itself, unless each new shape is costly, as in JAX. Then it doubles
    from 64, which most ranks stay below. Faster growth would slow every product.
    """
    if not count:
        return 0
    return min(backend.rounded_size(count), max(64, 1 << (count - 1).bit_length()))


class Terms:
    """The rank-one matrices uₖ vₖᵀ of some sums, and their inner products.

    The list only grows, so many vectors can share it and differ in their weights.
    Its arrays grow by doubling, and their unused rows are 0.
    """

    def __init__(self, backend: Backend, U: Array, V: Array) -> None:
        self.backend, self.count, self.U, self.V = backend, U.shape[0], U, V
        self._gram: Array = None
        self.first_count = self.count

    @cached_property
    def positions(self) -> dict[object, int]:
        """The position of each term, by a key that it keeps in other lists too."""
        return {object(): k for k in range(self.count)}

    def union(self, other: Terms) -> tuple[Terms, Array]:
        """Return a list of these terms and then the new ones of `other`.

        Also return where each term of `other` is in that list.
        """
        backend, k, positions = self.backend, self.count, self.positions.copy()
        places = [positions.setdefault(key, len(positions)) for key in other.positions]
        new = backend.indices_from_host([i for i, j in enumerate(places) if j >= k])
        U, V = (
            backend.xp.concat([mine[:k, :], backend.take(theirs, new)])
            for mine, theirs in ((self.U, other.U), (self.V, other.V))
        )
        both = Terms(backend, U, V)
        both.positions = positions
        both.first_count = max(self.first_count, other.first_count)
        return both, backend.indices_from_host(places)

    def gram(self) -> Array:
        """Return the inner products of all pairs of terms."""
        if self._gram is None:
            self._gram = (self.U @ self.U.T) * (self.V @ self.V.T)
        return self._gram

    def append(self, key: object, u: Array, v: Array) -> int:
        """Add a term unless it is here already, and return its position."""
        backend, k = self.backend, self.positions.setdefault(key, self.count)
        if k < self.count:
            return k
        gram = self.gram()
        if k == self.U.shape[0]:
            capacity = max(16, 1 << k.bit_length())
            self.U = backend.padded(self.U, capacity)
            self.V = backend.padded(self.V, capacity)
            gram = backend.padded(backend.padded(gram, capacity).T, capacity)
        self.U, self.V = backend.set_at(self.U, k, u), backend.set_at(self.V, k, v)
        row = backend.leading_product(self.U, k + 1, u)
        row = row * backend.leading_product(self.V, k + 1, v)
        self._gram = backend.set_at(backend.set_at(gram, k, row).T, k, row).T
        self.count += 1
        return k


def no_terms(backend: Backend, m: int, n: int) -> Terms:
    """Return an empty list, for terms of shape m × n."""
    return Terms(backend, backend.zeros((0, m)), backend.zeros((0, n)))


class Factors:
    """Σ wₖ uₖ vₖᵀ."""

    def __init__(self, terms: Terms, weights: Array) -> None:
        self.terms, self._weights = terms, weights

    @property
    def weights(self) -> Array:
        """A weight for each row of the terms, which may have grown."""
        return self.terms.backend.padded(self._weights, self.terms.U.shape[0])

    def plus(self, c: float, other: Any, space: SpaceLike) -> Any:
        """Return self + c · other. If they share terms, only weights are added."""
        if isinstance(other, Dense | SparsePlusLowRank):
            return _with_sparse_part(self, c, other, space)
        self._shorten(space)
        other = other.among(self.terms)
        other._shorten(space)
        if other.terms is self.terms:
            return Factors(self.terms, self.weights + c * other.weights)
        backend, (terms, places) = space.backend, self.terms.union(other.terms)
        mine, theirs = (each.weights[: each.terms.count] for each in (self, other))
        theirs = backend.scatter_add(terms.count, places, theirs)
        return Factors(terms, backend.padded(mine, terms.count) + c * theirs)

    def scaled(self, c: float) -> Factors:
        return Factors(self.terms, c * self._weights)

    def _shorten(self, space: SpaceLike) -> None:
        """Hold the same matrix as its SVD from now on, if the terms have grown long.

        This works in place, since even a constant's terms grow as atoms meet it.
        """
        terms = self.terms
        if terms.count > _MAX_GROWTH * max(terms.first_count, space.refresh_every):
            short = self.compressed()
            self.terms, self._weights = short.terms, short._weights

    def dot(self, other: Factors | RankOne, space: SpaceLike) -> Array:
        self._shorten(space)
        other = other.among(self.terms)
        if other.terms is not self.terms:
            (A, B), (C, D) = self.parts(), other.parts()
            return space.backend.xp.sum((A @ C.T) * (B @ D.T))
        return space.backend.dot(self.weights, self.terms.gram() @ other.weights)

    def among(self, terms: Terms) -> Factors:
        """Return self. This lets `plus` and `dot` treat a `RankOne` in the same way."""
        return self

    def image(self, space: SpaceLike) -> Array:
        return space.operator.sample(*self.parts())

    def flat(self, space: SpaceLike) -> Array:
        raise TypeError("a low-rank matrix is never made dense during a run")

    def parts(self) -> tuple[Array, Array]:
        """Return L and R, with a row for each term, such that the matrix is Lᵀ R."""
        terms = self.terms
        k = min(room_for(terms.backend, terms.count), terms.U.shape[0])
        return self.weights[:k, None] * terms.U[:k, :], terms.V[:k, :]

    def sample(self, rows: Array, cols: Array) -> Array:
        """Return the matrix's entries at these positions."""
        return sample(self.terms.backend, *self.parts(), rows, cols)

    def singular_values(self) -> Array:
        """Return the singular values that are larger than rounding."""
        return self.compressed().weights

    def compressed(self) -> Factors:
        """Return the same matrix as its thin SVD, without terms that are rounding."""
        return from_svd(self.terms.backend, *self.svd())

    def svd(self) -> tuple[Array, Array, Array]:
        """Return U, s and Vᵀ with one column or more. Some of s may be rounding."""
        backend = self.terms.backend
        if not self.terms.count:
            m, n = self.terms.U.shape[1], self.terms.V.shape[1]
            return backend.zeros((m, 1)), backend.zeros(1), backend.zeros((1, n))
        (Q_left, R_left), (Q_right, R_right) = (backend.qr(M.T) for M in self.parts())
        U, s, Vt = backend.svd(R_left @ R_right.T)
        return Q_left @ U, s, Vt @ Q_right.T


def numerical_rank(backend: Backend, s: Array) -> int:
    """Count the descending singular values that exceed the largest one's rounding."""
    return int(backend.xp.count_nonzero(s > 2 * backend.eps * s[0]))


def from_svd(backend: Backend, U: Array, s: Array, Vt: Array) -> Factors:
    """Return an SVD as factors, without terms below the largest one's rounding."""
    k = numerical_rank(backend, s)
    return Factors(Terms(backend, U[:, :k].T, Vt[:k, :]), s[:k])


class RankOne:
    """w u vᵀ: an atom of the nuclear-norm ball."""

    def __init__(self, weight: float, u: Array, v: Array, key: object = None) -> None:
        self.weight, self.u, self.v = weight, u, v
        self._key = key or object()  # its multiples share it
        self._joined: Factors | None = None

    def among(self, terms: Terms) -> Factors:
        """Return this atom as weights on `terms`, to which it is appended if new."""
        if self._joined is None or self._joined.terms is not terms:
            backend, k = terms.backend, terms.append(self._key, self.u, self.v)
            weights = backend.set_at(backend.zeros(terms.U.shape[0]), k, self.weight)
            self._joined = Factors(terms, weights)
        return self._joined

    def plus(self, c: float, other: Any, space: SpaceLike) -> Any:
        if isinstance(other, Dense | SparsePlusLowRank):
            return _with_sparse_part(self, c, other, space)
        if isinstance(other, RankOne):
            other = other.among(no_terms(space.backend, *self.u.shape, *self.v.shape))
        return self.among(other.terms).plus(c, other, space)

    def singular_values(self) -> Array:
        return abs(self.weight) * (self.u @ self.u * (self.v @ self.v))[None] ** 0.5

    def scaled(self, c: float) -> RankOne:
        return RankOne(c * self.weight, self.u, self.v, self._key)

    def dot(self, other: Factors | RankOne, space: SpaceLike) -> Array:
        if isinstance(other, Factors):
            return other.dot(self, space)
        dot = space.backend.dot
        return self.weight * other.weight * dot(self.u, other.u) * dot(self.v, other.v)

    def image(self, space: SpaceLike) -> Array:
        take, pattern = space.backend.take, space.operator
        return take(self.weight * self.u, pattern.rows) * take(self.v, pattern.cols)

    def flat(self, space: SpaceLike) -> Array:
        outer = (self.weight * self.u)[:, None] * self.v[None, :]
        return space.backend.xp.reshape(outer, (-1,))

    def parts(self) -> tuple[Array, Array]:
        return self.weight * self.u[None, :], self.v[None, :]


class SparsePlusLowRank:
    """A gradient, which is held on the observed entries, plus a low-rank matrix."""

    def __init__(self, sparse: Dense, low_rank: Factors | RankOne) -> None:
        self.sparse, self.low_rank = sparse, low_rank

    def plus(self, c: float, other: Any, space: SpaceLike) -> SparsePlusLowRank:
        sparse, low_rank = split(other)
        return SparsePlusLowRank(
            self.sparse.plus(c, sparse, space) if sparse else self.sparse,
            self.low_rank.plus(c, low_rank, space) if low_rank else self.low_rank,
        )

    def scaled(self, c: float) -> SparsePlusLowRank:
        return SparsePlusLowRank(self.sparse.scaled(c), self.low_rank.scaled(c))

    def dot(self, other: Any, space: SpaceLike) -> Array:
        dot, (sparse, low_rank) = space.backend.dot, split(other)
        total = dot(self.sparse.array, other.image(space))
        if sparse:
            total = total + dot(self.low_rank.image(space), sparse.array)
        return total + self.low_rank.dot(low_rank, space) if low_rank else total

    def image(self, space: SpaceLike) -> Array:
        return self.sparse.array + self.low_rank.image(space)

    flat = Factors.flat


def _with_sparse_part(
    low_rank: Factors | RankOne, c: float, other: Any, space: SpaceLike
) -> SparsePlusLowRank:
    """Return low_rank + c · other, where `other` has a sparse part."""
    sparse, rest = split(other)
    assert sparse is not None
    low_rank = low_rank.plus(c, rest, space) if rest else low_rank
    return SparsePlusLowRank(sparse.scaled(c), low_rank)


def split(matrix: Any) -> tuple[Dense | None, Factors | RankOne | None]:
    """Return the part of some coordinates that is an array, and the part in factors."""
    if isinstance(matrix, SparsePlusLowRank):
        return matrix.sparse, matrix.low_rank
    return (matrix, None) if isinstance(matrix, Dense) else (None, matrix)
