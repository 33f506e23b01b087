"""The gap that certifies a point."""

from math import isfinite
from typing import NamedTuple

from fwref.domains.capabilities import Verifiable
from fwref.domains.oracle import other_atoms
from fwref.errors import Failure
from fwref.objectives import Evaluation
from fwref.solve.problem import Problem
from fwref.vectors import Vector

# Each probe is one random sample of the rounding error. The largest of six samples is
# seldom far too low.
_FLOOR_PROBES = 6


class Certificate(NamedTuple):
    """A point's gap, and how much of it may be rounding."""

    gap: float
    rounding: float

    def is_within(self, tol: float) -> bool:
        """Whether the gap is within `tol`, whichever way it was rounded."""
        return self.gap + self.rounding <= tol


class Certifier:
    """Computes the Frank-Wolfe gap without cached products, with its rounding error."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._f, self._oracle = problem, problem.f, problem.oracle
        self._last: tuple[Evaluation, Certificate] | None = None

    def certify(self, point: Evaluation, is_start: bool) -> Certificate:
        """Return the gap of a point, with its rounding error.

        If the point is x0 and already looks optimal, test the gradient and the LMO too.
        """
        if self._last is not None and self._last[0] is point:
            return self._last[1]
        x = point.x
        found = self._with_gradient_rounding(x, self._measure(x, point.gradient()))
        if is_start and found.is_within(self._problem.tol):
            self._examine_start(point)
        self._last = point, found
        return found

    def floor(self, point: Evaluation, abs_sum: Vector | None) -> Certificate:
        """Return the gap and its rounding error, below which no gap can be certified.

        The error is estimated from gradients at points that differ from x by rounding.
        If x = Σ αᵢ sᵢ, its own error grows with `abs_sum` = Σ αᵢ |sᵢ|, entry by entry.
        """
        x = point.x
        gap, rounding = self._measure(x, point.gradient())
        for seed in range(_FLOOR_PROBES):
            y = x.space.jittered(x, seed)
            if abs_sum is not None:
                y = x.space.afresh(y + (x.space.jittered(abs_sum, seed) - abs_sum))
            perturbed = self._f.at(y)
            if isfinite(perturbed.value) and self._f.inspector.has_gradient(perturbed):
                change = abs(self._measure(x, perturbed.gradient()).gap - gap)
                rounding = max(rounding, 2 * change)  # a probe may miss the worst case
        self._last = point, Certificate(gap, rounding)
        return self._last[1]

    def _with_gradient_rounding(self, x: Vector, found: Certificate) -> Certificate:
        """Return the certificate `found` for x, adding the gradient's rounding error.

        That error does not show in a gradient whose terms cancel to 0. To measure it, x
        is perturbed by a rounding error, and the gap is computed with the gradient
        there. This is done only while the gap is within `tol`, and so could end the
        run.
        """
        (gap, rounding), tol = found, self._problem.tol
        for seed in range(self._f.inspector.rounding_probes):
            if gap + rounding > tol:
                break
            perturbed_gradient = self._f.gradient(x.space.jittered(x, seed))
            perturbed_gap = self._measure(x, perturbed_gradient).gap
            rounding = max(rounding, 2 * abs(perturbed_gap - gap))
            if 0 < 100 * rounding < tol:  # too far below tol to need more probes
                break
        return Certificate(gap, rounding)

    def _measure(self, x: Vector, gradient: Vector) -> Certificate:
        """Return the gap ⟨gradient, x − s⟩ for the LMO's s, and its rounding error."""
        oracle, noise = self._oracle, self._f.noise
        backend, entries, best = x.space.backend, x.space.facing, oracle.best(gradient)
        s = best.atom
        grad = entries(gradient)
        d = entries(s) if oracle.span else entries(s) - entries(x)
        slope, magnitude, magnitude_at_x = backend.read(
            backend.dot(grad, d),
            backend.dot(abs(grad), abs(d)),
            backend.dot(abs(grad), abs(entries(x))),
        )
        if not isfinite(slope):
            raise Failure("not_finite", "the gap overflows or is NaN")
        if slope > best.error + noise.of_slope(magnitude + magnitude_at_x):
            raise Failure(
                "bad_lmo",
                "the LMO's atom is worse than x itself: either it does not minimize "
                "⟨gradient, s⟩, or x0 is not feasible; see check_lmo",
            )
        gap = max(0.0, -slope) + best.error
        return Certificate(gap / oracle.delta, noise.of_gap(magnitude) / oracle.delta)

    def _examine_start(self, point: Evaluation) -> None:
        """Raise if x0 looks optimal only because the gradient or the LMO is wrong."""
        f, oracle, x, gradient = self._f, self._oracle, point.x, point.gradient()
        if (lmo := oracle.offers(Verifiable)) is not None:
            lmo.verify(gradient, x)
        for s in other_atoms(oracle, gradient) if f.inspector.doubts_a_start() else ():
            if (d := s if oracle.span else s - x).norm2() > 0:
                f.inspector.examine(f.search(x, d, 1.0), f.noise, 1.0)
                return
