"""What the lines of the algorithms, and the other step rules, require of each step."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fwref.checks.evidence import (
    ULPS_OF_FIRST_ESTIMATE,
    Claim,
    Evidence,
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
# A numerical search for the least f may miss it by this share of γ, plus this width,
# which is ten times the default tolerance of SciPy's bounded search.
_SEARCH_SHARE, _SEARCH_WIDTH = 0.05, 1e-4


def cite(method: str, quantity: str) -> str:
    """Return the algorithm and line of the paper where a method sets a quantity."""
    if method == "blended":
        return "Tsuji, Tanaka and Pokutta's algorithm"
    number, *lines = _LINES[method]
    return f"Algorithm {number}, {lines[['s', 'v', 'd', 'gamma_max'].index(quantity)]}"


def descent_direction(e: Evidence) -> Iterator[Claim]:
    """Claim that each step goes downhill: g = ⟨−∇f, d⟩ is not negative."""
    yield Claim("Algorithm 1, line 5", "0 <= g", 0.0, e["g"], e["gamma"].value != 0)


def oracle_quality(e: Evidence) -> Iterator[Claim]:
    """Claim that the slope g of each direction is at least δ times the gap."""
    gap, g = e["gap"], e["g"]
    # Both are differences of inner products, of about this size.
    size = np.nanmax(np.abs([*gap.value, *(e["f"].value if "f" in e else ())]))
    source = cite(e["method"], "s") if "method" in e else "Algorithm 1, line 3"
    padded_g = g + Interval.around(0.0, 64 * e.eps * size)
    yield Claim(source, "delta gap <= g", e["delta"] * gap, padded_g)


def largest_step(e: Evidence) -> Iterator[Claim]:
    """Claim that γ_max lies in the range that the run's method allows."""
    method, gamma_max = e["method"], e["gamma_max"]
    source = cite(method, "gamma_max")
    if method == "mp":
        yield Claim(source, "inf <= gamma_max", np.inf, gamma_max)
    elif method == "away":
        # The away direction is chosen only if α_v ≤ 1 / (1 + δ), which bounds
        # γ_max = α_v / (1 − α_v) by 1 / δ. Rounding can sway that choice, so the bound
        # has a margin of 0.1%, and is checked only where g is well above its rounding.
        g, bound = e["g"].value, Interval.around(1 / e["delta"], 1e-3 / e["delta"])
        rows = g > e.eps**0.5 * np.nanmax([*g, *np.abs(e["f"].value)])
        yield Claim(source, "gamma_max <= 1 / delta", gamma_max, bound, rows)
    else:
        one = Interval.around(1.0, 1000 * e.eps)  # a weight sums many steps' rounding
        yield Claim(source, "gamma_max <= 1", gamma_max, one)
    if method == "fw":
        yield Claim(source, "1 <= gamma_max", 1.0, gamma_max)


def feasible_step(e: Evidence) -> Iterator[Claim]:
    """Claim that each step size satisfies 0 ≤ γ ≤ γ_max."""
    yield Claim("Algorithm 2, line 4", "gamma <= gamma_max", e["gamma"], e["gamma_max"])
    yield Claim("Algorithm 2, line 4", "0 <= gamma", 0.0, e["gamma"])


def step_size_formula(e: Evidence) -> Iterator[Claim]:
    """Claim that γ = min(g / (M ‖d‖²), γ_max), or the formula of another step rule."""
    others = {"open_loop": open_loop, "fixed": fixed, "dunn": dunn, "exact": exact}
    if e.step in others:
        yield from others[e.step](e)
        return
    e.require_step_rule("backtracking")
    gamma, formula = e["gamma"], "min(g / (lipschitz d_norm2), gamma_max)"
    expected = minimum(e["g"] / (e["lipschitz"] * e["d_norm2"]), e["gamma_max"])
    retried = e["n_checks"] > 1 if "n_checks" in e else np.False_
    for line, rows in (4, ~retried), (7, retried):
        source = f"Algorithm 2, line {line}"
        yield from equality(source, ("gamma", formula), gamma, expected, where=rows)


def first_M(e: Evidence) -> Interval:
    """Return the Lipschitz estimate M with which each backtracking search began."""
    return e["lipschitz"] / e["tau"] ** (e["n_checks"] - 1.0)


def lipschitz_estimate(e: Evidence) -> Iterator[Claim]:
    """Claim that backtracking starts M in [ηL, L], and multiplies it by τ to retry."""
    e.require_step_rule("backtracking")
    M, n_checks = first_M(e), e["n_checks"]
    yield Claim("Algorithm 2, line 5", "1 <= n_checks", 1.0, n_checks)
    first = e.constants.get("first_lipschitz", np.nan)
    before = e["lipschitz"].map(lambda L: np.append(first, L[:-1]))
    before.low[0] *= 1 - ULPS_OF_FIRST_ESTIMATE * e.eps
    before.high[0] *= 1 + ULPS_OF_FIRST_ESTIMATE * e.eps
    known = np.append(e.t[0] <= 1 and "first_lipschitz" in e, e.is_followed[:-1])
    restarts = str(e.trace.settings.get("restarts", "")).split()
    known &= ~np.isin(e.t, [int(t.removeprefix("t")) for t in restarts])
    for lines, start, rows in (
        ("line 3", "lipschitz[t]", n_checks == 1),
        ("lines 3 and 6", "lipschitz[t] / tau^(n_checks - 1)", n_checks > 1),
    ):
        source = f"Algorithm 2, {lines}"
        yield Claim(source, f"{start} <= lipschitz[t-1]", M, before, known & rows)
        floor = e["eta"] * before
        yield Claim(source, f"eta lipschitz[t-1] <= {start}", floor, M, known & rows)


def sufficient_decrease(e: Evidence) -> Iterator[Claim]:
    """Claim that f after each step is below the step rule's quadratic upper bound."""
    e.require_step_rule("backtracking", "fixed", "dunn")
    (f_next, known), gamma = e.f_next(), e["gamma"]
    if e.step == "dunn":
        text, bound = "f[t+1] <= f - gamma g / 2", e["f"] - gamma * e["g"] / 2
        yield Claim("the step rule dunn", text, f_next, bound, known)
        return
    has_own = "lipschitz" not in e and e.fixed_lipschitz is not None
    Q = _parabola(e, e.fixed_lipschitz if has_own else e["lipschitz"])
    text = "f[t+1] <= f - gamma g + gamma^2 lipschitz d_norm2 / 2"
    yield Claim("Algorithm 2, line 5", text, f_next, Q, known)


def smoothness(e: Evidence) -> Iterator[Claim]:
    """Claim that each step obeys the descent lemma with the true constant L."""
    e.require_step_rule("fixed", "open_loop", "exact", "dunn", "custom")
    (f_next, known), Q = e.f_next(), _parabola(e, e["L"])
    text = "f[t+1] <= f - gamma g + gamma^2 L d_norm2 / 2"
    cause = "g is not the slope of f along the step that was taken, or L is too small."
    yield Claim("the definition of L", text, f_next, Q, known, cause)


def _parabola(e: Evidence, M: Any) -> Any:
    """Return each step's quadratic bound Q(γ, M) = f − γ g + γ² M ‖d‖² / 2."""
    gamma = e["gamma"]
    return e["f"] - gamma * e["g"] + gamma * gamma * M * e["d_norm2"] / 2


def monotone_f(e: Evidence) -> Iterator[Claim]:
    """Claim that f never rises from one row of the trace to the next."""
    e.require_descent()
    f_next, known = e.f_next()
    known[:-1] = True  # it holds across omitted steps too
    source = "a consequence of Algorithm 2, line 5"
    yield Claim(source, "f[t+1] <= f", f_next, e["f"], known)


def slope(e: Evidence) -> Iterator[Claim]:
    """Claim that a convex f stays above its tangent, so falls by at most γ g."""
    e.require_convex()
    if e.trace.settings.get("method") == "corrective":
        raise Skip("a correction follows each step")
    f_next, known = e.f_next()
    source, tangent = "Algorithm 1, lines 4 and 7", e["f"] - e["gamma"] * e["g"]
    yield Claim(source, "f - gamma g <= f[t+1]", tangent, f_next, known)


def open_loop(e: Evidence) -> Iterator[Claim]:
    """Claim that the step sizes are γ = min(2 / (t + 2), γ_max), with t from 0."""
    gamma = e["gamma"]
    choices = [2 / (t + 2) for t in e.numberings()]
    expected = min(choices, key=lambda each: np.median(abs(gamma.value / each - 1)))
    cause = "The first step is number 0, and has gamma = 1."
    yield from _capped(e, "open_loop", "2 / (t + 2)", Interval(expected), cause)


def fixed(e: Evidence) -> Iterator[Claim]:
    """Claim that the step sizes are γ = min(g / (L ‖d‖²), γ_max), with a constant L."""
    source, L = "the step rule fixed", e.fixed_lipschitz
    if "lipschitz" in e:
        used = e["lipschitz"]
        name, L = ("lipschitz[0]", used[0]) if L is None else ("the rule's L", L)
        yield from equality(source, ("lipschitz", name), used, L)
        L = used
    elif L is None and "L" in e:
        L = e["L"]
    elif L is None:  # the first step that is not capped shows it
        is_free = e["gamma"].high < _largest_step(e).low
        if not is_free.any():
            raise Skip("needs L")
        L = (e["g"] / (e["gamma"] * e["d_norm2"]))[is_free.argmax()]
    yield from _capped(e, "fixed", "g / (L d_norm2)", e["g"] / (L * e["d_norm2"]))


def dunn(e: Evidence) -> Iterator[Claim]:
    """Claim that each step size is γ_max, halved once for each failed Armijo test."""
    gamma, gamma_max = e["gamma"], _largest_step(e)
    if "n_checks" in e:
        halvings, formula = e["n_checks"] - 1.0, "gamma_max / 2^(n_checks - 1)"
    else:
        halvings = np.log2(gamma_max.value / gamma.value).round()
        formula = "gamma_max / a power of 2"
    source, expected = "the step rule dunn", gamma_max * 0.5**halvings
    # Where rounding decides the checks, a program may give up or skip some.
    rows = e.is_above_rounding(gamma.value * e["g"].value) if "g" in e else True
    yield from equality(source, ("gamma", formula), gamma, expected, where=rows)


def exact(e: Evidence) -> Iterator[Claim]:
    """Claim that an exact line search gives γ between g / (L ‖d‖²) and g / (μ ‖d‖²)."""
    if "L" not in e and not e.constants.get("mu"):
        raise Skip("needs L or mu")
    source, g = "the step rule exact", e["g"]
    taken = e["gamma"].value
    error = _SEARCH_SHARE * abs(taken) + _SEARCH_WIDTH
    gamma = e["gamma"] + Interval.around(0 * taken, error)
    # Values of f locate its minimum only while they differ by far more than rounding.
    rows = e.is_above_rounding(taken * g.value / 10)
    if "L" in e:
        least = minimum(g / (e["L"] * e["d_norm2"]), _largest_step(e))
        text = "min(g / (L d_norm2), gamma_max) <= gamma"
        yield Claim(source, text, least, gamma, rows)
    if e.constants.get("mu"):
        most = g / (e["mu"] * e["d_norm2"])
        yield Claim(source, "gamma <= g / (mu d_norm2)", gamma, most, rows)


def notes(e: Evidence) -> Iterator[str]:
    """Yield a hint if the steps are 2 / (t + 2), but were checked as backtracking."""
    if "step" in e or "gamma" not in e or e.t.size < 3:
        return
    if not any(claim.is_broken().any() for claim in open_loop(e)):
        yield (
            "The steps look like 2 / (t + 2), but were held to Algorithm 2. If that "
            "is the rule, pass step='open_loop' (--step open_loop)."
        )


def _capped(
    e: Evidence, rule: str, formula: str, expected: Interval, cause: str = ""
) -> Iterator[Claim]:
    """Claim that γ = min(expected, γ_max), or γ ≤ expected if γ_max is unknown."""
    source, gamma = f"the step rule {rule}", e["gamma"]
    if "gamma_max" not in e and e.constants.get("method") in ("away", "pairwise"):
        yield Claim(source, f"gamma <= {formula}", gamma, expected, cause=cause)
        return
    names = "gamma", f"min({formula}, gamma_max)"
    capped = minimum(expected, _largest_step(e))
    yield from equality(source, names, gamma, capped, cause=cause)


def _largest_step(e: Evidence) -> Any:
    """Return γ_max for each step, from the trace or else from the method."""
    method = e.constants.get("method", "fw")
    if "gamma_max" in e or method in ("away", "pairwise"):
        return e["gamma_max"]
    return Interval(np.full(e.t.shape, np.inf if method == "mp" else 1.0))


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
