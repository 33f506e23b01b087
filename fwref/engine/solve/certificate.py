"""Hand a point to the verifier, in a run or through `certify`."""

from collections.abc import Callable
from math import isnan
from typing import Any

import numpy as np

from fwref.certificates.verify import FirstOrder, verify
from fwref.engine.backend import Array, ArrayLike, Backend
from fwref.engine.domains import Oracle
from fwref.engine.domains.capabilities import Verifiable
from fwref.engine.domains.oracle import Claim, Weighted, other_atoms
from fwref.engine.errors import Failure
from fwref.engine.objectives import Evaluation
from fwref.engine.objectives.evaluation import Tally
from fwref.engine.objectives.model import Model
from fwref.engine.solve.problem import Problem, as_model, hints, make_oracle
from fwref.engine.solve.result import Certificate, Result, weighted_atoms
from fwref.engine.solve.stopping import Finding
from fwref.engine.vectors import Vector

# Each probe is one random sample of the rounding error. The largest of six samples is
# seldom far too low.
_FLOOR_PROBES = 6


def certify(
    fun: Any, domain: Any, x: ArrayLike | Result, *, jac: Any = None
) -> Certificate:
    """Compute the Frank-Wolfe gap of a point from any solver, and test its feasibility.

    The answer comes from a short verifier that trusts none of fwref's solvers. It does
    trust your own gradient and LMO, which `check_gradient` and `check_lmo` test.

    Parameters
    ----------
    fun, domain, jac
        As for `minimize`.
    x : array_like, LowRank or Result
        The point, which need not be feasible. For a set that is known only by its LMO,
        the atoms of a `Result` are taken to be feasible, and must rebuild its x. The
        result of a run over a span gets its matching pursuit gap.

    Returns
    -------
    Certificate

    Examples
    --------
    >>> import fwref
    >>> f = fwref.Quadratic([[2.0, 0.0], [0.0, 2.0]], [0.0, 0.0])
    >>> found = fwref.certify(f, fwref.Simplex(), [0.75, 0.25])
    >>> found.fun, round(found.gap, 12), found.violation, found.basis
    (0.625, 0.75, 0.0, 'formula')
    """
    result = x if isinstance(x, Result) else None
    x = x if result is None else result.x
    if x is None:
        raise TypeError("x must be an array, a LowRank or a Result, got None")
    model = as_model(fun, jac, x, *hints(domain), name="x")
    with model.backend.active():
        space, tally = model.space(), Tally()
        oracle = make_oracle(domain, space, "x", bool(result and result._is_over_span))
        point = model.vector(x, "x", space)
        b = None if model.guess is None else model.evaluate(point, tally).intercept
        mixture = weighted_atoms(result.active_set if result else None, space)
        return as_certificate(_ask_about(point, model, oracle, (b, mixture), tally))


def as_certificate(found: Finding) -> Certificate:
    """Return the verifier's finding on one point in its public form."""
    value, gap, rounding, violation, basis = found
    return Certificate(value, gap + rounding, violation, basis)


def ask_verifier(
    objective: Callable[[Array], FirstOrder],
    claim: Claim,
    backend: Backend,
    tol: np.ndarray,
    probes: int,
    sizes: Array = 0.0,
) -> Finding:
    """Return the verifier's finding on each row, of which `tol` gives the number.

    The gradient's rounding is sampled at up to `probes` points. They differ from x by
    the rounding of its entries in `backend`, and of `sizes` if x sums larger terms.
    """
    domain, x, wide, widen = claim
    signs = (
        wide if isinstance(x, np.ndarray) and not backend.on_host else backend
    ).signs
    sizes = backend.eps * (abs(x) + sizes)
    nudges = (signs(x.shape[1], seed) * sizes for seed in range(probes))
    wanted = wide.padded_from_host(tol, x.shape[0]) if tol.size > 1 else float(tol[0])
    verdict = wide.xp.stack(verify(objective, domain, x, widen, wanted, nudges))
    value, gap, rounding, violation = wide.to_host(verdict)[:, : tol.size]
    return Finding(value, gap, rounding, violation, domain.basis)


def _ask_about(
    x: Vector,
    model: Model,
    oracle: Oracle,
    witnesses: tuple[float | None, Weighted | None],
    tally: Tally,
    tol: float = 0.0,
    probes: int | None = None,
    sizes: Vector | None = None,
) -> Finding:
    """Ask about one point. The witnesses are its intercept, and atoms that make it."""

    def objective(rows: Array) -> FirstOrder:
        tally.count_evaluation()
        return model.afresh(rows, x, witnesses[0])

    count = model.inspector.rounding_probes if probes is None else probes
    # In matrix completion, each probe may cost an eigendecomposition.
    count = count if x.space.is_dense else min(count, 1)
    claim, terms = oracle.claim(x, witnesses[1]), 0.0 if sizes is None else sizes.flat()
    found = ask_verifier(objective, claim, model.backend, np.array([tol]), count, terms)
    value, gap, rounding, violation = (float(column[0]) for column in found[:4])
    return Finding(value, gap, rounding, violation, found.basis)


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
        parts = f.model, self._oracle, (point.intercept, mixture), f.tally
        found = _ask_about(point.x, *parts, tol, probes, sizes)
        if found.refutes_lmo():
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
