"""The built-in methods and step rules by name, and the choice of ``"auto"``."""

import copy
import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from fwref.algorithms.away_steps import away_steps
from fwref.algorithms.backtracking import Backtracking
from fwref.algorithms.frank_wolfe import frank_wolfe
from fwref.algorithms.interface import StepSize
from fwref.algorithms.matching_pursuit import matching_pursuit
from fwref.algorithms.pairwise import pairwise
from fwref.engine.accelerated.block import block
from fwref.engine.accelerated.corrective import corrective
from fwref.engine.accelerated.dicg import dicg
from fwref.engine.accelerated.factored import factored
from fwref.engine.accelerated.projected import projected
from fwref.engine.accelerated.stochastic import stochastic
from fwref.engine.domains import Oracle
from fwref.engine.domains.capabilities import (
    CoordinateSupport,
    FactoredBall,
    Projection,
    Separable,
    StandardForm,
)
from fwref.engine.errors import check_choice, check_count
from fwref.engine.objectives import Function
from fwref.engine.objectives.row_memory import FiniteSum
from fwref.engine.solve.method import Generic, Method
from fwref.variants.blended import blended
from fwref.variants.exact_search import ExactSearch
from fwref.variants.lazy import lazy
from fwref.variants.step_rules import Armijo, FixedStep, OpenLoop

STEP_RULES: dict[str, Callable[[], StepSize]] = {
    "backtracking": Backtracking,
    "fixed": FixedStep,
    "open_loop": OpenLoop,
    "exact": ExactSearch,
    "dunn": Armijo,
    "beck": partial(Backtracking, eta=1.0),
}
_NEED_A_LARGEST_STEP = "open_loop", "dunn"


@dataclass(frozen=True, kw_only=True)
class BuiltInMethod(Method):
    """A method of ours, which may need the set to offer a protocol."""

    _stays_feasible = True
    _patience: int = 1000
    _reports_vertices: bool = False
    _is_stochastic: bool = False
    needs: type | None = None
    needs_in_words: str = ""


@dataclass(frozen=True)
class Stochastic:
    """Stochastic Frank-Wolfe with your own settings, to pass as `method`.

    It is for linear models with many rows. Each step reads one batch of them, and
    `Result.nit` counts batches. Its steps are 2 / (t + 2), so give it a loose `tol`.

    Parameters
    ----------
    batch_size : int, optional
        By default, a hundredth of the rows.
    seed : int, optional
        It sets the order of the rows.

    Examples
    --------
    >>> import fwref
    >>> f = fwref.LeastSquares([[1.0, 0.0], [0.0, 1.0]], [0.3, 0.7])
    >>> method = fwref.Stochastic(batch_size=1, seed=3)
    >>> fwref.minimize(f, fwref.Simplex(), method=method, tol=1e-3).x.round(2)
    array([0.3, 0.7])
    """

    batch_size: int | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        object.__setattr__(self, "seed", check_count("seed", self.seed, 0))
        if self.batch_size is not None:
            size = check_count("batch_size", self.batch_size, 1)
            object.__setattr__(self, "batch_size", size)

    def _as_method(self) -> Method:
        algorithm = partial(stochastic, batch_size=self.batch_size, seed=self.seed)
        return BuiltInMethod(algorithm, name="stochastic", _is_stochastic=True)


# A pass of the last three does the work of many steps, so they get less patience.
_ALL = (
    BuiltInMethod(frank_wolfe, name="fw"),
    BuiltInMethod(away_steps, name="away", active_set=True),
    BuiltInMethod(pairwise, active_set=True),
    BuiltInMethod(matching_pursuit, name="mp", span=True),
    BuiltInMethod(blended, active_set=True),
    BuiltInMethod(lazy, active_set=True),
    BuiltInMethod(
        dicg,
        needs=StandardForm,
        needs_in_words="a built-in polytope with only bounds and equalities",
    ),
    BuiltInMethod(block, needs=Separable, needs_in_words="a Product"),
    Stochastic()._as_method(),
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
    if isinstance(method, Generic | Stochastic):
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
    if (reason := _why_inapplicable(method, f, oracle)) is not None:
        raise ValueError(f"method={method.name!r} does not apply here: {reason}")
    return method


def _why_inapplicable(method: Method, f: Function, oracle: Oracle) -> str | None:
    """Return the reason why a method does not apply to a problem, if there is one."""
    if (
        isinstance(method, BuiltInMethod)
        and method.needs
        and not oracle.offers(method.needs)
    ):
        return f"it needs {method.needs_in_words}, and the domain is {oracle}"
    if method._is_stochastic and not isinstance(f.model, FiniteSum):
        return "it needs a linear model, such as Logistic, whose data are in memory"
    if method.active_set and not oracle.space.is_dense:
        return (
            "on MatrixCompletion each step finds a new atom, so an active set "
            "would grow without bound; take 'auto', 'fw' or 'mp'"
        )
    return None


def _fastest(f: Function, oracle: Oracle, step: Any) -> str:
    """Return the name of the method that "auto" chooses for this problem."""
    if step != "backtracking":  # whoever chooses a step rule wants to see it at work
        return "pairwise" if oracle.is_polytope else "fw"
    if oracle.offers(FactoredBall):
        return "factored"
    # Newton's method on a sparse x needs only the columns of its support.
    is_sparse = oracle.offers(CoordinateSupport) and f.model.has_hessian
    return "projected" if oracle.offers(Projection) and not is_sparse else "corrective"


def choose_step_rule(
    step: Any, method: Method | None = None, f: Function | None = None
) -> StepSize:
    """Resolve the argument `step` to a rule that this run alone uses."""
    if isinstance(step, type):
        raise ValueError(f"step must be a name or an instance: write {step.__name__}()")
    if method and method._is_stochastic:  # "backtracking" is only the default here
        if step not in ("backtracking", "open_loop"):
            raise ValueError(
                "step must be 'open_loop' for method='stochastic', which never "
                f"evaluates f, got {step!r}"
            )
        return OpenLoop()
    if callable(step):
        rule = copy.copy(step)
    else:
        rule = STEP_RULES[check_choice("step", step, STEP_RULES)]()
        if (
            method
            and method.span
            and method._stays_feasible
            and step in _NEED_A_LARGEST_STEP
        ):
            raise ValueError(
                f"step={step!r} needs a largest step, so not method={method.name!r}"
            )
    if f is not None and type(rule) is FixedStep and rule.lipschitz is None:
        # Get L now, so that an unknown L raises before any work. FixedStep refuses an
        # argument of 0, so in that case it is left to get L itself.
        return FixedStep(f.lipschitz() or None)
    return rule


def describe_step_rule(rule: StepSize) -> dict[str, Any]:
    """Return a rule's name and parameters for a trace. A subclass is "custom"."""
    if type(rule) is Backtracking:
        settings = dataclasses.asdict(rule)
        settings["first_lipschitz"] = settings.pop("lipschitz")
        return {"step": "backtracking", **settings}
    names = (name for name, kind in STEP_RULES.items() if type(rule) is kind)
    return {"step": next(names, "custom")}
