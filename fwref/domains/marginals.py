"""Give a matrix prescribed row and column sums, by adding uᵢ + vⱼ to its entries.

The projection of Z onto the transport plans is max(Z + u1ᵀ + 1vᵀ, 0), and Sinkhorn's
scaling of exp(Z) is exp(Z + u1ᵀ + 1vᵀ). In both, u and v minimize a convex dual whose
gradient is the error of the sums. A damped Newton method finds them, and for a Z far
away an interior-point method.
"""

from collections.abc import Callable
from functools import cache, cached_property
from math import inf

from fwref.backend import Array, Backend
from fwref.deadline import seconds_left
from fwref.domains.projections import NotProjected, ProjectedPoint

# Newton's method takes 2 to 20 steps. If it needs more, the problem is nearly a linear
# program, on which an interior-point method takes a few dozen whatever the distance.
_MOST_NEWTON_STEPS, _MOST_SCALING_STEPS, _MOST_INTERIOR_STEPS = 25, 100, 100
_MOST_TRIALS = 30
# Sinkhorn's sweeps are cheap and never overshoot, so some come before Newton's steps.
_SWEEPS = 5
# Maps Z + u1ᵀ + 1vᵀ to the plan, and to the derivative of each entry.
Link = Callable[[Array], tuple[Array, Array]]


class MarginalSystem:
    """Solves (P ∘ (u1ᵀ + 1vᵀ)) 1 = r and its transpose = c, with damping, for P ≥ 0."""

    def __init__(self, P: Array, damping: Array, backend: Backend) -> None:
        xp = self._xp = backend.xp
        m = P.shape[0]
        self._rows = xp.sum(P, axis=1) + damping[:m]
        self._scaled = P / self._rows[:, None]
        # Eliminating u leaves the Schur complement, a system in v alone.
        eye = backend.identity(P.shape[1])
        links = (P.T @ self._scaled) * (1 - eye)
        # Its diagonal is taken as a sum, since the usual difference would cancel.
        diagonal = xp.sum(links, axis=0) + damping[m:] + damping[:m] @ self._scaled
        self._schur = eye * diagonal - links

    def solve(self, r: Array, c: Array) -> tuple[Array, Array]:
        """Return u and v."""
        v = self._xp.linalg.solve(self._schur, c - r @ self._scaled)
        return r / self._rows - self._scaled @ v, v

    def solve_again(self, r: Array, c: Array) -> tuple[Array, Array]:
        """Return u and v for each row of r and c, from an inverse that is kept."""
        v = (c - r @ self._scaled) @ self._inverse
        return r / self._rows - v @ self._scaled.T, v

    @cached_property
    def _inverse(self) -> Array:
        return self._xp.linalg.inv(self._schur)


class Marginals:
    """Positive row sums a and column sums b, on the device. a is no shorter than b."""

    def __init__(self, a: Array, b: Array, backend: Backend) -> None:
        self._a, self._b, self._backend, self._xp = a, b, backend, backend.xp
        masses = backend.xp.concat([a, b])
        self._largest = float(backend.xp.max(masses))
        # A mass far below the rounding of the others is solved for as a larger one.
        self._masses = backend.clip(masses, backend.eps * self._largest / 1024, inf)
        # The support of the last projection, from which the next one starts.
        self._support: Array = None
        # The sums always fix u and v only up to a constant, so some damping must stay.
        self._least_damping = backend.eps**0.7

    def project(self, Z: Array) -> ProjectedPoint:
        """Return the plan nearest to Z, or raise `NotProjected`."""
        xp = self._xp
        Z = Z - xp.max(Z, axis=1, keepdims=True)
        Y = self._newton(
            self._warm_start(Z, 1.0), self._clipped, 1.0, _MOST_NEWTON_STEPS
        )
        Y = self._interior_point(Z) if Y is None else Y
        X, P = self._clipped(Y)
        self._support = P
        system = cache(lambda: MarginalSystem(P, self._uniform(0.0), self._backend))

        def derivative(V: Array) -> Array:
            V = V * P
            for _ in range(2):  # the second round removes what the damping left
                u, v = system().solve_again(xp.sum(V, axis=-1), xp.sum(V, axis=-2))
                V = V - P * (u[..., :, None] + v[..., None, :])
            return V

        return ProjectedPoint(self._polished(X), derivative)

    def project_weighted(self, Z: Array, weights: Array) -> Array:
        """Return the plan that minimizes Σ weights (X − Z)², or raise `NotProjected`.

        It is max(weights Z + u1ᵀ + 1vᵀ, 0) / weights.
        """
        slopes = self._xp.mean(weights) / weights

        def link(Y: Array) -> tuple[Array, Array]:
            P = slopes * self._backend.cast(Y > 0)
            return P * Y, P

        start = self._warm_start(Z / slopes, slopes)
        if (Y := self._newton(start, link, 1.0, _MOST_NEWTON_STEPS)) is None:
            raise NotProjected
        self._support = self._clipped(Y)[1]
        return self._polished(slopes * self._backend.positive_part(Y))

    def scale(self, Z: Array) -> Array:
        """Return the plan that is exp(Z) with its rows and columns scaled."""
        xp, floor = self._xp, self._backend.eps**2
        for _ in range(_SWEEPS):
            for axis, masses in (1, self._a[:, None]), (0, self._b[None, :]):
                Z = Z - xp.max(Z, axis=axis, keepdims=True)
                Z = Z + xp.log(masses / xp.sum(xp.exp(Z), axis=axis, keepdims=True))

        def link(Y: Array) -> tuple[Array, Array]:
            return (X := xp.exp(Y)), X

        if (Y := self._newton(Z, link, self._masses, _MOST_SCALING_STEPS)) is None:
            raise NotProjected
        # No entry may underflow, or an entropy's gradient would be infinite.
        least = self._a[:, None] * (self._b * (floor / self._largest))
        return self._polished(xp.exp(Y) + least)

    def _clipped(self, Y: Array) -> tuple[Array, Array]:
        return self._backend.positive_part(Y), self._backend.cast(Y > 0)

    def _warm_start(self, Y: Array, slopes: Array | float) -> Array:
        """Shift Y by the u and v that would be right if the support stayed the same."""
        P = slopes * (self._xp.ones_like(Y) if self._support is None else self._support)
        # Where the support falls into parts, the damping keeps them from flying apart.
        shift = self._shift(P, self._uniform(1e-6), self._errors(Y * P))[1]
        return self._lifted(Y + shift)

    def _lifted(self, Y: Array) -> Array:
        """Raise each row and column without a positive entry, until it has its mass."""
        xp, m = self._xp, Y.shape[0]
        for axis, masses in (1, self._masses[:m, None]), (0, self._masses[None, m:]):
            top = xp.max(Y, axis=axis, keepdims=True)
            Y = (Y - xp.where(top > 0, 0.0, top)) + xp.where(top > 0, 0.0, masses)
        return Y

    def _uniform(self, damping: float) -> Array:
        return 0 * self._masses + (damping + self._least_damping)

    def _errors(self, X: Array) -> Array:
        """Return the errors of the row sums, and then those of the column sums."""
        xp = self._xp
        return xp.concat([xp.sum(X, axis=1), xp.sum(X, axis=0)]) - self._masses

    def _shift(self, P: Array, damping: Array, errors: Array) -> tuple[Array, Array]:
        """Return the Newton step for these errors, as [u, v] and as u1ᵀ + 1vᵀ."""
        m = P.shape[0]
        u, v = MarginalSystem(P, damping, self._backend).solve(-errors[:m], -errors[m:])
        return self._xp.concat([u, v]), u[:, None] + v

    def _interior_point(self, Z: Array) -> Array:
        """Return Z + u1ᵀ + 1vᵀ for the projection, by Mehrotra's method.

        That matrix is X − S for the plan X and the multipliers S of X ≥ 0. Both stay
        positive, while each X S falls in proportion to the most that its X can be.
        """
        xp, eps, m = self._xp, self._backend.eps, Z.shape[0]
        X = share = xp.minimum(self._masses[:m, None], self._masses[m:]) / m
        total = xp.sum(share)
        S = X - Z + (self._largest - xp.min(Z))

        def direction(wanted: Array) -> tuple[Array, Array, float]:
            """Return Newton's step to change X S by `wanted`, and how far it can go."""
            P, plain = X / (X + S), wanted / (X + S)
            damping = 16 * eps * xp.concat([xp.sum(P, axis=1), xp.sum(P, axis=0)])
            shift = self._shift(P, damping, self._errors(X + plain))[1]
            dX, dS = plain + P * shift, plain - S / (X + S) * shift
            return dX, dS, 1 / max(float(xp.max(xp.maximum(-dX / X, -dS / S))), 0.995)

        for _ in range(_MOST_INTERIOR_STEPS):
            seconds_left()
            if not float(xp.max(xp.minimum(X, S))) > eps * self._largest:
                break
            dX, dS, room = direction(-X * S)
            now, alpha = xp.sum(X * S), min(room, 1.0)
            sigma = (xp.sum((X + alpha * dX) * (S + alpha * dS)) / now) ** 3
            dX, dS, room = direction(
                sigma * now / total * share - X * S - alpha * dX * dS
            )
            X, S = X + 0.995 * room * dX, S + 0.995 * room * dS
        Y = xp.where(X > S, X, -S)
        polished = self._newton(Y, self._clipped, 1.0, _MOST_NEWTON_STEPS)
        error = float(xp.max(abs(self._errors(self._clipped(Y)[0]))))
        if polished is None and not error <= 64 * eps * self._largest:
            raise NotProjected
        return Y if polished is None else polished

    def _newton(
        self, Y: Array, link: Link, weights: Array | float, most_steps: int
    ) -> Array | None:
        """Shift Y until its plan has the right sums. None if that does not converge.

        Y itself is updated, not u and v, so its small entries keep all their digits.
        The damping of each row and column is in proportion to `weights`.
        """
        backend, xp, damping = self._backend, self._xp, 0.1
        X, P = link(Y)
        errors, before = self._errors(X), inf
        for _ in range(most_steps):
            seconds_left()
            size = float(xp.max(abs(errors))) / self._largest
            if size <= 4 * backend.eps or before / 2 < size <= 64 * backend.eps:
                return Y
            level = damping * min(size, 1.0)
            step, shift = self._shift(P, weights * self._uniform(level), errors)
            slope, gamma, before = float(errors @ step), 1.0, size
            for _ in range(_MOST_TRIALS):
                X, P = link(trial := backend.plus(Y, gamma, shift))
                end_slope = float((errors := self._errors(X)) @ step)
                if end_slope <= abs(slope) / 2:
                    break
                secant = slope / (slope - end_slope) if end_slope < inf else 0.0
                gamma *= min(max(secant, 0.1), 0.7)
            else:
                return None
            # The damping falls while steps are too short, and rises when they are cut.
            damping *= 1 / gamma if gamma < 1 else 0.1 if end_slope < slope / 2 else 1
            Y = trial
            # Where clipping has emptied a row or column, it shows no slope.
            if P is not X and bool(xp.any(errors == -self._masses)):
                X, P = link(Y := self._lifted(Y))
                errors = self._errors(X)
        return None

    def _polished(self, X: Array) -> Array:
        """Make each sum right relative to its own mass, however small that is."""
        xp, total = self._xp, self._xp.sum(self._a)
        a, b = self._a[:, None], self._b[None, :]
        for axis, masses, others in (1, a, b), (0, b, a):
            sums = xp.sum(X, axis=axis, keepdims=True)
            scaled = X * (masses / xp.where(sums > 0, sums, 1.0))
            X = scaled + xp.where(sums > 0, 0.0, masses) * (others / total)
        return X
