"""The outer loop: change the rank, then optimize the factors."""

from itertools import count
from math import sqrt
from typing import NamedTuple

import numpy as np

from fwref.algorithms.interface import Step, Steps, StepSize
from fwref.engine.accelerated.factored.face import FactorSphere, Svd
from fwref.engine.accelerated.factored.lbfgs import descend
from fwref.engine.accelerated.safeguard import safeguarded
from fwref.engine.backend import Array, Backend
from fwref.engine.backend.pattern import Product
from fwref.engine.domains import Oracle
from fwref.engine.domains.capabilities import FactoredBall
from fwref.engine.objectives import Evaluation, Function
from fwref.engine.vectors import Vector, inner
from fwref.engine.vectors.factors import numerical_rank, room_for
from fwref.engine.vectors.lanczos import ritz_vectors, without

# L-BFGS steps in a pass. A few repay the pass's SVD; after many, the rank is outdated.
_FEWEST_STEPS, _MOST_STEPS = 4, 60
# A pass may add half as many terms as X has, within these limits on Lanczos' work.
_FEWEST_NEW, _MOST_NEW = 2, 24


def factored(
    f: Function,
    domain: Oracle,
    x: Vector,
    step_size: StepSize,
    L: float,
    epsilon: float,
    delta: float,
) -> Steps:
    """In each pass, add and drop rank-one terms, and then optimize the factors."""
    ball, seeds, tol = domain.offers(FactoredBall), count(1), delta * epsilon
    update: _RankUpdate | None = None

    def improve(
        point: Evaluation, fw_step: Step | None
    ) -> tuple[Evaluation, float] | None:
        nonlocal update
        if fw_step is None:  # the start may be 0, which has no factors to improve
            return None
        candidates = None if update is None else update.reusable_candidates
        update = _RankUpdate(f, point, ball, next(seeds), candidates)
        reached = update.improve(tol) if update.gap > tol else None
        return None if reached is None else (reached, update.gap)

    return safeguarded("factored", improve, f, domain, x, step_size, L, epsilon, delta)


def _lanczos_steps(wanted: int) -> int:
    """Return enough steps to tell this many top singular vectors from the rest."""
    return 24 + 2 * wanted


def _columns(backend: Backend, array: Array, chosen: np.ndarray, width: int) -> Array:
    """Take the chosen entries of the last axis, and fill it up to `width` with zeros.

    No shape depends on how many are chosen, so JAX reuses what it has compiled.
    """
    indices = np.zeros(width, np.int64)
    indices[: chosen.size] = chosen
    taken = backend.xp.take(
        array, backend.indices_from_host(indices), axis=array.ndim - 1
    )
    if width == chosen.size:
        return taken
    return taken * backend.from_host(np.arange(width) < chosen.size)


def _some_terms(backend: Backend, terms: Svd, chosen: np.ndarray) -> Svd:
    """Return the chosen SVD terms, padded with zero terms if the backend wants that."""
    width = room_for(backend, chosen.size)
    return Svd(*(_columns(backend, part, chosen, width) for part in terms))


class _Candidates(NamedTuple):
    """The shorter factors of the terms that might join an X of this rank."""

    short: Array
    rank: int


def _find_candidates(
    backend: Backend,
    short_factor: Array,
    long_factor: Array,
    to_long: Product,
    to_short: Product,
    rank: int,
    seed: int,
) -> _Candidates:
    """Find the gradient's top singular vectors outside the spans of X's factors.

    `short_factor` and `long_factor` are X's singular vectors on its shorter and longer
    side. `to_long` multiplies a vector of the shorter side by the gradient, and
    `to_short` is its transpose.
    """
    dim, short_rows, long_rows = short_factor.shape[0], short_factor.T, long_factor.T

    def gram(a: Array) -> Array:
        image = without(to_long(a), long_rows, backend)
        return without(to_short(image), short_rows, backend)

    wanted = min(max(_FEWEST_NEW, rank // 2), _MOST_NEW)
    width = min(room_for(backend, wanted), _MOST_NEW)
    start = without(backend.random(dim, seed), short_rows, backend)
    steps = _lanczos_steps(wanted), _lanczos_steps(width)
    short = ritz_vectors(gram, start, backend, *steps).T
    best = np.arange(min(wanted, dim - rank))
    width = min(room_for(backend, best.size), width)
    return _Candidates(_columns(backend, short, best, width), rank)


class _RankUpdate:
    """One pass from X: it estimates the gap, changes the rank, and fits the factors.

    It looks at the gradient G within X's own row and column spaces, and outside them.
    """

    def __init__(
        self,
        f: Function,
        point: Evaluation,
        ball: FactoredBall,
        seed: int,
        candidates: _Candidates | None,
    ) -> None:
        """Estimate the gap at `point`, and find rank-one terms that might join X.

        `candidates` from the last pass are reused if X still has the same rank.
        """
        radius = ball.nuclear_radius()
        self._f, self._point, self._radius = f, point, radius
        space = self._space = point.x.space
        xp = space.backend.xp
        U, s, Vt = point.x.coordinates().svd()
        rank = numerical_rank(space.backend, s)
        self._terms = U, _, V = _some_terms(
            space.backend, Svd(U, s, Vt.T), np.arange(rank)
        )
        self._scale = float(xp.max(abs(point.gradient().flat()))) or 1.0
        self._G, self._Gt = space.operator.products(
            point.gradient().flat() / self._scale
        )
        is_wide = space.shape[0] <= space.shape[1]
        short_factor, long_factor, to_long, to_short = (
            (U, V, self._Gt, self._G) if is_wide else (V, U, self._G, self._Gt)
        )
        if candidates is None or candidates.rank != rank:
            candidates = _find_candidates(
                space.backend, short_factor, long_factor, to_long, to_short, rank, seed
            )
        short = candidates.short - short_factor @ (short_factor.T @ candidates.short)
        images = to_long(xp.concat([short_factor, short], axis=1))
        long = -images[:, short_factor.shape[1] :]
        long = long - long_factor @ (long_factor.T @ long)
        norms = xp.linalg.vector_norm(long, axis=0)
        long = long / xp.where(norms > 0, norms, 1.0)
        self._new_factors = (short, long) if is_wide else (long, short)
        # The Lagrange multiplier. At the optimum, it is −uᵀG v for each term u vᵀ of X.
        self._multiplier = -inner(point.gradient(), point.x) / radius
        top_squared, best_outside = space.backend.read(
            space.backend.eigvalsh(images.T @ images)[-1],
            xp.max(space.backend.padded(norms, norms.shape[0] + 1)),
        )
        self.gap = radius * (
            sqrt(max(top_squared, 0.0)) * self._scale - self._multiplier
        )
        # The gap tells how far the singular values may still move. If the candidates
        # fall short by more than that, the next pass need not look for better ones.
        shortfall = radius * (self._multiplier - best_outside * self._scale)
        self.reusable_candidates = candidates if shortfall > self.gap else None
        mask = xp.ones_like(point.gradient().flat())  # 1 at each observed entry
        self._mask_products = space.operator.products(mask)
        self._curvature = 1 / point.gradient().flat().shape[0]

    def improve(self, tol: float) -> Evaluation | None:
        """Add and drop terms, and optimize the factors. Return None if f would rise."""
        backend, xp = self._space.backend, self._space.backend.xp
        terms, (new_U, new_V) = self._terms, self._new_factors
        multiplier, (mask_times, _) = max(self._multiplier, 0.0), self._mask_products
        U, V = xp.concat([terms.U, new_U], axis=1), xp.concat([terms.V, new_V], axis=1)
        # f's rate of decrease, and its curvature, in the size of each term u vᵀ.
        gains = -self._scale * xp.sum(U * self._G(V), axis=0)
        curvatures = self._curvature * xp.sum(U * U * mask_times(V * V), axis=0)
        # Newton's step on each term's own size tells whether it comes or goes.
        changes = (gains - multiplier) / xp.where(curvatures > 0, curvatures, xp.inf)
        sizes = backend.padded(terms.s, U.shape[1])
        # A term must promise a fair part of tol, or of a hundredth of the gap.
        is_new = (sizes == 0) & (
            self._radius * (gains - multiplier) > max(tol, self.gap / 100) / 4
        )
        is_kept = (sizes > 0) & (sizes + changes > 0)
        # If the bold change of rank raises f, try again with small terms and no drops.
        for share in 1.0, 0.1:
            new_sizes = xp.where(is_new, share * changes, xp.where(is_kept, sizes, 0.0))
            kept = np.flatnonzero(backend.to_host(new_sizes > 0))
            if kept.size:
                reached = self._descend(
                    _some_terms(backend, Svd(U, new_sizes, V), kept), tol
                )
                if reached.value <= self._point.value + self._f.rounding:
                    return reached
            is_kept = sizes > 0
        return None

    def _descend(self, start: Svd, tol: float) -> Evaluation:
        """Run L-BFGS on factors that start from these terms."""
        backend = self._space.backend
        radius, multiplier = self._radius, self._multiplier
        total = float(backend.total(start.s))
        slack = max(radius - total, 0.0)
        # If the constraint does not bind, a positive slack lets X leave the boundary.
        if multiplier <= 0:
            slack = max(slack, 1e-6 * radius)
        sqrt_sizes = backend.xp.sqrt(start.s * ((radius - slack) / total))
        U, V = start.U * sqrt_sizes, start.V * sqrt_sizes
        sphere = FactorSphere(self._f, self._space, sqrt_sizes.shape[0], radius)
        # A small positive multiplier keeps the preconditioner finite.
        multiplier = max(multiplier, self.gap / radius / 100)
        rows, cols = self._mask_products
        curvatures = (
            sphere.join(rows(V * V), cols(U * U)) * self._curvature + multiplier
        )
        # A gradient of norm 1 in the factors corresponds to a gap of about √(2 radius).
        norm_tol = max(self.gap / 100, tol / 10) / sqrt(2 * radius)

        def is_done(steps: int, norm: float) -> bool:
            nonlocal norm_tol
            # A small term adds more to the gap than its gradient shows. The last
            # passes would then end at once and crawl, so they must halve the gradient.
            if not steps and self.gap < 10 * tol:
                norm_tol = min(norm_tol, norm / 2)
            return steps >= _MOST_STEPS or (steps >= _FEWEST_STEPS and norm <= norm_tol)

        z = sphere.join(U, V, sqrt(2 * slack))
        return descend(
            sphere.evaluate, z, 1 / curvatures, backend, self._f.rounding, is_done
        ).point
