"""What the lines of the algorithms require of each row of a trace."""

from collections.abc import Iterator

import numpy as np

from fwref.checks import step_rules
from fwref.checks.claims import Claim, Missing, Skip, cite, equality
from fwref.checks.evidence import Evidence, Rule
from fwref.checks.intervals import Interval
from fwref.checks.tolerances import ATOL_OF_SEARCH, FAR, ULPS_OF_SUM

# The relative and absolute error allowed in the γ of an exact line search. The latter
# is ten times the default tolerance of SciPy's bounded search.
_EXACT_GAMMA_RTOL, _EXACT_GAMMA_ATOL = 0.05, 10 * ATOL_OF_SEARCH
# An exact line search is checked only if this fraction of γ g is far above rounding.
_RESOLVED_FRACTION = 0.1
# A weight sums the rounding errors of many steps.
_ULPS_OF_WEIGHT = 1000
# Fewer steps than this may look like another rule's by chance.
_FEWEST_STEPS = 3


def descent_direction(run: Evidence) -> Iterator[Claim]:
    """Claim that each step goes downhill: g = ⟨−∇f, d⟩ is not negative."""
    yield Claim("Algorithm 1, line 5", "0 <= g", 0.0, run["g"], run["gamma"].value != 0)


def oracle_quality(run: Evidence) -> Iterator[Claim]:
    """Claim that the slope g of each direction is at least δ times the gap."""
    gap, g = run["gap"], run["g"]
    # g and the gap are differences of inner products, whose rounding errors scale with
    # the largest gap or |f| of the run.
    rounding = ULPS_OF_SUM * run.eps * run.largest("gap", "f")[-1]
    source = cite(run["method"], "s") if "method" in run else "Algorithm 1, line 3"
    padded_g = g + Interval.around(0.0, rounding)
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
        bound = Interval.around(1 / run["delta"], 1 / (FAR * run["delta"]))
        is_g_large = g > run.eps**0.5 * np.nanmax([*g, *np.abs(run["f"].value)])
        yield Claim(source, "gamma_max <= 1 / delta", gamma_max, bound, is_g_large)
    else:
        one = Interval.around(1.0, _ULPS_OF_WEIGHT * run.eps)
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
    run.require_step_rule(*_FORMULAS)
    return _FORMULAS[run.step](run)


def lipschitz_estimate(run: Evidence) -> Iterator[Claim]:
    """Claim that each search makes a test, and follows from the previous estimate."""
    run.require_step_rule("backtracking")
    run.require("lipschitz")
    yield Claim("Algorithm 2, line 5", "1 <= n_checks", 1.0, run["n_checks"])
    yield from step_rules.lipschitz_estimate(run)


def sufficient_decrease(run: Evidence) -> Iterator[Claim]:
    """Claim that each step passes the test of its step rule."""
    run.require_step_rule("backtracking", "fixed", "dunn")
    run.require("f", "gamma")
    if run.step == "dunn":
        return step_rules.dunn_decrease(run)
    M = None if "lipschitz" in run else run.fixed_lipschitz
    return step_rules.sufficient_decrease(run, M or run["lipschitz"])


def smoothness(run: Evidence) -> Iterator[Claim]:
    """Claim that each step obeys the descent lemma with the true constant L."""
    run.require_step_rule("fixed", "open_loop", "exact", "dunn", "custom")
    f_next, Q = run["f_next"], step_rules.quadratic_bound(run, run["L"])
    text = "f[t+1] <= f - gamma g + gamma^2 L d_norm2 / 2"
    cause = "g is not the slope of f along the step that was taken, or L is too small."
    yield Claim("the definition of L", text, f_next, Q, cause=cause)


def monotone_f(run: Evidence) -> Iterator[Claim]:
    """Claim that f never rises from one row of the trace to the next."""
    run.require_descent()
    source = "a consequence of Algorithm 2, line 5"
    yield Claim(source, "f[t+1] <= f", run.next_f(), run["f"])


def slope(run: Evidence) -> Iterator[Claim]:
    """Claim that a convex f stays above its tangent, so falls by at most γ g."""
    run.require_convex()
    if run.trace.settings.get("method") == "corrective":
        raise Skip("a correction follows each step")
    source, tangent = "Algorithm 1, lines 4 and 7", run["f"] - run["gamma"] * run["g"]
    yield Claim(source, "f - gamma g <= f[t+1]", tangent, run["f_next"])


def _backtracking(run: Evidence) -> Iterator[Claim]:
    """Claim Algorithm 2's step size, at the line that computed it last."""
    run.require("gamma", "g", "lipschitz", "d_norm2")
    formula = "min(g / (lipschitz d_norm2), gamma_max)"
    gamma = step_rules.model_step(run, run["lipschitz"], run["gamma_max"])
    retried = run["n_checks"] > 1 if "n_checks" in run else np.False_
    for line, steps in (4, ~retried), (7, retried):
        source = f"Algorithm 2, line {line}"
        yield from step_rules.step_size_is(run, source, formula, gamma, steps)


def _open_loop(run: Evidence) -> Iterator[Claim]:
    """Claim the steps 2 / (t + 2), in the numbering that fits them better."""
    # The trace may count its steps from 0 or from 1.
    gamma = run["gamma"].value
    t = min(run.numberings(), key=lambda t: np.median(abs(gamma * (t + 2) / 2 - 1)))
    return step_rules.open_loop(run, t, _largest_step(run, may_be_unknown=True))


def _fixed(run: Evidence) -> Iterator[Claim]:
    """Claim the steps of a constant L.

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
    yield from step_rules.fixed(run, L, _largest_step(run, may_be_unknown=True))


def _dunn(run: Evidence) -> Iterator[Claim]:
    """Claim the halved steps of Dunn's rule, wherever f can decide its tests."""
    run.require("gamma")
    # Where rounding decides the checks, a program may give up or skip some.
    checked = (
        "g" not in run or run["gamma"].value * run["g"].value > run.visible_decrease
    )
    n_checks = run.trace["n_checks"] if "n_checks" in run else None
    return step_rules.dunn_halving(run, _largest_step(run), n_checks, checked)


def _exact(run: Evidence) -> Iterator[Claim]:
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
    gamma = run["gamma"] + Interval.around(0.0, search_error)
    # Values of f locate its minimum only while they differ by far more than rounding.
    checked = _RESOLVED_FRACTION * reported_gamma * g.value > run.visible_decrease
    if "L" in run:
        run.require("d_norm2")
        lower_bound = step_rules.model_step(run, run["L"], _largest_step(run))
        text = "min(g / (L d_norm2), gamma_max) <= gamma"
        yield Claim(source, text, lower_bound, gamma, checked)
    if run.constants.get("mu"):
        upper_bound = g / (run["mu"] * run["d_norm2"])
        yield Claim(source, "gamma <= g / (mu d_norm2)", gamma, upper_bound, checked)


def notes(run: Evidence) -> Iterator[str]:
    """Yield a hint if the steps are 2 / (t + 2), but were checked as backtracking."""
    if "step" in run or "gamma" not in run or run.t.size < _FEWEST_STEPS:
        return
    if not any(claim.is_broken().any() for claim in _open_loop(run)):
        yield (
            "The steps look like 2 / (t + 2), but were held to Algorithm 2. If that "
            "is the rule, pass step='open_loop' (--step open_loop)."
        )


def _largest_step(run: Evidence, may_be_unknown: bool = False) -> Interval:
    """Return γ_max for each step, from the trace or else from the method.

    Without a column for it, γ_max is unknown only for away and pairwise steps. If it
    `may_be_unknown`, it is then any number, so that only too long a step is found.
    """
    method = run.constants.get("method", "fw")
    if "gamma_max" not in run and method in ("fw", "mp"):
        return Interval(np.inf if method == "mp" else 1.0)
    if "gamma_max" not in run and may_be_unknown:
        return Interval(np.inf, -np.inf, np.inf)
    return run["gamma_max"]


_FORMULAS: dict[str, Rule] = {
    "backtracking": _backtracking,
    "open_loop": _open_loop,
    "fixed": _fixed,
    "dunn": _dunn,
    "exact": _exact,
}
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
