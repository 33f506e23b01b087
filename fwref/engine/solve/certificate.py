"""Hand a point to the verifier, in a run or through `certify`."""

from typing import Any, NamedTuple

from fwref.certificates.verify import FirstOrder, verify
from fwref.engine.backend import Array, ArrayLike
from fwref.engine.domains import Oracle, hints, make_oracle
from fwref.engine.domains.oracle import Weighted
from fwref.engine.objectives import as_model
from fwref.engine.objectives.evaluation import Tally
from fwref.engine.objectives.model import Model
from fwref.engine.solve.result import Certificate, Result, weighted_atoms
from fwref.engine.vectors import Vector


class Finding(NamedTuple):
    """The verifier's verdict on one point, with the gap and its rounding apart."""

    value: float
    gap: float
    rounding: float
    violation: float
    basis: str

    def is_within(self, tol: float) -> bool:
        """Whether the gap is within `tol`, whichever way it was rounded."""
        return self.gap + self.rounding <= tol

    def certificate(self) -> Certificate:
        """Return the same in its public form."""
        gap = self.gap + self.rounding
        return Certificate(self.value, gap, self.violation, self.basis)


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
        return ask_verifier(model, oracle, point, b, tally, 0.0, mixture).certificate()


def ask_verifier(
    model: Model,
    oracle: Oracle,
    x: Vector,
    intercept: float | None,
    tally: Tally,
    tol: float,
    mixture: Weighted | None,
    probes: int | None = None,
    sizes: Vector | None = None,
) -> Finding:
    """Return the verifier's verdict on x. `intercept` and `mixture` are witnesses.

    The gradient's rounding is sampled at up to `probes` points. They differ from x by
    the rounding of its entries, and of `sizes` if x is a sum of larger terms.
    """
    domain, rows, wide, widen = oracle.claim(x, mixture)
    backend = model.backend if x.space.is_dense else wide

    def objective(rows: Array) -> FirstOrder:
        tally.count_evaluation()
        return model.afresh(rows, x, intercept)

    size = abs(rows) if sizes is None else abs(rows) + sizes.flat()
    count = model.inspector.rounding_probes if probes is None else probes
    # In matrix completion, each probe may cost an eigendecomposition.
    seeds = range(count if x.space.is_dense else min(count, 1))
    nudges = (model.backend.eps * backend.signs(size.shape[1], k) * size for k in seeds)
    verdict = verify(objective, domain, rows, widen, tol, nudges)
    value, gap, rounding, violation = wide.read(*(column[0] for column in verdict))
    return Finding(
        float(value), float(gap), float(rounding), float(violation), domain.basis
    )
