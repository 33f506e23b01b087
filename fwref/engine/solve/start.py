"""The point and the active set that a run starts from."""

from collections.abc import Iterator
from contextlib import suppress
from math import inf

from fwref.engine.accelerated.managed_set import ManagedSet
from fwref.engine.backend import ArrayLike
from fwref.engine.deadline import until
from fwref.engine.domains import Oracle
from fwref.engine.domains.capabilities import CoordinateSupport, Projection
from fwref.engine.domains.oracle import other_atoms, probe
from fwref.engine.domains.projections import NotProjected
from fwref.engine.errors import Failure
from fwref.engine.objectives import Evaluation
from fwref.engine.solve.feasibility import nearest_by_lmo, retracted
from fwref.engine.solve.problem import Problem
from fwref.engine.solve.result import Result, mixture_of
from fwref.engine.vectors import Dense, Vector, inner
from fwref.engine.vectors.atoms import Atoms, Mixture
from fwref.engine.vectors.sparse_atoms import as_only_atom

# Proving an atom feasible by the LMO alone costs up to 200 calls, so few get the
# chance.
_MOST_PROOFS = 3
# A start is too far if f there exceeds f(0) by this many times what the slope at 0
# would gain. A quadratic seldom comes near that, and an exponential soon passes it.
_TOO_FAR = 1e12


def begin(problem: Problem, x0: ArrayLike | Result) -> ManagedSet | None:
    """Set the first iterate, and return its active set if the method keeps one."""
    f, oracle, space, mixture = problem.f, problem.oracle, problem.space, None
    if x0 is None:
        point = (
            _evaluate(problem, space.origin())
            if oracle.span
            else _default_start(problem)
        )
    else:
        # The time limit is lifted here, because a run that timed out before x0 was
        # checked would have no feasible point to return.
        with until(inf):
            if isinstance(x0, Result) and not oracle.span:
                point, mixture = _warm_start(problem, x0)
            else:
                point = _given_start(problem, x0.x if isinstance(x0, Result) else x0)
    f.set_iterate(point)
    if not problem.method.active_set:
        return None
    return ManagedSet(mixture or first_active_set(point, oracle))


def first_active_set(point: Evaluation, oracle: Oracle) -> Mixture:
    """Return the atoms and weights of x if its entries show them, or else x alone."""
    if (support := oracle.offers(CoordinateSupport)) is not None:
        return support.atoms_of(point.x)
    try:
        example = oracle.lmo(point.gradient())
    except Failure:  # the first step will meet it again, and report it
        example = point.x
    return as_only_atom(point.x, example)


def _given_start(problem: Problem, x0: ArrayLike) -> Evaluation:
    """Evaluate x0, or raise if it is not feasible."""
    oracle, x = problem.oracle, problem.f.model.vector(x0, "x0", problem.space)
    if not oracle.contains(x, oracle.rtol):
        where = "the atoms' span" if oracle.span else f"{oracle}, as contains says"
        raise ValueError(f"x0 is not feasible: it lies outside {where}")
    return _evaluate(problem, x)


def _warm_start(problem: Problem, earlier: Result) -> tuple[Evaluation, Mixture | None]:
    """Start from an earlier result, which may have been over another set.

    Return its x and its atoms if they serve here, or else a feasible point like it.
    """
    oracle, x = problem.oracle, problem.f.model.vector(earlier.x, "x0", problem.space)
    x = x if oracle.contains(x, oracle.rtol) else retracted(x, oracle)
    point = _evaluate(problem, x)
    x, gradient = point.x, point.gradient()
    mixture = mixture_of(earlier.active_set, x)
    if mixture is not None and _are_feasible(mixture.atoms, gradient, oracle):
        return point, mixture
    if not oracle.tests_membership:
        x = nearest_by_lmo(x, gradient, oracle)[0]
    elif not oracle.contains(x, oracle.rtol):
        x = oracle.solve(gradient).atom
    return point if x is point.x else _evaluate(problem, x), None


def _are_feasible(atoms: Atoms, gradient: Vector, oracle: Oracle) -> bool:
    """Return whether the atoms of an earlier run can serve as atoms of this one."""
    if (support := oracle.offers(CoordinateSupport)) is not None:
        return support.are_own(atoms)
    if not atoms.holds_any:
        return False
    each = map(atoms.atom, atoms.slots())
    if oracle.tests_membership:
        return all(oracle.contains(atom, oracle.rtol) for atom in each)
    # An atom s is feasible if the LMO returns it for the direction −s, as most are.
    oracle.best(gradient)  # a real gradient first, to show what form directions have
    rounding = (16 * oracle.backend.eps) ** 2
    unproved = [
        s for s in each if (probe(oracle, -s) - s).norm2() > rounding * s.norm2()
    ]
    return len(unproved) <= _MOST_PROOFS and all(
        nearest_by_lmo(s, gradient, oracle)[0] is s for s in unproved
    )


def _default_start(problem: Problem) -> Evaluation:
    """Return the evaluation at the LMO's atom for ∇f(0), the default x0.

    If f is huge or undefined there, try central points too, and take the lowest.
    """
    f, oracle, space = problem.f, problem.oracle, problem.space
    candidates, ceiling, failure = [], inf, ""
    try:
        at_zero = f.finite_at(space.origin())
        s = oracle.solve(at_zero.gradient()).atom
        scale = abs(at_zero.value) + abs(inner(at_zero.gradient(), s))
        ceiling = at_zero.value + _TOO_FAR * scale if scale else inf
        candidates.append(f.finite_at(space.afresh(s)))
    except Failure as error:
        if error.status == "max_time":  # any atom will do, since the run ends at once
            return _evaluate(problem, oracle.solve(space.origin()).atom)
        if error.status != "not_finite":
            raise ValueError(str(error)) from None
        failure = f"{error} at the default start"
    central = _central_points(oracle) if space.is_dense else iter(())
    while not (candidates and candidates[-1].value <= ceiling) and (
        x := next(central, None)
    ):
        with suppress(Failure):
            candidates.append(f.finite_at(space.afresh(x)))
    if not candidates:
        raise ValueError(f"x0 is needed, since {failure}")
    return min(candidates, key=lambda point: point.value)


def _central_points(oracle: Oracle) -> Iterator[Vector]:
    """Yield feasible points at which f is likelier to be moderate than at an atom."""
    space, zero = oracle.space, oracle.space.origin()
    with suppress(Failure, NotProjected):
        if oracle.tests_membership and oracle.contains(zero, 0.0):
            yield zero
        elif (projection := oracle.offers(Projection)) is not None:
            yield Vector(space, Dense(projection.project(zero.flat()).point))
        atoms = list(other_atoms(oracle, Vector(space, Dense(zero.flat() - 1))))
        yield Vector(space, Dense(sum(s.flat() for s in atoms) / len(atoms)))


def _evaluate(problem: Problem, x: Vector) -> Evaluation:
    """Evaluate f at a start x, or raise ValueError if f or ∇f is not finite."""
    try:
        return problem.f.finite_at(problem.space.afresh(x))
    except Failure as failure:
        raise ValueError(f"x0 is no place to start: {failure} there") from None
