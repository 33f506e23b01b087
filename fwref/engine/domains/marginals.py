"""Give a matrix prescribed row and column sums, by adding uᵢ + vⱼ to its entries.

The projection of Z onto the transport plans is max(Z + u1ᵀ + 1vᵀ, 0), and Sinkhorn's
scaling of exp(Z) is exp(Z + u1ᵀ + 1vᵀ). In both, u and v minimize a convex dual whose
gradient is the error of the sums. A damped Newton method finds them, and for a Z far
away an interior-point method.
"""

from collections.abc import Callable
from functools import cache, cached_property
from math import inf

from fwref.engine.backend import Array, Backend
from fwref.engine.deadline import seconds_left
from fwref.engine.domains.projections import NotProjected, ProjectedPoint

# Newton's method takes 2 to 20 steps. If it needs more, the problem is nearly a linear
# program, on which an interior-point method takes a few dozen whatever the distance.
_MAX_NEWTON_STEPS, _MAX_SCALING_STEPS, _MAX_INTERIOR_STEPS = 25, 100, 100
_MAX_BACKTRACKS = 30
# Sinkhorn's sweeps are cheap and never overshoot, so some come before Newton's steps.
_SWEEPS = 5
# Huge entries of Z can spoil a guess of u and v, which would then round the others
# away. So a guess may be only this many times the shift that any column must have.
_LARGEST_SHIFT = 1024
# Maps Z + u1ᵀ + 1vᵀ to the plan, and to the derivative of each entry.
Link = Callable[[Array], tuple[Array, Array]]
# A sum within the first number of ulps of its mass is exact, and within the second it
# is as good as a long sum gets.
_EXACT_ULPS, _ACCEPTED_ULPS = 4, 64
# An interior-point step goes this share of the way to the boundary, as is usual.
_TO_BOUNDARY = 0.995


class MarginalSystem:
    """The linear system of a Newton step on u and v, for weights P ≥ 0.

    It asks that P ∘ (u1ᵀ + 1vᵀ) have row sums r and column sums c. `damping` is added
    to the system's diagonal, and has an entry for each row and then each column.
    """

    def __init__(self, P: Array, damping: Array, backend: Backend) -> None:
        xp, self._backend = backend.xp, backend
        m = P.shape[0]
        self._row_diagonal = xp.sum(P, axis=1) + damping[:m]
        self._scaled = P / self._row_diagonal[:, None]
        # Eliminating u leaves the Schur complement, a system in v alone.
        eye = backend.identity(P.shape[1])
        coupling = (P.T @ self._scaled) * (1 - eye)
        # Its diagonal is taken as a sum, since the usual difference would cancel.
        diagonal = xp.sum(coupling, axis=0) + damping[m:] + damping[:m] @ self._scaled
        self._schur = eye * diagonal - coupling

    def solve(self, r: Array, c: Array) -> tuple[Array, Array]:
        """Return the u and v that give row sums r and column sums c, or else NaN."""
        v = self._backend.solve(self._schur, c - r @ self._scaled)
        return r / self._row_diagonal - self._scaled @ v, v

    def solve_again(self, r: Array, c: Array) -> tuple[Array, Array]:
        """Do as `solve` for each row of r and c, with a cached inverse."""
        v = (c - r @ self._scaled) @ self._inverse
        return r / self._row_diagonal - v @ self._scaled.T, v

    @cached_property
    def _inverse(self) -> Array:
        try:
            return self._backend.xp.linalg.inv(self._schur)
        except (RuntimeError, ValueError):  # the standard names no error for this
            raise NotProjected from None


class Marginals:
    """Maps matrices to transport plans, which have row sums a and column sums b.

    These marginals, or masses, are positive and on the device. a is no shorter than b.
    """

    def __init__(self, a: Array, b: Array, backend: Backend) -> None:
        self._a, self._b, self._backend, self._xp = a, b, backend, backend.xp
        masses = backend.xp.concat([a, b])
        self._max_mass = float(backend.xp.max(masses))
        # A mass far below the rounding of the others is solved for as a larger one.
        self._masses = backend.clip(masses, backend.eps * self._max_mass / 1024, inf)
        # The last projection's support and Z + u1ᵀ + 1vᵀ, from which the next starts.
        self._support: Array = None
        self._last: Array = None
        # The sums always fix u and v only up to a constant, so some damping must stay.
        self._min_damping = backend.eps**0.7

    def project(self, Z: Array) -> ProjectedPoint:
        """Return the plan nearest to Z, or raise `NotProjected`."""
        xp = self._xp
        Z = Z - xp.max(Z, axis=1, keepdims=True)
        start = self._warm_start(self._shifted_like_last(Z), 1.0)
        Y = self._newton(start, self._clip_link, 1.0, _MAX_NEWTON_STEPS)
        Y = self._interior_point(Z) if Y is None else Y
        X, P = self._clip_link(Y)
        self._support, self._last = P, Y
        system = cache(
            lambda: MarginalSystem(P, self._uniform_damping(0.0), self._backend)
        )

        def derivative(V: Array) -> Array:
            """Project V onto the matrices on X's support whose marginals are 0."""
            V = V * P
            for _ in range(2):  # the second round removes what the damping left
                u, v = system().solve_again(xp.sum(V, axis=-1), xp.sum(V, axis=-2))
                V = V - P * (u[..., :, None] + v[..., None, :])
            return V

        return ProjectedPoint(self._rescale_to_marginals(X), derivative)

    def project_weighted(self, Z: Array, weights: Array) -> Array:
        """Return the plan that minimizes Σ weights (X − Z)², or raise `NotProjected`.

        It is max(weights Z + u1ᵀ + 1vᵀ, 0) / weights.
        """
        slopes = self._xp.mean(weights) / weights

        def link(Y: Array) -> tuple[Array, Array]:
            P = slopes * self._backend.cast(Y > 0)
            return P * Y, P

        start = self._warm_start(Z / slopes, slopes)
        if (Y := self._newton(start, link, 1.0, _MAX_NEWTON_STEPS)) is None:
            raise NotProjected
        self._support = self._clip_link(Y)[1]
        return self._rescale_to_marginals(slopes * self._backend.positive_part(Y))

    def scale(self, Z: Array) -> Array:
        """Return the plan that is exp(Z) with its rows and columns scaled."""
        xp, floor = self._xp, self._backend.eps**2
        for _ in range(_SWEEPS):
            for axis, masses in (1, self._a[:, None]), (0, self._b[None, :]):
                Z = Z - xp.max(Z, axis=axis, keepdims=True)
                Z = Z + xp.log(masses / xp.sum(xp.exp(Z), axis=axis, keepdims=True))

        def link(Y: Array) -> tuple[Array, Array]:
            return (X := xp.exp(Y)), X

        if (Y := self._newton(Z, link, self._masses, _MAX_SCALING_STEPS)) is None:
            raise NotProjected
        # No entry may underflow, or an entropy's gradient would be infinite.
        min_entries = self._a[:, None] * (self._b * (floor / self._max_mass))
        return self._rescale_to_marginals(xp.exp(Y) + min_entries)

    def _clip_link(self, Y: Array) -> tuple[Array, Array]:
        """Return the plan max(Y, 0), and its derivative: 1 where Y > 0, or else 0."""
        return self._backend.positive_part(Y), self._backend.cast(Y > 0)

    def _shifted_like_last(self, Z: Array) -> Array:
        """Return the Z + u1ᵀ + 1vᵀ that is nearest to a multiple of the last solution.

        Near a vertex the support falls into many components, and says nothing of how
        their u and v compare. The other entries do, since consecutive gradient steps
        differ mostly in their length. The largest entry in each row of Z is 0.
        """
        xp, last = self._xp, self._last
        if last is None:
            return Z

        def additive_part(M: Array) -> Array:
            rows = xp.mean(M, axis=1, keepdims=True)
            return rows + (xp.mean(M, axis=0) - xp.mean(rows))

        of_last = additive_part(last)
        rest = last - of_last
        along, whole = self._backend.read(xp.sum(Z * rest), xp.sum(rest * rest))
        shift = (along / whole if whole else 0.0) * of_last - additive_part(Z)
        needed = self._max_mass - xp.min(xp.max(Z, axis=0))
        return Z + shift if xp.max(abs(shift)) <= _LARGEST_SHIFT * needed else Z

    def _warm_start(self, Y: Array, slopes: Array | float) -> Array:
        """Return Y + u1ᵀ + 1vᵀ, with the u and v that suit the last plan's support.

        They give the right marginals if the plan is `slopes` times that matrix on the
        support, and 0 elsewhere.
        """
        P = slopes * (self._xp.ones_like(Y) if self._support is None else self._support)
        # If the support is disconnected, the system fixes u and v only up to a constant
        # for each component. The damping keeps those constants small.
        damping = self._uniform_damping(1e-6)
        _, shift = self._newton_step(P, damping, self._marginal_errors(Y * P))
        return self._raise_empty_rows_and_columns(Y + shift)

    def _raise_empty_rows_and_columns(self, Y: Array) -> Array:
        """Add a constant to each row, then each column, that has no positive entry.

        Its largest entry becomes its required sum, so that max(Y, 0) has that sum.
        """
        xp, m = self._xp, Y.shape[0]
        for axis, masses in (1, self._masses[:m, None]), (0, self._masses[None, m:]):
            top = xp.max(Y, axis=axis, keepdims=True)
            Y = (Y - xp.where(top > 0, 0.0, top)) + xp.where(top > 0, 0.0, masses)
        return Y

    def _uniform_damping(self, damping: float) -> Array:
        """Return the same damping for each row and column, plus the minimum."""
        return 0 * self._masses + (damping + self._min_damping)

    def _marginal_errors(self, X: Array) -> Array:
        """Return the errors of the row sums, and then those of the column sums."""
        xp = self._xp
        return xp.concat([xp.sum(X, axis=1), xp.sum(X, axis=0)]) - self._masses

    def _newton_step(
        self, P: Array, damping: Array, errors: Array
    ) -> tuple[Array, Array]:
        """Return the step that cancels the marginals' errors, as [u, v] and u1ᵀ + 1vᵀ.

        P holds the derivative of each entry of the plan.
        """
        m = P.shape[0]
        u, v = MarginalSystem(P, damping, self._backend).solve(-errors[:m], -errors[m:])
        return self._xp.concat([u, v]), u[:, None] + v

    def _interior_point(self, Z: Array) -> Array:
        """Return Z + u1ᵀ + 1vᵀ for the projection, by Mehrotra's predictor-corrector.

        That matrix is X − S for the plan X and the multipliers S of X ≥ 0. Both stay
        positive while the products Xᵢⱼ Sᵢⱼ are driven to 0. Each product's target is
        proportional to min(aᵢ, bⱼ), the largest value that Xᵢⱼ can have.
        """
        xp, eps, m = self._xp, self._backend.eps, Z.shape[0]
        X = X_start = xp.minimum(self._masses[:m, None], self._masses[m:]) / m
        start_sum = xp.sum(X_start)
        S = X - Z + (self._max_mass - xp.min(Z))

        def direction(change: Array) -> tuple[Array, Array, float]:
            """Return Newton's step to add `change` to X S, and a limit on its size."""
            P, base = X / (X + S), change / (X + S)
            # Damping at rounding level fixes the constant that u and v leave open.
            damping = 16 * eps * xp.concat([xp.sum(P, axis=1), xp.sum(P, axis=0)])
            _, shift = self._newton_step(P, damping, self._marginal_errors(X + base))
            dX, dS = base + P * shift, base - S / (X + S) * shift
            return (
                dX,
                dS,
                1 / max(float(xp.max(xp.maximum(-dX / X, -dS / S))), _TO_BOUNDARY),
            )

        for _ in range(_MAX_INTERIOR_STEPS):
            seconds_left()
            if not float(xp.max(xp.minimum(X, S))) > eps * self._max_mass:
                break
            dX, dS, max_step = direction(-X * S)
            gap, alpha = xp.sum(X * S), min(max_step, 1.0)
            sigma = (xp.sum((X + alpha * dX) * (S + alpha * dS)) / gap) ** 3
            dX, dS, max_step = direction(
                sigma * gap / start_sum * X_start - X * S - alpha * dX * dS
            )
            alpha = _TO_BOUNDARY * max_step  # which keeps X and S strictly positive
            X, S = X + alpha * dX, S + alpha * dS
        Y = xp.where(X > S, X, -S)
        refined = self._newton(Y, self._clip_link, 1.0, _MAX_NEWTON_STEPS)
        error = float(xp.max(abs(self._marginal_errors(self._clip_link(Y)[0]))))
        if refined is None and not error <= _ACCEPTED_ULPS * eps * self._max_mass:
            raise NotProjected
        return Y if refined is None else refined

    def _newton(
        self, Y: Array, link: Link, weights: Array | float, max_steps: int
    ) -> Array | None:
        """Return Y + u1ᵀ + 1vᵀ whose plan has the right marginals, or None on failure.

        This is Newton's method on u and v, with damping and backtracking. `link` maps Y
        to its plan, and `weights` scales the damping of each row and column. Y itself
        is updated, not u and v, so its small entries keep all their digits.
        """
        backend, xp, damping = self._backend, self._xp, 0.1
        X, P = link(Y)
        errors, last_error = self._marginal_errors(X), inf
        for _ in range(max_steps):
            seconds_left()
            error = float(xp.max(abs(errors))) / self._max_mass
            # Stop at rounding level, or near it once the error no longer halves.
            ulps = error / backend.eps
            if ulps <= _EXACT_ULPS or (
                last_error / 2 < error and ulps <= _ACCEPTED_ULPS
            ):
                return Y
            diagonal = weights * self._uniform_damping(damping * min(error, 1.0))
            step, shift = self._newton_step(P, diagonal, errors)
            slope, gamma, last_error = float(errors @ step), 1.0, error
            for _ in range(_MAX_BACKTRACKS):
                X, P = link(Y_next := backend.plus(Y, gamma, shift))
                end_slope = float((errors := self._marginal_errors(X)) @ step)
                if end_slope <= abs(slope) / 2:
                    break
                secant = slope / (slope - end_slope) if slope < end_slope < inf else 0.0
                # The secant step is kept from being useless, or hardly shorter.
                gamma *= min(max(secant, 0.1), 0.7)
            else:
                return None
            # The damping falls while steps are too short, and rises when they are cut.
            damping *= 1 / gamma if gamma < 1 else 0.1 if end_slope < slope / 2 else 1
            Y = Y_next
            # A row or column that clipping has emptied has derivative 0, so it is
            # raised. The exponential link, for which P is X, does not clip.
            if P is not X and bool(xp.any(errors == -self._masses)):
                X, P = link(Y := self._raise_empty_rows_and_columns(Y))
                errors = self._marginal_errors(X)
        return None

    def _rescale_to_marginals(self, X: Array) -> Array:
        """Scale the rows of X to sum to a, and then its columns to sum to b.

        The solvers' errors are small only against the largest marginal. This Sinkhorn
        sweep makes tiny marginals accurate too. A row of zeros is filled in proportion
        to b, and a column of zeros in proportion to a.
        """
        xp, total = self._xp, self._xp.sum(self._a)
        a, b = self._a[:, None], self._b[None, :]
        for axis, masses, other_masses in (1, a, b), (0, b, a):
            sums = xp.sum(X, axis=axis, keepdims=True)
            scaled = X * (masses / xp.where(sums > 0, sums, 1.0))
            X = scaled + xp.where(sums > 0, 0.0, masses) * (other_masses / total)
        return X
