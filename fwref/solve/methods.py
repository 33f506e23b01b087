"""The built-in methods by name, and the choice that ``"auto"`` makes among them."""

from dataclasses import dataclass
from typing import Any

from fwref.accelerated.corrective import corrective
from fwref.accelerated.factored import factored
from fwref.accelerated.projected import projected
from fwref.algorithms.away_steps import away_steps
from fwref.algorithms.frank_wolfe import frank_wolfe
from fwref.algorithms.matching_pursuit import matching_pursuit
from fwref.algorithms.pairwise import pairwise
from fwref.domains import Oracle
from fwref.domains.capabilities import CoordinateSupport, FactoredBall, Projection
from fwref.errors import check_choice
from fwref.objectives import Function
from fwref.solve.method import Generic, Method


@dataclass(frozen=True, kw_only=True)
class BuiltInMethod(Method):
    """A method of ours, which may need the set to offer a protocol."""

    _stays_feasible = True
    _patience: int = 1000
    _reports_vertices: bool = False
    needs: type | None = None
    needs_in_words: str = ""

    def _objection(self, f: Function, oracle: Oracle) -> str | None:
        if self.needs is not None and oracle.offers(self.needs) is None:
            return f"it needs {self.needs_in_words}, and the domain is {oracle}"
        return super()._objection(f, oracle)


# A pass of the last three does the work of many steps, so they get less patience.
_ALL = (
    BuiltInMethod(frank_wolfe, name="fw"),
    BuiltInMethod(away_steps, name="away", active_set=True),
    BuiltInMethod(pairwise, active_set=True),
    BuiltInMethod(matching_pursuit, name="mp", span=True),
    BuiltInMethod(corrective, active_set=True, _patience=25),
    BuiltInMethod(
        projected,
        _patience=60,
        _reports_vertices=True,
        needs=Projection,
        needs_in_words="points that are arrays, in a set that has a projection",
    ),
    BuiltInMethod(
        factored,
        _patience=25,
        needs=FactoredBall,
        needs_in_words="a MatrixCompletion objective over a NuclearBall",
    ),
)
METHODS: dict[str, Method] = {method.name: method for method in _ALL}


def as_method(method: Any) -> Method | None:
    """Resolve the argument `method`. It is None for "auto", which needs the problem."""
    if isinstance(method, Generic):
        return method._as_method()
    if isinstance(method, Method):
        return method
    if callable(method):
        raise TypeError(
            "method must be a name, Method(algorithm) or Generic(update_direction)"
        )
    return METHODS.get(check_choice("method", method, ["auto", *METHODS]))


def choose_method(
    given: Method | None, f: Function, oracle: Oracle, step: Any
) -> Method:
    """Return the given method if it applies, or without one the fastest that does."""
    method = given or METHODS[_fastest(f, oracle, step)]
    if (reason := method._objection(f, oracle)) is not None:
        raise ValueError(f"method={method.name!r} does not apply here: {reason}")
    return method


def _fastest(f: Function, oracle: Oracle, step: Any) -> str:
    if step != "backtracking":  # whoever chooses a step rule wants to see it at work
        return "pairwise" if oracle.is_polytope else "fw"
    if oracle.offers(FactoredBall):
        return "factored"
    # Newton's method on a sparse x needs only the columns of its support.
    is_sparse = oracle.offers(CoordinateSupport) and f.model.has_hessian
    return "projected" if oracle.offers(Projection) and not is_sparse else "corrective"
