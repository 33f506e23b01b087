"""Ask the verifier about a run's iterate, and end the run if f or the LMO is wrong."""

from math import isfinite, isnan

from fwref.engine.domains.capabilities import Verifiable
from fwref.engine.domains.oracle import Weighted, other_atoms
from fwref.engine.errors import Failure
from fwref.engine.objectives import Evaluation
from fwref.engine.solve.certificate import Finding, ask_verifier
from fwref.engine.solve.problem import Problem
from fwref.engine.vectors import Vector

# Each probe is one random sample of the rounding error. The largest of six samples is
# seldom far too low.
_FLOOR_PROBES = 6


class Certifier:
    """It keeps the last finding, so that no point is verified twice."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._f, self._oracle = problem, problem.f, problem.oracle
        self._last: tuple[Evaluation, Finding] | None = None

    def certify(
        self, point: Evaluation, mixture: Weighted | None, is_start: bool
    ) -> Finding:
        """Return the verifier's finding on a point.

        If the point is x0 and already looks optimal, test the gradient and the LMO too.
        """
        if self._last is None or self._last[0] is not point:
            found = self._ask(point, mixture)
            if is_start and found.is_within(self._problem.tol):
                self._examine_start(point)
            self._last = point, found
        return self._last[1]

    def floor(
        self, point: Evaluation, mixture: Weighted | None, sizes: Vector | None
    ) -> Finding:
        """Return a finding whose rounding is measured with care, whatever the gap.

        If x = Σ αᵢ sᵢ, its own error grows with `sizes` = Σ αᵢ |sᵢ|, entry by entry.
        """
        self._last = point, self._ask(point, mixture, _FLOOR_PROBES, sizes)
        return self._last[1]

    def _ask(
        self,
        point: Evaluation,
        mixture: Weighted | None,
        probes: int | None = None,
        sizes: Vector | None = None,
    ) -> Finding:
        f, tol = self._f, self._problem.tol
        found = ask_verifier(
            f.model, self._oracle, point.x, point.intercept, f.tally, tol,
            mixture, probes, sizes,
        )  # fmt: skip
        if isnan(found.gap) and found.basis == "lmo" and isfinite(found.value):
            raise Failure(
                "bad_lmo",
                "the LMO's atom is worse than x itself: either it does not minimize "
                "⟨gradient, s⟩, or x0 is not feasible; see check_lmo",
            )
        if isnan(found.gap):
            raise Failure("not_finite", "the gap overflows or is NaN")
        return found

    def _examine_start(self, point: Evaluation) -> None:
        """Raise if x0 looks optimal only because the gradient or the LMO is wrong."""
        f, oracle, x, gradient = self._f, self._oracle, point.x, point.gradient()
        if (lmo := oracle.offers(Verifiable)) is not None:
            lmo.verify(gradient, x)
        for s in other_atoms(oracle, gradient) if f.inspector.doubts_a_start() else ():
            # In a set that is a single point, the atoms differ only by rounding.
            if (d := s if oracle.span else s - x).norm2() > f.eps * x.norm2():
                f.inspector.examine(f.search(x, d, 1.0), f.noise, 1.0)
                return
