"""The methods by name, and Algorithm 1 for users."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from fwref.algorithms import Steps
from fwref.algorithms.away_steps import away_steps
from fwref.algorithms.frank_wolfe import frank_wolfe
from fwref.algorithms.generic import generic
from fwref.algorithms.matching_pursuit import matching_pursuit
from fwref.algorithms.pairwise import pairwise
from fwref.backend import Array, adopt, call_user
from fwref.domains import Oracle
from fwref.errors import check_choice, check_number
from fwref.extensions.corrective import corrective
from fwref.extensions.factored import Factored
from fwref.extensions.projected import Projected
from fwref.objectives import Function
from fwref.vectors import Vector


@dataclass(frozen=True)
class Method:
    """An algorithm, and what the driver must know to run it."""

    name: str
    algorithm: Callable[..., Steps]
    has_active_set: bool = False
    # Whether the feasible set is the atoms' span, not their convex hull.
    span: bool = False
    has_largest_step: bool = True
    # Whether rounding can carry x out of the set, and whether its directions can.
    drifts: bool = False
    may_leave: bool = False
    # Whether it can work on points that are never written out as arrays.
    takes_factors: bool = False
    # Whether a result on a polytope must list atoms, though the method keeps none.
    owes_atoms: bool = False
    # Whether it asks of each gradient only its best atom and its active ones.
    takes_short_steps: bool = False
    # The fewest steps without progress that count as a stall.
    patience: int = 1000


_paper = partial(Method, takes_short_steps=True)
METHODS = {
    method.name: method
    for method in (
        _paper("fw", frank_wolfe, drifts=True, takes_factors=True),
        _paper("away", away_steps, has_active_set=True),
        _paper("pairwise", pairwise, has_active_set=True),
        Method("corrective", corrective, has_active_set=True, patience=25),
        _paper(
            "mp",
            matching_pursuit,
            span=True,
            has_largest_step=False,
            takes_factors=True,
        ),
    )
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
        d, gamma_max = call_user(
            self.update_direction, space.export(x), space.export(gradient)
        )
        d = adopt(d, name, space.backend, "x")
        if tuple(d.shape) != space.shape:
            raise ValueError(f"{name} must have shape {space.shape}, got {d.shape}")
        gamma_max = check_number("update_direction's gamma_max", gamma_max, "(0, inf]")
        return space.vector(space.backend.copy(d)), gamma_max


def is_over_span(method: Any) -> bool:
    """Whether the argument `method` minimizes over the atoms' span."""
    return method != "auto" and _named(method).span


def choose_method(method: Any, f: Function, oracle: Oracle, step: Any) -> Method:
    """Resolve the argument `method`."""
    chosen = _automatic(f, oracle, step) if method == "auto" else _named(method)
    if not (oracle.space.is_dense or chosen.takes_factors):
        raise ValueError(
            "method must be 'auto', 'fw' or 'mp' for MatrixCompletion, got "
            f"{method!r:.40}: each step finds a new atom, so an active set would "
            "grow without bound, and a direction of your own would be dense"
        )
    return chosen


def _named(method: Any) -> Method:
    if isinstance(method, Generic):
        span = method.span
        return Method("generic", method._algorithm, span=span, may_leave=not span)
    if callable(method):
        raise TypeError("method must be a name, or Generic(update_direction)")
    return METHODS[check_choice("method", method, ["auto", *METHODS])]


def _automatic(f: Function, oracle: Oracle, step: Any) -> Method:
    if step != "backtracking":  # whoever chooses a step rule wants to see it at work
        return METHODS["pairwise" if oracle.is_polytope else "fw"]
    if not oracle.space.is_dense:
        return Method("factored", Factored(), takes_factors=True, patience=25)
    if oracle.projects and not (oracle.lists_atoms and f.model.has_hessian):
        return Method(
            "projected", Projected(), drifts=True, owes_atoms=True, patience=60
        )
    return METHODS["corrective"]
