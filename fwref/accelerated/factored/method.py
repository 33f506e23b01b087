"""The outer loop: change the rank, then optimize the factors."""

from itertools import count
from math import sqrt

from fwref.accelerated.factored.face import FactorSphere, Svd
from fwref.accelerated.factored.lbfgs import descend
from fwref.accelerated.safeguard import safeguarded
from fwref.algorithms import Step, Steps, StepSize
from fwref.backend import Array
from fwref.domains import Oracle
from fwref.domains.capabilities import FactoredBall
from fwref.objectives import Evaluation, Function
from fwref.vectors import Vector, inner
from fwref.vectors.lanczos import ritz_vectors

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
    radius, seeds = domain.offers(FactoredBall).nuclear_radius(), count(1)

    def improve(
        point: Evaluation, last: Step | None
    ) -> tuple[Evaluation, float] | None:
        if last is None:  # the start may be 0, which has no factors to improve
            return None
        update, tol = _RankUpdate(f, point, radius, next(seeds)), delta * epsilon
        reached = update.improve(tol) if update.gap > tol else None
        return None if reached is None else (reached, update.gap)

    return safeguarded("factored", improve, f, domain, x, step_size, L, epsilon, delta)


class _RankUpdate:
    """One pass from X: it estimates the gap, changes the rank, and fits the factors.

    It looks at the gradient G within X's own row and column spaces, and outside them.
    """

    def __init__(
        self, f: Function, point: Evaluation, radius: float, seed: int
    ) -> None:
        self._f, self._point, self._radius = f, point, radius
        space = self._space = point.x.space
        xp = space.backend.xp
        svd = point.x.coordinates().compressed()
        self._own = U, s, V = Svd(svd.terms.U.T, svd.weights, svd.terms.V.T)
        self._scale = float(xp.max(abs(point.gradient().flat()))) or 1.0
        self._G, self._Gt = space.operator.products(
            point.gradient().flat() / self._scale
        )
        wanted = min(max(_FEWEST_NEW, s.shape[0] // 2), _MOST_NEW)
        self._new = self._outside(U, V, wanted, seed)
        # The multiplier of the constraint. At the optimum, every term gains just this.
        self._multiplier = -inner(point.gradient(), point.x) / radius
        is_wide = space.shape[0] <= space.shape[1]
        short = xp.concat([U, self._new.U] if is_wide else [V, self._new.V], axis=1)
        images = (self._Gt if is_wide else self._G)(short)
        top = sqrt(max(float(space.backend.eigvalsh(images.T @ images)[-1]), 0.0))
        self.gap = radius * (top * self._scale - self._multiplier)
        self._observed = space.operator.products(xp.ones_like(point.gradient().flat()))
        self._curvature = 1 / point.gradient().flat().shape[0]

    def _outside(self, U: Array, V: Array, wanted: int, seed: int) -> Svd:
        """Return the top singular triples of −G, orthogonal to the columns of U, V."""
        backend, (m, n) = self._space.backend, self._space.shape
        near, far, there, back = (
            (U, V, self._Gt, self._G) if m <= n else (V, U, self._G, self._Gt)
        )

        def across(a: Array) -> Array:
            b = there(a - near @ (near.T @ a))
            return b - far @ (far.T @ b)

        def gram(a: Array) -> Array:
            a = back(across(a))
            return a - near @ (near.T @ a)

        start = backend.random(min(m, n), seed)
        start = start - near @ (near.T @ start)
        short = ritz_vectors(gram, start, backend, 24 + 2 * wanted).T
        short = short[:, : max(min(wanted, min(m, n) - U.shape[1]), 0)]
        short = short - near @ (near.T @ short)
        long = -across(short)
        sizes = backend.xp.linalg.vector_norm(long, axis=0)
        long = long / backend.xp.where(sizes > 0, sizes, 1.0)
        gains = sizes * self._scale
        return Svd(short, gains, long) if m <= n else Svd(long, gains, short)

    def improve(self, tol: float) -> Evaluation | None:
        """Optimize the factors of a new rank, and return a point no higher."""
        backend, xp = self._space.backend, self._space.backend.xp
        own, new, multiplier = self._own, self._new, max(self._multiplier, 0.0)
        U, V = xp.concat([own.U, new.U], axis=1), xp.concat([own.V, new.V], axis=1)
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
            kept = backend.indices_from_host(backend.to_host(wanted > 0).nonzero()[0])
            if kept.shape[0]:
                terms = (
                    xp.take(part, kept, axis=part.ndim - 1) for part in (U, wanted, V)
                )
                reached = self._descend(Svd(*terms), tol)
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
        if (
            multiplier <= 0
        ):  # the constraint does not bind, so make sure that it can let go
            spare = max(spare, 1e-6 * radius)
        root = backend.xp.sqrt(start.s * ((radius - spare) / total))
        U, V = start.U * root, start.V * root
        sphere = FactorSphere(self._f, self._space, root.shape[0])
        multiplier = max(multiplier, self.gap / radius / 100)
        rows, cols = self._observed
        curvatures = (
            sphere.join(rows(V * V), cols(U * U), 0.0) * self._curvature + multiplier
        )
        # A gradient of this size in the factors is about so much of the gap.
        enough = max(self.gap / 100, tol / 10) / sqrt(2 * radius)

        def is_done(steps: int, size: float) -> bool:
            return steps >= _MOST_STEPS or (steps >= _FEWEST_STEPS and size <= enough)

        z = sphere.join(U, V, sqrt(2 * spare))
        return descend(
            sphere.evaluate, z, 1 / curvatures, backend, self._f.rounding, is_done
        ).point
