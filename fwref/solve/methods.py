"""The methods and step rules by name, and Algorithm 1 for users."""

import copy
import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from fwref.algorithms import Steps, StepSize
from fwref.algorithms.away_steps import away_steps
from fwref.algorithms.backtracking import Backtracking
from fwref.algorithms.frank_wolfe import frank_wolfe
from fwref.algorithms.generic import generic
from fwref.algorithms.matching_pursuit import matching_pursuit
from fwref.algorithms.pairwise import pairwise
from fwref.backend import Array, adopt
from fwref.domains import Domain, NuclearBall, Oracle
from fwref.errors import check_choice, check_number
from fwref.extensions.corrective import corrective
from fwref.extensions.exact_search import ExactSearch
from fwref.extensions.step_rules import Armijo, FixedStep, OpenLoop
from fwref.objectives import Function
from fwref.vectors import Space, Vector
from fwref.vectors.low_rank import LowRankSpace


@dataclass(frozen=True)
class Method:
    """An algorithm, and what the driver must know to run it."""

    name: str
    algorithm: Callable[..., Steps]
    has_active_set: bool = False
    # Whether the feasible set is the atoms' span, not their convex hull.
    span: bool = False
    # The fewest steps without progress that count as a stall.
    patience: int = 1000


METHODS = {
    method.name: method
    for method in (
        Method("fw", frank_wolfe),
        Method("away", away_steps, has_active_set=True),
        Method("pairwise", pairwise, has_active_set=True),
        Method("corrective", corrective, has_active_set=True, patience=25),
        Method("mp", matching_pursuit, span=True),
    )
}
STEP_RULES: dict[str, Callable[[], StepSize]] = {
    "backtracking": Backtracking,
    "fixed": FixedStep,
    "open_loop": OpenLoop,
    "exact": ExactSearch,
    "dunn": Armijo,
    "beck": partial(Backtracking, eta=1.0),
}


@dataclass(frozen=True)
class Generic:
    """Algorithm 1 with your own direction, to pass as `method`.

    The run's domain gives the default start and certifies the gap.

    Parameters
    ----------
    update_direction : callable
        ``update_direction(x, gradient) -> (d, gamma_max)``, on plain arrays. A
        direction that keeps weights finds each step's γ in the callback's state.
    span : bool, optional
        Whether the feasible set is the span of the atoms, as in matching pursuit.

    Examples
    --------
    >>> import fwref
    >>> simplex = fwref.Simplex()
    >>> method = fwref.Generic(lambda x, grad: (simplex.lmo(grad) - x, 1.0))
    >>> f = fwref.Quadratic([[2.0, 0.0], [0.0, 2.0]], [0.0, 0.0])
    >>> fwref.minimize(f, simplex, method=method).x.round(6)
    array([0.5, 0.5])
    """

    update_direction: Callable[[Array, Array], tuple[Array, float]]
    span: bool = dataclasses.field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        if not callable(self.update_direction):
            raise TypeError("update_direction must be callable")

    def _algorithm(self, f: Function, domain: Oracle, *rest: Any) -> Steps:
        return generic(f, self._direction, *rest)

    def _direction(self, x: Vector, gradient: Vector) -> tuple[Vector, float]:
        space, name = x.space, "update_direction's d"
        d, gamma_max = self.update_direction(space.export(x), space.export(gradient))
        d = adopt(d, name, space.backend, "x")
        if tuple(d.shape) != space.shape:
            raise ValueError(f"{name} must have shape {space.shape}, got {d.shape}")
        gamma_max = check_number("update_direction's gamma_max", gamma_max, "(0, inf]")
        return space.vector(space.backend.copy(d)), gamma_max


def choose_method(method: Any, domain: Domain, space: Space, step: Any) -> Method:
    """Resolve the argument `method`."""
    if isinstance(space, LowRankSpace):
        if not isinstance(domain, NuclearBall):
            raise TypeError("domain must be a NuclearBall for MatrixCompletion")
        if method not in ("auto", "fw", "mp"):
            raise ValueError(
                "method must be 'auto', 'fw' or 'mp' for MatrixCompletion, got "
                f"{method!r:.40}: each step finds a new atom, so an active set would "
                "grow without bound, and a direction of your own would be dense"
            )
    if isinstance(method, Generic):
        return Method("generic", method._algorithm, span=method.span)
    if callable(method):
        raise TypeError("method must be a name, or Generic(update_direction)")
    if check_choice("method", method, ["auto", *METHODS]) == "auto":
        if not domain._is_polytope:
            return METHODS["fw"]
        # Whoever chooses a step rule wants to see it at work.
        return METHODS["corrective" if step == "backtracking" else "pairwise"]
    return METHODS[method]


def choose_step_rule(step: Any, method: Method | None = None) -> StepSize:
    """Resolve the argument `step` to a rule that this run alone uses."""
    if callable(step) and not isinstance(step, type):
        return copy.copy(step)
    check_choice("step", step, STEP_RULES)
    if method is METHODS["mp"] and step in ("open_loop", "dunn"):
        raise ValueError(f"step={step!r} needs a largest step, so not method='mp'")
    return STEP_RULES[step]()


def describe_step_rule(rule: StepSize) -> dict[str, Any]:
    """A rule's name and parameters, for the head of a trace."""
    if isinstance(rule, Backtracking):
        settings = dataclasses.asdict(rule)
        settings["first_lipschitz"] = settings.pop("lipschitz")
        return {"step": "backtracking", **settings}
    names = (name for name, kind in STEP_RULES.items() if type(rule) is kind)
    return {"step": next(names, "custom")}
