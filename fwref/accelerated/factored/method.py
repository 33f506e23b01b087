"""The outer loop: change the rank, then optimize the factors."""

from itertools import count
from math import sqrt
from typing import NamedTuple

import numpy as np

from fwref.accelerated.factored.face import FactorSphere, Svd
from fwref.accelerated.factored.lbfgs import descend
from fwref.accelerated.safeguard import safeguarded
from fwref.algorithms import Step, Steps, StepSize
from fwref.backend import Array, Backend
from fwref.backend.pattern import Product
from fwref.domains import Oracle
from fwref.domains.capabilities import FactoredBall
from fwref.objectives import Evaluation, Function
from fwref.vectors import Vector, inner
from fwref.vectors.factors import numerical_rank, room_for
from fwref.vectors.lanczos import ritz_vectors, without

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
    """In each pass, add the atoms that lead downhill and drop the terms that fade."""
    ball, seeds = domain.offers(FactoredBall), count(1)
    update: _RankUpdate | None = None

    def improve(
        point: Evaluation, last: Step | None
    ) -> tuple[Evaluation, float] | None:
        nonlocal update
        if last is None:  # the start may be 0, which has no factors to improve
            return None
        settled = None if update is None else update.settled
        update, tol = _RankUpdate(f, point, ball, next(seeds), settled), delta * epsilon
        reached = update.improve(tol) if update.gap > tol else None
        return None if reached is None else (reached, update.gap)

    return safeguarded("factored", improve, f, domain, x, step_size, L, epsilon, delta)


def _lanczos_steps(wanted: int) -> int:
    """Return enough steps to tell this many top singular vectors from the rest."""
    return 24 + 2 * wanted


def _columns(backend: Backend, array: Array, chosen: np.ndarray, room: int) -> Array:
    """Take the chosen entries of the last axis, and fill it up to `room` with zeros.

    No shape depends on how many are chosen, so JAX reuses what it has compiled.
    """
    indices = np.zeros(room, np.int64)
    indices[: chosen.size] = chosen
    taken = backend.xp.take(
        array, backend.indices_from_host(indices), axis=array.ndim - 1
    )
    if room == chosen.size:
        return taken
    return taken * backend.from_host(np.arange(room) < chosen.size)


def _some_terms(backend: Backend, terms: Svd, chosen: np.ndarray) -> Svd:
    """Return the chosen terms, and spare ones if the library wants few shapes."""
    room = room_for(backend, chosen.size)
    return Svd(*(_columns(backend, part, chosen, room) for part in terms))


class _Candidates(NamedTuple):
    """The shorter factors of the terms that might join an X of this rank."""

    short: Array
    rank: int


def _search(
    backend: Backend,
    near: Array,
    far: Array,
    there: Product,
    back: Product,
    rank: int,
    seed: int,
) -> _Candidates:
    """Find G's top singular vectors outside the spans of X's factors.

    `near` is the factor on the shorter side, and `there` multiplies from that side.
    """
    dim, near, far = near.shape[0], near.T, far.T

    def gram(a: Array) -> Array:
        return without(back(without(there(a), far, backend)), near, backend)

    wanted = min(max(_FEWEST_NEW, rank // 2), _MOST_NEW)
    room = min(room_for(backend, wanted), _MOST_NEW)
    start = without(backend.random(dim, seed), near, backend)
    steps = _lanczos_steps(wanted), _lanczos_steps(room)
    short = ritz_vectors(gram, start, backend, *steps).T
    best = np.arange(min(wanted, dim - rank))
    room = min(room_for(backend, best.size), room)
    return _Candidates(_columns(backend, short, best, room), rank)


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
        settled: _Candidates | None,
    ) -> None:
        radius = ball.nuclear_radius()
        self._f, self._point, self._radius = f, point, radius
        space = self._space = point.x.space
        xp = space.backend.xp
        U, s, Vt = point.x.coordinates().svd()
        rank = numerical_rank(space.backend, s)
        self._own = U, _, V = _some_terms(
            space.backend, Svd(U, s, Vt.T), np.arange(rank)
        )
        # At the optimum these are also the gradient's top singular vectors.
        ball.expect(U, V)
        self._scale = float(xp.max(abs(point.gradient().flat()))) or 1.0
        self._G, self._Gt = space.operator.products(
            point.gradient().flat() / self._scale
        )
        is_wide = space.shape[0] <= space.shape[1]
        near, far, there, back = (
            (U, V, self._Gt, self._G) if is_wide else (V, U, self._G, self._Gt)
        )
        if settled is None or settled.rank != rank:
            settled = _search(space.backend, near, far, there, back, rank, seed)
        short = settled.short - near @ (near.T @ settled.short)
        images = there(xp.concat([near, short], axis=1))
        long = -images[:, near.shape[1] :]
        long = long - far @ (far.T @ long)
        sizes = xp.linalg.vector_norm(long, axis=0)
        long = long / xp.where(sizes > 0, sizes, 1.0)
        self._new = (short, long) if is_wide else (long, short)
        # The multiplier of the constraint. At the optimum, every term gains just this.
        self._multiplier = -inner(point.gradient(), point.x) / radius
        top, outside = space.backend.read(
            space.backend.eigvalsh(images.T @ images)[-1],
            xp.max(space.backend.padded(sizes, sizes.shape[0] + 1)),
        )
        self.gap = radius * (sqrt(max(top, 0.0)) * self._scale - self._multiplier)
        # The gap tells how far the singular values may still move. If the candidates
        # fall short by more than that, the next pass need not look for better ones.
        shortfall = radius * (self._multiplier - outside * self._scale)
        self.settled = settled if shortfall > self.gap else None
        self._observed = space.operator.products(xp.ones_like(point.gradient().flat()))
        self._curvature = 1 / point.gradient().flat().shape[0]

    def improve(self, tol: float) -> Evaluation | None:
        """Optimize the factors of a new rank, and return a point no higher."""
        backend, xp = self._space.backend, self._space.backend.xp
        own, new, multiplier = self._own, self._new, max(self._multiplier, 0.0)
        U, V = xp.concat([own.U, new[0]], axis=1), xp.concat([own.V, new[1]], axis=1)
        gains = -self._scale * xp.sum(U * self._G(V), axis=0)
        curvatures = self._curvature * xp.sum(U * U * self._observed[0](V * V), axis=0)
        # Newton's step on each term's own size tells whether it comes or goes.
        changes = (gains - multiplier) / xp.where(curvatures > 0, curvatures, xp.inf)
        sizes = backend.padded(own.s, U.shape[1])
        is_new = (sizes == 0) & (
            self._radius * (gains - multiplier) > max(tol, self.gap / 100) / 4
        )
        is_kept = (sizes > 0) & (sizes + changes > 0)
        # If the bold change of rank raises f, try again with small terms and no drops.
        for share in 1.0, 0.1:
            wanted = xp.where(is_new, share * changes, xp.where(is_kept, sizes, 0.0))
            kept = np.flatnonzero(backend.to_host(wanted > 0))
            if kept.size:
                reached = self._descend(
                    _some_terms(backend, Svd(U, wanted, V), kept), tol
                )
                if reached.value <= self._point.value + self._f.rounding:
                    return reached
            is_kept = sizes > 0
        return None

    def _descend(self, start: Svd, tol: float) -> Evaluation:
        """Run L-BFGS on factors that start from these terms."""
        backend, radius, multiplier = (
            self._space.backend,
            self._radius,
            self._multiplier,
        )
        total = float(backend.total(start.s))
        spare = max(radius - total, 0.0)
        # If the constraint does not bind, make sure that it can let go.
        if multiplier <= 0:
            spare = max(spare, 1e-6 * radius)
        root = backend.xp.sqrt(start.s * ((radius - spare) / total))
        U, V = start.U * root, start.V * root
        sphere = FactorSphere(self._f, self._space, root.shape[0], radius)
        multiplier = max(multiplier, self.gap / radius / 100)
        rows, cols = self._observed
        curvatures = (
            sphere.join(rows(V * V), cols(U * U)) * self._curvature + multiplier
        )
        # A gradient of this size in the factors is about so much of the gap.
        enough = max(self.gap / 100, tol / 10) / sqrt(2 * radius)

        def is_done(steps: int, size: float) -> bool:
            nonlocal enough
            # A small term adds more to the gap than its gradient shows. The last
            # passes would then end at once and crawl, so they must halve the gradient.
            if not steps and self.gap < 10 * tol:
                enough = min(enough, size / 2)
            return steps >= _MOST_STEPS or (steps >= _FEWEST_STEPS and size <= enough)

        z = sphere.join(U, V, sqrt(2 * spare))
        return descend(
            sphere.evaluate, z, 1 / curvatures, backend, self._f.rounding, is_done
        ).point
