"""What the step rules other than Algorithm 2 require of each step."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fwref.checks.evidence import Claim, Evidence, Skip, equality
from fwref.checks.intervals import Interval, minimum

# A numerical search for the least f may miss it by this share of γ, plus this width,
# which is ten times the default tolerance of SciPy's bounded search.
_SEARCH_SHARE, _SEARCH_WIDTH = 0.05, 1e-4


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


FORMULAS = {"open_loop": open_loop, "fixed": fixed, "dunn": dunn, "exact": exact}
