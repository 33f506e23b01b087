"""From the arguments of `minimize` to a problem, and the point that it starts from."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from math import inf
from typing import Any

from fwref.algorithms.interface import StepSize
from fwref.engine.accelerated.managed_set import ManagedSet
from fwref.engine.backend import ArrayLike, adopt, backend_of, is_array
from fwref.engine.backend.arrays import adopt_later
from fwref.engine.deadline import until
from fwref.engine.domains.base import FeasibleSet, hints_of, is_built_in_set, oracle_of
from fwref.engine.domains.capabilities import CoordinateSupport, Projection
from fwref.engine.domains.nuclear import NuclearBall
from fwref.engine.domains.oracle import Oracle, other_atoms, probe
from fwref.engine.domains.projections import NotProjected
from fwref.engine.domains.span import SpanOracle
from fwref.engine.domains.user import as_domain
from fwref.engine.errors import Failure, check_number, check_shape, is_overridden
from fwref.engine.objectives import Evaluation, Function
from fwref.engine.objectives.model import BuiltIn, Model, is_built_in, model_of
from fwref.engine.objectives.user import OverriddenModel, UserModel
from fwref.engine.solve.feasibility import nearest_by_lmo, retracted
from fwref.engine.solve.method import Method
from fwref.engine.solve.methods import as_method, choose_method, choose_step_rule
from fwref.engine.solve.result import Result, mixture_of
from fwref.engine.solve.stopping import (
    PROBE_STEP,
    SMALL_SCALE,
    Tolerance,
    problem_scale,
)
from fwref.engine.vectors import Dense, Space, Vector, inner
from fwref.engine.vectors.atoms import Atoms, Mixture
from fwref.engine.vectors.sparse_atoms import as_only_atom

# Proving an atom feasible by the LMO alone costs up to 200 calls, so few get the
# chance.
_MOST_PROOFS = 3
# A start is too far if f there exceeds f(0) by this many times what the slope at 0
# would gain. A quadratic seldom comes near that, and an exponential soon passes it.
_TOO_FAR = 1e12


@dataclass(frozen=True)
class Problem:
    """What a run is asked to do, and the parts that it does it with."""

    f: Function
    oracle: Oracle
    space: Space
    method: Method
    rule: StepSize
    tolerance: Tolerance
    delta: float

    @property
    def tol(self) -> float:
        """The gap to reach."""
        return self.tolerance.value

    def gap(self, point: Evaluation) -> float:
        """Return a bound on the gap at a point, using what the run has cached."""
        return self.oracle.gap(point.gradient(), point.x) / self.oracle.delta


def pose(
    fun: Any,
    domain: Any,
    x0: ArrayLike | Result,
    jac: Any = None,
    method: Any = "auto",
    step: Any = "backtracking",
    tol: float | None = None,
    delta: float = 1.0,
    hessp: Any = None,
) -> Problem:
    """Check the arguments of `minimize`, and build the `Problem` that they describe."""
    delta = check_number("delta", delta, "(0, 1]")
    point = x0.x if isinstance(x0, Result) else x0
    f = Function(as_model(fun, jac, point, *hints(domain), hessp))
    backend, given = f.model.backend, as_method(method)
    with backend.active():
        space = f.model.space()
        oracle = make_oracle(domain, space, "x", bool(given and given.span), delta)
        chosen = choose_method(given, f, oracle, step)
        rule = choose_step_rule(step, chosen, f)
    return Problem(f, oracle, space, chosen, rule, Tolerance(tol, backend), delta)


def _as_set(domain: Any) -> FeasibleSet:
    return domain if is_built_in_set(domain) else as_domain(domain)


def hints(domain: Any) -> tuple[tuple[int, ...] | None, tuple[ArrayLike, ...]]:
    """Return the shape of x if the set knows it, and the arrays that it was given."""
    return hints_of(_as_set(domain))


def make_oracle(
    domain: Any, space: Space, owner: str, span: bool = False, delta: float = 1.0
) -> Oracle:
    """Make the oracle of one run. `owner` names the argument that gave x its shape."""
    known = _as_set(domain)
    if not (space.is_dense or isinstance(known, NuclearBall)):
        raise TypeError(
            "domain must be a NuclearBall, with its own lmo and contains, for "
            "MatrixCompletion"
        )
    oracle = oracle_of(known, space, owner, delta)
    return SpanOracle(oracle) if span else oracle


def shape_of(fun: Any) -> tuple[int, ...] | None:
    """Return the shape of x, if `fun` is an objective that declares one."""
    shape = getattr(fun, "shape", None)
    if shape is None or not callable(getattr(fun, "gradient", None)):
        return None
    return check_shape("fun.shape", shape)


def as_model(
    fun: Any,
    jac: Any,
    x0: ArrayLike,
    shape: tuple[int, ...] | None = None,
    arrays: tuple[ArrayLike, ...] = (),
    hessp: Any = None,
    name: str = "x0",
) -> Model:
    """Make the model of f for a run, from the arguments of `minimize`.

    `shape` and `arrays` are the shape of x and the data that the domain has, if any.
    Errors call x0 `name`.
    """
    if is_built_in(fun):
        return built_in_model(fun, jac, x0, hessp, name)
    backend = backend_of(x0, *arrays, name=name)
    if x0 is not None:
        with backend.active():
            shape = tuple(adopt(x0, name, backend, name).shape)
    shape = shape_of(fun) or shape
    if shape is None:
        raise ValueError("x0 is needed, since neither fun nor domain tells its shape")
    return UserModel(fun, jac, backend, shape, hessp)


def built_in_model(
    fun: BuiltIn, jac: Any, x0: ArrayLike, hessp: Any = None, name: str = "x0"
) -> Model:
    """Return the model of a built-in objective, after checking the other arguments."""
    model, backend = model_of(fun), model_of(fun).backend
    if any(is_overridden(fun, name) for name in ("__call__", "gradient", "lipschitz")):
        model = OverriddenModel(fun, jac, model, hessp)
    elif jac is not None:
        raise ValueError("jac must be None: a built-in objective has its gradient")
    elif hessp is not None:
        raise ValueError("hessp must be None: a built-in objective has its Hessian")
    if is_array(x0):
        adopt_later(x0, name, backend, model.owner)
        if x0.dtype != backend.dtype and backend.xp.isdtype(x0.dtype, "real floating"):
            raise TypeError(
                f"{name} is {x0.dtype} but {model.owner} is {backend.dtype}: "
                "use one dtype for both"
            )
    return model


def begin(problem: Problem, x0: ArrayLike | Result) -> ManagedSet | None:
    """Set the first iterate and the tolerance. Return the active set, if any."""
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
    if problem.tolerance.is_default:
        problem.tolerance.fit(_measure_scale(f, oracle))
    oracle.require(problem.tol)
    if not problem.method.active_set:
        return None
    return ManagedSet(mixture or first_active_set(point, oracle))


def _measure_scale(f: Function, oracle: Oracle) -> float:
    """Estimate how much f changes across the set, by probing toward an atom."""
    x, gradient = f.here.x, f.here.gradient()
    try:
        if (gap := oracle.gap(gradient, x)) > SMALL_SCALE:
            return gap
        best = oracle.best(gradient).atom
        for s in chain([best], other_atoms(oracle, gradient)):
            d = s if oracle.span else s - x
            y = x + PROBE_STEP * d
            is_far = d.norm2() > (PROBE_STEP * s.norm2() if s is best else 0)
            if is_far and f.is_finite(y):
                slope, ahead = inner(gradient, d), inner(f.gradient(y), d)
                return float(problem_scale(gap, slope, ahead))
    except Failure:  # the run itself will meet it, and say so
        return inf
    return gap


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
