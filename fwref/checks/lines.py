"""What the lines of the algorithms, and the other step rules, require of each step."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fwref.checks.evidence import (
    ULPS_OF_FIRST_ESTIMATE,
    Claim,
    Evidence,
    Missing,
    Rule,
    Skip,
    equality,
)
from fwref.checks.intervals import Interval, minimum

# Each method's algorithm in the paper, and the lines where it chooses s, v, d and
# γ_max.
_LINES = {
    "fw": (3, "line 3", "line 4", "line 4", "line 4"),
    "away": (4, "line 4", "line 5", "lines 6 to 9", "lines 7 and 9"),
    "pairwise": (5, "line 4", "line 5", "line 6", "line 6"),
    "mp": (6, "line 3", "line 4", "line 4", "line 7"),
}
# The relative and absolute error allowed in the γ of an exact line search. The latter
# is ten times the default tolerance of SciPy's bounded search.
_EXACT_GAMMA_RTOL, _EXACT_GAMMA_ATOL = 0.05, 1e-4
# An exact line search is checked only if this fraction of γ g is far above rounding.
_RESOLVED_FRACTION = 0.1


def cite(method: str, quantity: str) -> str:
    """Return the algorithm and line of the paper where a method sets a quantity."""
    if method == "blended":
        return "Tsuji, Tanaka and Pokutta's algorithm"
    number, *lines = _LINES[method]
    return f"Algorithm {number}, {lines[['s', 'v', 'd', 'gamma_max'].index(quantity)]}"


def descent_direction(run: Evidence) -> Iterator[Claim]:
    """Claim that each step goes downhill: g = ⟨−∇f, d⟩ is not negative."""
    yield Claim("Algorithm 1, line 5", "0 <= g", 0.0, run["g"], run["gamma"].value != 0)


def oracle_quality(run: Evidence) -> Iterator[Claim]:
    """Claim that the slope g of each direction is at least δ times the gap."""
    gap, g = run["gap"], run["g"]
    # g and the gap are differences of inner products, whose rounding errors scale with
    # the largest gap or |f| of the run.
    magnitude = np.nanmax(np.abs([*gap.value, *(run["f"].value if "f" in run else ())]))
    source = cite(run["method"], "s") if "method" in run else "Algorithm 1, line 3"
    padded_g = g + Interval.around(0.0, 64 * run.eps * magnitude)
    yield Claim(source, "delta gap <= g", run["delta"] * gap, padded_g)


def largest_step(run: Evidence) -> Iterator[Claim]:
    """Claim that γ_max lies in the range that the run's method allows."""
    method, gamma_max = run["method"], run["gamma_max"]
    source = cite(method, "gamma_max")
    if method == "mp":
        yield Claim(source, "inf <= gamma_max", np.inf, gamma_max)
    elif method == "away":
        # The away direction is chosen only if α_v ≤ 1 / (1 + δ), which bounds
        # γ_max = α_v / (1 − α_v) by 1 / δ. Rounding can sway that choice, so the bound
        # has a margin of 0.1%, and is checked only where g is well above its rounding.
        g = run["g"].value
        bound = Interval.around(1 / run["delta"], 1e-3 / run["delta"])
        is_g_large = g > run.eps**0.5 * np.nanmax([*g, *np.abs(run["f"].value)])
        yield Claim(source, "gamma_max <= 1 / delta", gamma_max, bound, is_g_large)
    else:
        one = Interval.around(1.0, 1000 * run.eps)  # a weight sums many steps' rounding
        yield Claim(source, "gamma_max <= 1", gamma_max, one)
    if method == "fw":
        yield Claim(source, "1 <= gamma_max", 1.0, gamma_max)


def feasible_step(run: Evidence) -> Iterator[Claim]:
    """Claim that each step size satisfies 0 ≤ γ ≤ γ_max."""
    yield Claim(
        "Algorithm 2, line 4", "gamma <= gamma_max", run["gamma"], run["gamma_max"]
    )
    yield Claim("Algorithm 2, line 4", "0 <= gamma", 0.0, run["gamma"])


def step_size_formula(run: Evidence) -> Iterator[Claim]:
    """Claim that γ = min(g / (M ‖d‖²), γ_max), or the formula of another step rule."""
    other_rules = {"open_loop": open_loop, "fixed": fixed, "dunn": dunn, "exact": exact}
    if run.step in other_rules:
        yield from other_rules[run.step](run)
        return
    run.require_step_rule("backtracking")
    gamma, formula = run["gamma"], "min(g / (lipschitz d_norm2), gamma_max)"
    expected = minimum(run["g"] / (run["lipschitz"] * run["d_norm2"]), run["gamma_max"])
    retried = run["n_checks"] > 1 if "n_checks" in run else np.False_
    for line, steps in (4, ~retried), (7, retried):
        source = f"Algorithm 2, line {line}"
        yield from equality(source, ("gamma", formula), gamma, expected, where=steps)


def first_M(run: Evidence) -> Interval:
    """Return the Lipschitz estimate M with which each backtracking search began.

    It undoes the factor τ of each failed sufficient decrease test.
    """
    return run["lipschitz"] / run["tau"] ** (run["n_checks"] - 1.0)


def lipschitz_estimate(run: Evidence) -> Iterator[Claim]:
    """Claim that backtracking starts M in [ηL, L], and multiplies it by τ to retry.

    L is the previous step's Lipschitz estimate, so a step is checked only if the trace
    holds the previous one and the solver did not restart in between.
    """
    run.require_step_rule("backtracking")
    M, n_checks = first_M(run), run["n_checks"]
    yield Claim("Algorithm 2, line 5", "1 <= n_checks", 1.0, n_checks)
    first_L = run.constants.get("first_lipschitz", np.nan)
    previous_L = run["lipschitz"].map(lambda L: np.append(first_L, L[:-1]))
    previous_L.low[0] *= 1 - ULPS_OF_FIRST_ESTIMATE * run.eps
    previous_L.high[0] *= 1 + ULPS_OF_FIRST_ESTIMATE * run.eps
    is_known = np.append(
        run.t[0] <= 1 and "first_lipschitz" in run, run.is_followed[:-1]
    )
    restarts = str(run.trace.settings.get("restarts", "")).split()
    is_known &= ~np.isin(run.t, [int(t.removeprefix("t")) for t in restarts])
    for lines, start, steps in (
        ("line 3", "lipschitz[t]", n_checks == 1),
        ("lines 3 and 6", "lipschitz[t] / tau^(n_checks - 1)", n_checks > 1),
    ):
        source = f"Algorithm 2, {lines}"
        yield Claim(
            source, f"{start} <= lipschitz[t-1]", M, previous_L, is_known & steps
        )
        floor = run["eta"] * previous_L
        yield Claim(
            source, f"eta lipschitz[t-1] <= {start}", floor, M, is_known & steps
        )


def sufficient_decrease(run: Evidence) -> Iterator[Claim]:
    """Claim that f after each step is below the step rule's quadratic upper bound."""
    run.require_step_rule("backtracking", "fixed", "dunn")
    (f_next, known), gamma = run.f_next(), run["gamma"]
    if run.step == "dunn":
        text, bound = "f[t+1] <= f - gamma g / 2", run["f"] - gamma * run["g"] / 2
        yield Claim("the step rule dunn", text, f_next, bound, known)
        return
    uses_rule_L = "lipschitz" not in run and run.fixed_lipschitz is not None
    Q = _quadratic_bound(run, run.fixed_lipschitz if uses_rule_L else run["lipschitz"])
    text = "f[t+1] <= f - gamma g + gamma^2 lipschitz d_norm2 / 2"
    yield Claim("Algorithm 2, line 5", text, f_next, Q, known)


def smoothness(run: Evidence) -> Iterator[Claim]:
    """Claim that each step obeys the descent lemma with the true constant L."""
    run.require_step_rule("fixed", "open_loop", "exact", "dunn", "custom")
    (f_next, known), Q = run.f_next(), _quadratic_bound(run, run["L"])
    text = "f[t+1] <= f - gamma g + gamma^2 L d_norm2 / 2"
    cause = "g is not the slope of f along the step that was taken, or L is too small."
    yield Claim("the definition of L", text, f_next, Q, known, cause)


def _quadratic_bound(run: Evidence, M: Any) -> Any:
    """Return each step's quadratic bound Q(γ, M) = f − γ g + γ² M ‖d‖² / 2."""
    gamma = run["gamma"]
    return run["f"] - gamma * run["g"] + gamma * gamma * M * run["d_norm2"] / 2


def monotone_f(run: Evidence) -> Iterator[Claim]:
    """Claim that f never rises from one row of the trace to the next."""
    run.require_descent()
    f_next, known = run.f_next()
    known[:-1] = True  # it holds across omitted steps too
    source = "a consequence of Algorithm 2, line 5"
    yield Claim(source, "f[t+1] <= f", f_next, run["f"], known)


def slope(run: Evidence) -> Iterator[Claim]:
    """Claim that a convex f stays above its tangent, so falls by at most γ g."""
    run.require_convex()
    if run.trace.settings.get("method") == "corrective":
        raise Skip("a correction follows each step")
    f_next, known = run.f_next()
    source, tangent = "Algorithm 1, lines 4 and 7", run["f"] - run["gamma"] * run["g"]
    yield Claim(source, "f - gamma g <= f[t+1]", tangent, f_next, known)


def open_loop(run: Evidence) -> Iterator[Claim]:
    """Claim that the step sizes are γ = min(2 / (t + 2), γ_max), with t from 0."""
    gamma = run["gamma"]
    # The trace may count its steps from 0 or from 1, so take the closer fit.
    candidates = [2 / (t + 2) for t in run.numberings()]
    expected = min(candidates, key=lambda each: np.median(abs(gamma.value / each - 1)))
    cause = "The first step is number 0, and has gamma = 1."
    yield from _claim_capped(run, "open_loop", "2 / (t + 2)", Interval(expected), cause)


def fixed(run: Evidence) -> Iterator[Claim]:
    """Claim that the step sizes are γ = min(g / (L ‖d‖²), γ_max), with a constant L.

    L comes from the step rule, the trace's column `lipschitz` or the given constant.
    Without those, it is inferred from the first step that is shorter than γ_max.
    """
    source, L = "the step rule fixed", run.fixed_lipschitz
    if "lipschitz" in run:
        reported_L = run["lipschitz"]
        name, L = ("lipschitz[0]", reported_L[0]) if L is None else ("the rule's L", L)
        yield from equality(source, ("lipschitz", name), reported_L, L)
        L = reported_L
    elif L is None and "L" in run:
        L = run["L"]
    elif L is None:
        is_uncapped = run["gamma"].high < _largest_step(run).low
        if not is_uncapped.any():
            raise Missing("L")
        L = (run["g"] / (run["gamma"] * run["d_norm2"]))[is_uncapped.argmax()]
    yield from _claim_capped(
        run, "fixed", "g / (L d_norm2)", run["g"] / (L * run["d_norm2"])
    )


def dunn(run: Evidence) -> Iterator[Claim]:
    """Claim that each step size is γ_max, halved once for each failed Armijo test."""
    gamma, gamma_max = run["gamma"], _largest_step(run)
    if "n_checks" in run:
        halvings, formula = run["n_checks"] - 1.0, "gamma_max / 2^(n_checks - 1)"
    else:
        halvings = np.log2(gamma_max.value / gamma.value).round()
        formula = "gamma_max / a power of 2"
    source, expected = "the step rule dunn", gamma_max * 0.5**halvings
    # Where rounding decides the checks, a program may give up or skip some.
    checked = (
        run.is_above_rounding(gamma.value * run["g"].value) if "g" in run else True
    )
    yield from equality(source, ("gamma", formula), gamma, expected, where=checked)


def exact(run: Evidence) -> Iterator[Claim]:
    """Yield the bounds that the step sizes γ of an exact line search must satisfy.

    If f is L-smooth, then γ ≥ min(g / (L ‖d‖²), γ_max), where g = ⟨−∇f, d⟩. If f is
    μ-strongly convex, then γ ≤ g / (μ ‖d‖²). Each `Claim` is one such inequality, for
    the steps in the run's trace. `Missing` is raised if neither L nor μ is known.
    """
    if "L" not in run and not run.constants.get("mu"):
        raise Missing("L or mu")
    source, g = "the step rule exact", run["g"]
    reported_gamma = run["gamma"].value
    search_error = _EXACT_GAMMA_RTOL * abs(reported_gamma) + _EXACT_GAMMA_ATOL
    gamma = run["gamma"] + Interval.around(0 * reported_gamma, search_error)
    # Values of f locate its minimum only while they differ by far more than rounding.
    checked = run.is_above_rounding(_RESOLVED_FRACTION * reported_gamma * g.value)
    if "L" in run:
        lower_bound = minimum(g / (run["L"] * run["d_norm2"]), _largest_step(run))
        text = "min(g / (L d_norm2), gamma_max) <= gamma"
        yield Claim(source, text, lower_bound, gamma, checked)
    if run.constants.get("mu"):
        upper_bound = g / (run["mu"] * run["d_norm2"])
        yield Claim(source, "gamma <= g / (mu d_norm2)", gamma, upper_bound, checked)


def notes(run: Evidence) -> Iterator[str]:
    """Yield a hint if the steps are 2 / (t + 2), but were checked as backtracking."""
    if "step" in run or "gamma" not in run or run.t.size < 3:
        return
    if not any(claim.is_broken().any() for claim in open_loop(run)):
        yield (
            "The steps look like 2 / (t + 2), but were held to Algorithm 2. If that "
            "is the rule, pass step='open_loop' (--step open_loop)."
        )


def _claim_capped(
    run: Evidence, rule: str, formula: str, expected: Interval, cause: str = ""
) -> Iterator[Claim]:
    """Claim that γ = min(expected, γ_max), or γ ≤ expected if γ_max is unknown.

    Without a column for it, γ_max is unknown only for away and pairwise steps.
    `rule` names the step rule, `formula` spells out `expected`, and `cause` is a likely
    reason for a failure. All three are text for the report.
    """
    source, gamma = f"the step rule {rule}", run["gamma"]
    if "gamma_max" not in run and run.constants.get("method") in ("away", "pairwise"):
        yield Claim(source, f"gamma <= {formula}", gamma, expected, cause=cause)
        return
    names = "gamma", f"min({formula}, gamma_max)"
    capped = minimum(expected, _largest_step(run))
    yield from equality(source, names, gamma, capped, cause=cause)


def _largest_step(run: Evidence) -> Any:
    """Return γ_max for each step, from the trace or else from the method."""
    method = run.constants.get("method", "fw")
    if "gamma_max" in run or method in ("away", "pairwise"):
        return run["gamma_max"]
    return Interval(np.full(run.t.shape, np.inf if method == "mp" else 1.0))


# In the order in which a step computes things, so that a cause precedes its effects.
RULES: dict[str, Rule] = {
    "oracle quality": oracle_quality,
    "largest step": largest_step,
    "descent direction": descent_direction,
    "Lipschitz estimate": lipschitz_estimate,
    "feasible step": feasible_step,
    "step-size formula": step_size_formula,
    "sufficient decrease": sufficient_decrease,
    "smoothness": smoothness,
    "monotone f": monotone_f,
    "slope": slope,
}
