"""The sets that need a witness. Each takes one flat point, and goes in `RowByRow`."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from math import inf, nan

import numpy as np
from array_api_compat import array_namespace

from .verify import Array, Bound, dot

# ⟨G, x⟩ and a dual bound cancel, so duals may come in NumPy's widest float.
_WIDE = np.longdouble
_WIDE_ROUNDING = 2 * float(np.finfo(_WIDE).eps)
# It maps costs to a vertex and dual variables. Neither is trusted.
DualSolver = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
# What an LP solver's rounding leaves of a reduced cost, relative to its terms. Those
# count up to `_MOST_CANCELLED` times the largest cost.
DUAL_RTOL, _MOST_CANCELLED = 1e-11, 1e4
# Propagation finds the magnitude of a bound in fewer rounds than these. Each bound is
# loosened by this share of its row's terms, to stay a true one despite rounding.
_PROPAGATION_ROUNDS, _LOOSENING = 30, 1e-5


@dataclass
class Transport:
    """X ≥ 0 with row sums a and column sums b, which have a relative error `slack`."""

    a: np.ndarray
    b: np.ndarray
    slack: float
    solver: DualSolver
    basis = "dual"

    def violation(self, x: Array) -> float:
        X = x.reshape(self.a.size, self.b.size)
        errors = abs(X.sum(axis=1) - self.a), abs(X.sum(axis=0) - self.b), -x
        return max(map(np.max, errors)) / max(self.a.max(), self.b.max()) - self.slack

    def bound(self, G: Array, x: Array) -> Bound:
        """Use m = a·u + b·v with vⱼ = minᵢ (Gᵢⱼ − uᵢ), which holds for every u."""
        plan, u = self.solver(G)
        a, u = self.a[self.a > 0], u[self.a > 0]
        v = (G.reshape(self.a.size, -1)[self.a > 0] - u[:, None]).min(axis=0)
        size = abs(G) @ abs(x) + a @ abs(u) + self.b @ abs(v)
        gap = (G.astype(v.dtype) * x).sum() - (a * u).sum() - (self.b * v).sum()
        return Bound(float(gap), float(2 * np.finfo(v.dtype).eps * size), plan)


@dataclass
class Polytope:
    """A x ≤ b, or = b where `is_equality`, within the bounds `lower` and `upper`.

    `slack` is the relative error of the data.
    """

    A: Array  # a SciPy sparse matrix
    b: np.ndarray
    is_equality: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    slack: float
    solver: DualSolver
    basis = "dual"

    @cached_property
    def _implied(self) -> tuple[np.ndarray, np.ndarray]:
        return implied_bounds(self.A, self.b, self.is_equality, self.lower, self.upper)

    def violation(self, x: Array) -> float:
        """Relate each excess to its terms, in which an entry counts with its range."""
        residual, magnitudes = self.A @ x - self.b, abs(self.A)
        rows = np.where(self.is_equality, abs(residual), residual)
        excess = np.append(rows, np.maximum(self.lower - x, x - self.upper))
        if not (is_outside := excess > 0).any():
            return 0.0
        # A range far beyond x and b is only there to make the set bounded.
        ranges, entries = np.maximum(*map(abs, self._implied)), magnitudes.tocoo()
        by_b = np.minimum(abs(self.b[entries.row]) / entries.data, ranges[entries.col])
        extent = max(abs(x).max(), by_b.max(initial=0))
        # A variable that is held at 0 still inherits the rounding of the others.
        sizes = np.clip(ranges, 1e-4 * extent, extent)
        terms = np.append(magnitudes @ sizes + abs(self.b), sizes)
        return (excess[is_outside] / terms[is_outside]).max() - self.slack

    def bound(self, G: Array, x: Array) -> Bound:
        """Use m = b·y + min (G − Aᵀy)·s over the bounds, for y ≤ 0 on inequalities."""
        (vertex, y), (lower, upper) = self.solver(G), self._implied
        y = np.where(self.is_equality, y, np.minimum(y, 0)).astype(_WIDE)
        reduced, terms = G - self.A.T @ y, abs(G) + abs(self.A).T @ abs(y)
        corner = np.where(reduced > 0, lower, upper)
        # A reduced cost that is only rounding is not followed to its bound.
        rounding = np.minimum(terms, _MOST_CANCELLED * abs(G).max())
        is_open = np.isinf(corner)
        if (abs(reduced) > DUAL_RTOL * rounding)[is_open].any():
            return Bound(inf, 0.0, vertex)
        is_open |= abs(reduced) <= _WIDE_ROUNDING * rounding
        reach = abs(x) + abs(vertex)
        corner = np.where(is_open, x - np.sign(reduced) * reach, corner)
        gap = (G.astype(_WIDE) * x).sum() - self.b @ y - reduced @ corner
        size = abs(G) @ abs(x) + abs(self.b) @ abs(y) + terms @ abs(corner)
        return Bound(float(gap), float(_WIDE_ROUNDING * size), vertex)


def implied_bounds(
    A: Array, b: Array, is_equality: Array, lower: Array, upper: Array
) -> tuple[np.ndarray, np.ndarray]:
    """Return a polytope's bounds on x, tightened by propagation through its rows.

    In a row Σ aⱼ xⱼ ≤ b, each term is at most b minus the smallest values of the other
    terms. An equality counts as two such rows.
    """
    entries, m, given = A.tocoo(), b.size, (lower, upper)
    again = is_equality[entries.row]
    row = np.append(entries.row, entries.row[again] + m)
    col = np.append(entries.col, entries.col[again])
    a, b = np.append(entries.data, -entries.data[again]), np.append(b, -b)
    lower, upper = lower.copy(), upper.copy()
    for _ in range(_PROPAGATION_ROUNDS):
        least = a * np.where(a > 0, lower[col], upper[col])
        is_infinite, widths = np.isinf(least), upper - lower
        least[is_infinite], finite = 0, np.isfinite([lower, upper]).sum()
        total, size, infinite = (
            np.bincount(row, w, 2 * m) for w in (least, abs(least), is_infinite)
        )
        limits = ((b - total + _LOOSENING * (size + abs(b)))[row] + least) / a
        is_known = infinite[row] == is_infinite  # all other terms are finite
        np.minimum.at(upper, col[is_known & (a > 0)], limits[is_known & (a > 0)])
        np.maximum.at(lower, col[is_known & (a < 0)], limits[is_known & (a < 0)])
        if (lower > upper).any():  # it is empty, or nearly so
            return given
        is_tighter = (upper - lower < widths / 2).any()
        if not is_tighter and np.isfinite([lower, upper]).sum() == finite:
            break
    return lower, upper


@dataclass
class ConvexHull:
    """The hull of the rows of `atoms`. The witness gives weights that rebuild x."""

    atoms: np.ndarray
    weights: Callable[[np.ndarray], np.ndarray]
    basis = "formula"

    def violation(self, x: Array) -> float:
        weights = abs(self.weights(x))
        error = abs(weights @ (self.atoms - x)).max() / weights.sum()
        return error / (abs(self.atoms).max() or 1.0)

    def bound(self, G: Array, x: Array) -> Bound:
        best = ((self.atoms - x) @ G).argmin()
        return Bound(G @ (x - self.atoms[best]), 0.0, self.atoms[best])


@dataclass
class Lmo:
    """A user's set. Its LMO is taken on trust, to find the share δ of the gap.

    Without `contains`, the witness `mixture` gives weights and atoms that rebuild x.
    """

    lmo: Callable[[Array], Array]
    delta: float
    contains: Callable[[Array], bool] | None = None
    mixture: Callable[[], Iterable[tuple[float, Array]]] | None = None
    basis = "lmo"

    def violation(self, x: Array) -> float:
        if self.contains is not None:
            return 0.0 if self.contains(x) else inf
        if self.mixture is None:
            return nan
        xp, offset, sizes, total = array_namespace(x), 0 * x, 0 * x, 0.0
        for weight, atom in self.mixture():
            offset, total = offset + abs(weight) * (atom - x), total + abs(weight)
            sizes = xp.maximum(sizes, abs(atom))
        size = total * float(xp.max(xp.maximum(sizes, abs(x))))
        return float(xp.max(abs(offset))) / (size or 1.0) if total else inf

    def bound(self, G: Array, x: Array) -> Bound:
        s = self.lmo(G)
        return Bound(float(dot(G, x - s)) / self.delta, 0.0, s)
