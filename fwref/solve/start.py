"""The point and the active set that a run starts from."""

from fwref.backend import ArrayLike
from fwref.errors import Failure
from fwref.extensions.managed_set import ManagedSet
from fwref.objectives import Evaluation
from fwref.solve.problem import Problem
from fwref.solve.result import Result, mixture_of
from fwref.vectors import Vector


def first_point(problem: Problem, x0: ArrayLike | Result) -> Evaluation:
    """x0 if it is feasible, or the default start."""
    f, oracle, space = problem.f, problem.oracle, problem.space
    if x0 is None:
        x = space.origin()
        return _evaluate(problem, x if oracle.span else _first_atom(problem, x))
    is_earlier = isinstance(x0, Result)
    x = f.model.vector(x0.x if is_earlier else x0, "x0", space)
    if is_earlier and not oracle.span:
        return _carry_over(problem, x)
    if not oracle.contains(x):
        where = "the atoms' span" if oracle.span else oracle
        raise ValueError(f"x0 is not feasible: it lies outside {where}")
    return _evaluate(problem, x)


def first_active_set(
    problem: Problem, start: Evaluation, x0: ArrayLike | Result
) -> ManagedSet:
    """The active set of an earlier result if it can serve, or else that of x."""
    oracle = problem.oracle
    if isinstance(x0, Result) and x0.active_set is not None:
        earlier = mixture_of(x0.active_set, start.x)
        if earlier is not None and oracle.takes_over(earlier.atoms, start.gradient()):
            return ManagedSet(earlier)
    return ManagedSet(oracle.decompose(start.x, start.gradient))


def _carry_over(problem: Problem, x: Vector) -> Evaluation:
    """An earlier answer, if need be shrunk into this set, or else its best atom."""
    oracle = problem.oracle
    point = _evaluate(problem, x if oracle.contains(x) else oracle.shrunk(x))
    if oracle.admits(point.x, point.gradient()):
        return point
    return _evaluate(problem, oracle.probe(point.gradient()))


def _first_atom(problem: Problem, origin: Vector) -> Vector:
    try:
        return problem.oracle.probe(problem.f.finite_at(origin).gradient())
    except Failure as failure:
        needs = "x0 is needed, since at 0 " if failure.status == "not_finite" else ""
        raise ValueError(f"{needs}{failure}") from None


def _evaluate(problem: Problem, x: Vector) -> Evaluation:
    try:
        return problem.f.finite_at(problem.space.afresh(x))
    except Failure as failure:
        raise ValueError(f"x0 is no place to start: {failure} there") from None
