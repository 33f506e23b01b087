"""What each step rule requires of a step, stated once for traces and for iterates.

A rule reads the columns of a trace by name, with "f_next" for f at the end of the step.
An `Evidence` has them for all the steps of a trace, and a replay recomputes them for
one step at a time.
"""

from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np

from fwref.checks.claims import Claim, equality
from fwref.checks.intervals import Interval, minimum

_OTHER_RULE = "If the solver uses another rule or constants, say so with step."
_ABOVE_Q = (
    "The step is too long for sufficient decrease. The test may have a slack added to "
    "it, or be skipped, or Q be wrong, or gamma not the one that passed; or the "
    f"solver's gradient or g is not that of f. {_OTHER_RULE}"
)
_M_TOO_LOW = (
    "The step is longer than the last Lipschitz estimate allows. M may start too low, "
    "or L not be carried from step to step; or line 4 has a wrong g or d_norm2."
)
M_TOO_HIGH = (
    "The step is shorter than the search allows. The test may be too strict, or M "
    "start above L, or grow by another factor than tau; or gamma_max, g or the "
    "gradient is too small."
)


class Columns(Protocol):
    """The numbers of one step or of many, and the constants of the run."""

    def __getitem__(self, name: str, /) -> Any: ...


def step_size_is(
    run: Columns,
    source: str,
    formula: str,
    gamma: Any,
    where: Any = True,
    hint: str = "",
) -> Iterator[Claim]:
    """Claim that the step size is `gamma`, which `formula` spells out for the report.

    `hint` is a likely reason for a failure under this rule.
    """
    why = (
        f"than this rule's. {hint or _OTHER_RULE} Or the solver's gamma_max may be "
        "wrong, or the weights from which that comes."
    )
    causes = f"The step is longer {why}", f"The step is shorter {why}"
    return equality(source, ("gamma", formula), run["gamma"], gamma, where, causes)


def model_step(run: Columns, M: Any, gamma_max: Any) -> Interval:
    """Return min(g / (M ‖d‖²), γ_max), the step that minimizes Q(γ, M)."""
    return minimum(run["g"] / (M * run["d_norm2"]), gamma_max)


def quadratic_bound(run: Columns, M: Any) -> Any:
    """Return each step's quadratic bound Q(γ, M) = f − γ g + γ² M ‖d‖² / 2."""
    gamma = run["gamma"]
    return run["f"] - gamma * run["g"] + gamma * gamma * run["d_norm2"] / 2 * M


def sufficient_decrease(run: Columns, M: Any) -> Iterator[Claim]:
    """Claim that f after each step is below the step rule's quadratic upper bound."""
    text = "f[t+1] <= f - gamma g + gamma^2 lipschitz d_norm2 / 2"
    f_next, Q = run["f_next"], quadratic_bound(run, M)
    yield Claim("Algorithm 2, line 5", text, f_next, Q, cause=_ABOVE_Q)


def first_M(run: Columns) -> Interval:
    """Return the Lipschitz estimate M with which each backtracking search began.

    It undoes the factor τ of each failed sufficient decrease test.
    """
    return run["lipschitz"] / run["tau"] ** (run["n_checks"] - 1.0)


def lipschitz_estimate(run: Columns) -> Iterator[Claim]:
    """Claim that backtracking starts M in [ηL, L], and multiplies it by τ to retry.

    L is the previous step's Lipschitz estimate, the column "previous_lipschitz".
    """
    M, L, n_checks = first_M(run), run["previous_lipschitz"], run["n_checks"]
    floor = run["eta"] * L
    for lines, start, steps, cause in (
        ("line 3", "lipschitz[t]", n_checks == 1, _M_TOO_LOW),
        (
            "lines 3 and 6",
            "lipschitz[t] / tau^(n_checks - 1)",
            n_checks > 1,
            M_TOO_HIGH,
        ),
    ):
        source = f"Algorithm 2, {lines}"
        yield Claim(source, f"{start} <= lipschitz[t-1]", M, L, steps, M_TOO_HIGH)
        yield Claim(source, f"eta lipschitz[t-1] <= {start}", floor, M, steps, cause)


def open_loop(run: Columns, t: Any, gamma_max: Interval) -> Iterator[Claim]:
    """Claim that the step sizes are γ = min(2 / (t + 2), γ_max), with t from 0."""
    formula, gamma = "min(2 / (t + 2), gamma_max)", minimum(2 / (t + 2), gamma_max)
    hint = "The first step is number 0, and has gamma = 1."
    return step_size_is(run, "the step rule open_loop", formula, gamma, hint=hint)


def fixed(run: Columns, L: Any, gamma_max: Interval) -> Iterator[Claim]:
    """Claim that the step sizes are γ = min(g / (L ‖d‖²), γ_max), with a constant L."""
    formula, gamma = "min(g / (L d_norm2), gamma_max)", model_step(run, L, gamma_max)
    hint = "If the solver has another L, give it as FixedStep(L)."
    return step_size_is(run, "the step rule fixed", formula, gamma, hint=hint)


def dunn_decrease(run: Columns) -> Iterator[Claim]:
    """Claim that each step passes Armijo's test: f falls by at least γ g / 2."""
    f_next, bound = run["f_next"], run["f"] - run["gamma"] * run["g"] / 2
    text, cause = "f[t+1] <= f - gamma g / 2", "f falls by less than gamma g / 2."
    yield Claim("the step rule dunn", text, f_next, bound, cause=cause)


def dunn_halving(
    run: Columns, gamma_max: Interval, n_checks: Any = None, where: Any = True
) -> Iterator[Claim]:
    """Claim that each step size is γ_max, halved once for each failed Armijo test.

    Without `n_checks`, it takes the fewest halvings that may bring γ_max down to γ.
    """
    formula = "gamma_max / 2^(n_checks - 1)"
    if n_checks is None:
        halvings = np.ceil(np.log2(gamma_max.low / run["gamma"].high))
        # There is nothing to halve if γ_max is infinite.
        n_checks = 1 + np.where((halvings > 0) & (halvings < np.inf), halvings, 0)
        formula = "gamma_max / a power of 2"
    gamma = gamma_max * 0.5 ** (n_checks - 1.0)
    return step_size_is(run, "the step rule dunn", formula, gamma, where)
