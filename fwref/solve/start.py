"""The point and the active set that a run starts from."""

from fwref.backend import ArrayLike
from fwref.errors import Failure
from fwref.extensions.managed_set import ManagedSet
from fwref.objectives import Evaluation
from fwref.solve.problem import Problem
from fwref.solve.result import Result, mixture_of
from fwref.vectors import Vector
from fwref.vectors.atoms import Mixture


def begin(problem: Problem, x0: ArrayLike | Result) -> ManagedSet | None:
    """Make f stand at x0 or the default start, and return its active set if needed."""
    f, oracle, space, mixture = problem.f, problem.oracle, problem.space, None
    if x0 is None:
        x = space.origin()
        point = _evaluate(problem, x if oracle.span else _first_atom(problem, x))
    elif isinstance(x0, Result) and not oracle.span:
        point, mixture = _carry_over(problem, x0)
    else:
        x = f.model.vector(x0.x if isinstance(x0, Result) else x0, "x0", space)
        if not oracle.contains(x):
            where = "the atoms' span" if oracle.span else f"{oracle}, as contains says"
            raise ValueError(f"x0 is not feasible: it lies outside {where}")
        point = _evaluate(problem, x)
    f.stand_at(point)
    if not problem.method.has_active_set:
        return None
    return ManagedSet(mixture or oracle.decompose(point.x, point.gradient))


def _carry_over(problem: Problem, earlier: Result) -> tuple[Evaluation, Mixture | None]:
    """An earlier answer with its atoms if they serve, or a feasible point like it."""
    oracle, x = problem.oracle, problem.f.model.vector(earlier.x, "x0", problem.space)
    point = _evaluate(problem, x if oracle.contains(x) else oracle.shrunk(x))
    mixture = mixture_of(earlier.active_set, point.x)
    if mixture is not None and oracle.takes_over(mixture.atoms, point.gradient()):
        return point, mixture
    start = oracle.admitted(point.x, point.gradient()) or oracle.probe(point.gradient())
    return point if start is point.x else _evaluate(problem, start), None


def _first_atom(problem: Problem, origin: Vector) -> Vector:
    try:
        return problem.oracle.probe(problem.f.finite_at(origin).gradient())
    except Failure as failure:
        if failure.status == "max_time":  # any atom will do, since the run ends at once
            return problem.oracle.probe(origin)
        needs = "x0 is needed, since at 0 " if failure.status == "not_finite" else ""
        raise ValueError(f"{needs}{failure}") from None


def _evaluate(problem: Problem, x: Vector) -> Evaluation:
    try:
        return problem.f.finite_at(problem.space.afresh(x))
    except Failure as failure:
        raise ValueError(f"x0 is no place to start: {failure} there") from None
