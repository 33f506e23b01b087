"""The sets that bound singular values or eigenvalues."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from math import isqrt, log, pi, sqrt

import numpy as np
from array_api_compat import array_namespace

from .formulas import Formula, at_atom, largest
from .verify import EPS, Array, Bound, columns, dot

# Up to this side, the eigenvalues of a sparse gradient take about a second.
LARGEST_DENSE = 2000
# The probability, over its random start, that one Lanczos bound is too low.
RISK = 5e-10
# The rounding of a computed eigenvalue or singular vector, in units of ε.
_ULPS = 4
_MOST_STEPS = 600  # each keeps a vector of the smaller side


@dataclass
class Fantope(Formula):
    """The symmetric matrices with eigenvalues in [0, cap] that sum to k · cap."""

    k: int
    cap: float

    def violation(self, x: Array) -> Array:
        xp, X = array_namespace(x), self._square(x / self.cap)
        skew, S = xp.max(abs(X - X.mT), axis=(1, 2)), (X + X.mT) / 2
        outside = xp.maximum(skew, abs(xp.linalg.trace(X) - self.k))
        # With a trace of 1, no eigenvalue is above 1 unless another is below 0.
        if self.k > 1 or not _is_semidefinite(S):
            w = xp.linalg.eigvalsh(S)
            outside = xp.maximum(outside, xp.max(xp.maximum(-w, w - 1), axis=1))
        return outside / self.k

    def bound(self, G: Array, x: Array) -> Bound:
        """The best atom spans the eigenvectors of the k least eigenvalues (Ky Fan)."""
        xp, M = array_namespace(x), self._square(G / largest(G))
        values, vectors = xp.linalg.eigh((M + M.mT) / 2)
        U = vectors[:, :, : self.k]
        s = self.cap * xp.reshape(U @ U.mT, x.shape)
        # Each eigenvalue is off by the rounding of the largest.
        size = (largest(G) * xp.max(abs(values), axis=1, keepdims=True))[:, 0]
        return Bound(dot(G, x - s), _ULPS * EPS * self.k**0.5 * self.cap * size, s)

    def _square(self, a: Array) -> Array:
        return array_namespace(a).reshape(a, (-1, *2 * [isqrt(a.shape[1])]))


@dataclass
class NuclearBall(Formula):
    """The singular values of a dense matrix of this shape sum to at most radius."""

    shape: tuple[int, ...]
    radius: float

    def violation(self, x: Array) -> Array:
        xp = array_namespace(x)
        X = xp.reshape(x / self.radius, (-1, *self.shape))
        return xp.sum(xp.linalg.svdvals(X), axis=1) - 1

    def bound(self, G: Array, x: Array) -> Bound:
        """The best atom is −radius u vᵀ, for the top singular vectors u and v."""
        xp, is_wide = array_namespace(x), self.shape[0] <= self.shape[1]
        M = xp.reshape(G / largest(G), (-1, *self.shape))
        M = M if is_wide else M.mT
        u = xp.linalg.eigh(M @ M.mT)[1][:, :, -1:]
        v = u.mT @ M
        norm = xp.linalg.vector_norm(v, axis=2, keepdims=True)
        s = u * v * (-self.radius / xp.where(norm > 0, norm, 1.0))
        return at_atom(G, x, xp.reshape(s if is_wide else s.mT, x.shape), _ULPS)


@dataclass
class Completion:
    """The nuclear-norm ball, seen at the observed entries of X = leftᵀ right.

    It works in NumPy, on one problem. Its point is `entries`, and G is 0 elsewhere.
    `sparse` makes a SciPy matrix with given values at the observed positions.
    """

    left: np.ndarray
    right: np.ndarray
    rows: np.ndarray
    cols: np.ndarray
    sparse: Callable[[np.ndarray], Array]
    radius: float
    accuracy: float  # by how much the gap may be too high

    @property
    def basis(self) -> str:
        side = min(self.left.shape[1], self.right.shape[1])
        return "formula" if side <= LARGEST_DENSE else "lanczos"

    def entries(self) -> Array:
        """Return the observed entries of X, in chunks that stay in the cache."""
        U, V = self.left.T.copy(), self.right.T.copy()
        count = 1 + self.rows.size * len(self.left) // 2**17
        chunks = np.array_split(np.stack([self.rows, self.cols]), count, axis=1)
        return np.concatenate([dot(U[i], V[j]) for i, j in chunks])[None]

    def violation(self, x: Array) -> Array:
        return np.array([factored_violation(self.left, self.right, self.radius)])

    def bound(self, G: Array, x: Array) -> Bound:
        """Use m = −radius σ, where σ² bounds the eigenvalues of G Gᵀ."""
        at_x, scale = dot(G, x), float(largest(G)[0, 0])
        M, unit = self.sparse(G[0] / scale), self.radius * scale
        M, factor = (M, self.left) if M.shape[0] <= M.shape[1] else (M.T, self.right)
        if self.basis == "formula":
            # Beyond a twentieth of the entries, a dense product is the faster.
            M = M.toarray() if 20 * G.size > M.shape[0] * M.shape[1] else M
            gram = M @ M.T if isinstance(M, np.ndarray) else (M @ M.T).toarray()
            top = np.linalg.eigvalsh(gram)[-1]
        else:

            def slack(square: float) -> float:
                """Return by how much σ² may be too high, for a gap that is as good."""
                wanted = max(self.accuracy, 1e-4 * (at_x[0] + unit * sqrt(square)))
                return max(2 * sqrt(square) * wanted / unit, EPS * square)

            seed = int.from_bytes(hashlib.sha256(x.tobytes() + G.tobytes()).digest())
            M_T, span = M.T, np.linalg.qr(factor.T)[0]
            top = top_eigenvalue(lambda v: M @ (M_T @ v), span, slack, seed)
        m = -unit * sqrt(max(top, 0.0))
        return Bound(at_x - m, _ULPS * EPS * abs(m), 0 * x)


def _is_semidefinite(S: Array) -> bool:
    """Try Cholesky's method, which is several times as fast as finding eigenvalues."""
    xp, i = array_namespace(S), columns(S)
    lifted = xp.where(i == i[:, None], S + _ULPS * EPS, S)
    try:
        return bool(xp.all(xp.isfinite(xp.linalg.cholesky(lifted))))
    except (ValueError, RuntimeError):  # some libraries raise, and others give NaN
        return False


def factored_violation(left: Array, right: Array, radius: float) -> float:
    """Return ‖leftᵀ right‖_* / radius − 1, or a bound on that if it is at most 0."""
    left = left / radius
    total = np.sqrt(dot(left, left)) @ np.sqrt(dot(right, right))
    if total > 1 + _ULPS * EPS:  # the triangle inequality does not settle it
        R, S = (np.linalg.qr(factor.T)[1] for factor in (left, right))
        total = np.linalg.svdvals(R @ S.T).sum()
    return float(total) - 1


def top_eigenvalue(
    times: Callable[[Array], Array],
    span: Array,
    slack: Callable[[float], float],
    seed: int,
) -> float:
    """Bound the eigenvalues of a positive semidefinite M, to within `slack` if it can.

    Near an optimum, the top eigenvalues form a cluster that Lanczos' method is slow to
    resolve. The orthonormal columns `span` are a witness of where their vectors lie. In
    a basis of some of those and the rest, M is [[T, Bᵀ], [B, C]], and only C is left.
    """
    images = times(span)
    values, rotation = np.linalg.eigh(span.T @ images)
    span, images = span @ rotation, images @ rotation
    t, residuals = values.max(initial=0), images - span * values
    # A residual r adds r² / (t − c), which is little if c is a thousandth below t.
    is_kept = dot(residuals.T, residuals.T) <= slack(t) * t / 1000
    rng, found = np.random.default_rng(seed), np.inf
    if is_kept.any():
        Q, t = span[:, is_kept], values[is_kept].max()
        b = np.linalg.norm(residuals[:, is_kept])

        def joined(c: float) -> float:
            return float((t + c) / 2 + np.hypot((t - c) / 2, b))

        def outside(v: Array) -> Array:
            image = times(v - Q @ (v @ Q))
            return image - Q @ (image @ Q)

        low, found = _lanczos(outside, rng.standard_normal(len(span)), joined, slack)
        if found <= max(low, t) + slack(t):
            return found
    return min(found, _lanczos(times, rng.standard_normal(len(span)), float, slack)[1])


def _lanczos(
    times: Callable[[Array], Array],
    start: Array,
    joined: Callable[[float], float],
    slack: Callable[[float], float],
) -> tuple[float, float]:
    """Return a lower bound on the top eigenvalue λ, and `joined` of an upper bound.

    The next Lanczos vector is p(M) v / Π β, for the unit start v and p(t) = Π (t − θ)
    over the Ritz values θ. It has norm 1. So p(λ) ≤ Π β / δ, unless v's component along
    the top eigenvector is below δ, which has a probability of at most δ √(2n / π).
    """
    n, alphas, betas = start.size, [], []
    V = np.empty((min(n, _MOST_STEPS) + 1, n))
    V[0], log_delta = start / np.linalg.norm(start), log(RISK / sqrt(2 * n / pi))
    for k in range(1, len(V)):
        w = times(V[k - 1])
        alphas.append(V[k - 1] @ w)
        for _ in range(2):  # one pass of Gram-Schmidt leaves rounding behind
            w = w - (V[:k] @ w) @ V[:k]
        betas.append(np.linalg.norm(w))
        is_last = k + 1 == len(V) or betas[-1] <= EPS**1.5 * max(alphas)
        if is_last or k % max(8, k // 64 * 16) == 0:
            theta = np.linalg.eigvalsh(np.diag(alphas) + np.diag(betas[:-1], -1))
            # p grows beyond θ[-1], so λ lies below any trial where p is too large.
            above = abs(theta[-1]) * 2 ** np.arange(-52, 64, 0.25)
            with np.errstate(divide="ignore"):
                log_p = np.log(theta[-1] - theta + above[:, None]).sum(axis=1)
                is_above = log_p >= np.log(betas).sum() - log_delta
            upper = theta[-1] + above[is_above].min(initial=np.inf)
            low, high = joined(theta[-1]), joined(upper)
            if is_last or high - low <= slack(max(low, 0.0)) / 2:
                break
        V[k] = w / betas[-1]
    return theta[-1], high
