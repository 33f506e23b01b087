"""Run an algorithm on plain arrays."""

import copy
import inspect
from collections.abc import Callable, Iterator
from functools import partial
from math import nan
from typing import Any

from .active_set import ActiveSet
from .backtracking import Backtracking
from .function import Function
from .interface import Step, Steps, StepSize, Vector


def run(
    algorithm: Callable[..., Steps],
    fun: Callable[[Vector], tuple[Any, Vector]],
    lmo: Callable[..., Any],
    x0: Vector,
    *,
    step_size: StepSize | None = None,
    tol: float = 0.0,
    delta: float = 1.0,
) -> Iterator[Step]:
    """Yield the steps of an algorithm until it returns, or until you stop iterating.

    There are no limits, statuses or checks of the input: `fwref.minimize` has those.

    Parameters
    ----------
    algorithm : generator function
        One of this folder's, or your own with the same parameters. If the one after x
        is named ``S``, it gets an `ActiveSet` in which x0 is the one atom.
    fun : callable
        ``fun(x)`` returns f(x) and its gradient, an array like x.
    lmo : callable
        ``lmo(gradient)`` returns an atom s that minimizes ⟨gradient, s⟩. For `generic`
        it is ``update_direction``. For `matching_pursuit` it draws from 𝒜 ∪ −𝒜.
    x0 : array
        A feasible point, in any array API library.
    step_size : callable, optional
        The step rule. By default, ``Backtracking()``.
    tol, delta : float, optional
        The paper's ε and δ: the algorithm returns when g ≤ δε.

    Yields
    ------
    Step
    """
    x = 1.0 * x0  # a copy, which the algorithm may change
    S = [ActiveSet(x)] if takes_active_set(algorithm) else []
    rule = Backtracking() if step_size is None else copy.copy(step_size)
    domain: Any = partial(lmo)  # Algorithm 1 calls it, and the others call its `lmo`
    domain.lmo = lmo
    steps = algorithm(Function(fun), domain, x, *S, rule, nan, tol, delta)
    try:
        step = next(steps)
        while True:
            yield step
            step = steps.send(1.0 * step.x)
    except StopIteration:
        return


def takes_active_set(algorithm: Callable[..., Steps]) -> bool:
    """Return whether the parameter that follows f, the domain and x is named S."""
    return list(inspect.signature(algorithm).parameters)[3:4] == ["S"]
