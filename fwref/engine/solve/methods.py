"""The built-in methods by name, and the choice that ``"auto"`` makes among them."""

from dataclasses import dataclass
from functools import partial
from typing import Any

from fwref.algorithms.away_steps import away_steps
from fwref.algorithms.frank_wolfe import frank_wolfe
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
from fwref.variants.lazy import lazy


@dataclass(frozen=True, kw_only=True)
class BuiltInMethod(Method):
    """A method of ours, which may need the set to offer a protocol."""

    _stays_feasible = True
    _patience: int = 1000
    _reports_vertices: bool = False
    _is_stochastic: bool = False
    needs: type | None = None
    needs_in_words: str = ""

    def _why_inapplicable(self, f: Function, oracle: Oracle) -> str | None:
        if self.needs is not None and oracle.offers(self.needs) is None:
            return f"it needs {self.needs_in_words}, and the domain is {oracle}"
        if self._is_stochastic and not isinstance(f.model, FiniteSum):
            return "it needs a linear model, such as Logistic, whose data are in memory"
        return super()._why_inapplicable(f, oracle)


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
    if (reason := method._why_inapplicable(f, oracle)) is not None:
        raise ValueError(f"method={method.name!r} does not apply here: {reason}")
    return method


def _fastest(f: Function, oracle: Oracle, step: Any) -> str:
    """Return the name of the method that "auto" chooses for this problem."""
    if step != "backtracking":  # whoever chooses a step rule wants to see it at work
        return "pairwise" if oracle.is_polytope else "fw"
    if oracle.offers(FactoredBall):
        return "factored"
    # Newton's method on a sparse x needs only the columns of its support.
    is_sparse = oracle.offers(CoordinateSupport) and f.model.has_hessian
    return "projected" if oracle.offers(Projection) and not is_sparse else "corrective"
