"""The paper's bounds. Row t holds the bound on what step t has reached."""

import math
from collections.abc import Iterator

import numpy as np

from fwref.checks.evidence import Claim, Evidence, Rule, Skip
from fwref.checks.intervals import Interval, maximum, minimum
from fwref.checks.lines import first_M


def bad_steps(e: Evidence) -> Iterator[Claim]:
    """Claim the paper's bounds on the number of drop steps and swap steps."""
    e.require_every_step()
    method, bad = e["method"], ~e.good_steps()[1]
    steps, source = np.arange(1, bad.size + 1), "Appendix C.1"
    if method in ("fw", "mp"):
        yield Claim(source, "bad steps <= 0", bad.cumsum(), 0.0)
    elif method == "away":
        text = "bad steps <= (steps + spare atoms at the start) / 2"
        yield Claim(source, text, *_drops_and_bound(e, bad))
    else:
        if "kind" in e or "n_atoms" not in e:
            text = "drop steps <= (steps + spare atoms at the start) / 2"
            yield Claim(source, text, *_drops_and_bound(e, e["kind"] == "drop"))
        if "n_atoms" in e:
            in_a_row = steps - np.maximum.accumulate(np.where(bad, 0, steps))
            most = 3.0 * math.factorial(min(e["n_atoms"], 30))
            yield Claim(source, "bad steps in a row <= 3 n_atoms!", in_a_row, most)


def _drops_and_bound(e: Evidence, drops: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the running count of drop steps, and the most that there can be.

    The paper starts from one atom. Each further one allows another drop.
    """
    steps = np.arange(1, drops.size + 1)
    if "n_active" in e:
        return drops.cumsum(), (steps + e["n_active"][0] - 1) / 2
    if e["method"] == "pairwise" and e["gamma_max"].value[0] == 1:
        return drops.cumsum(), steps / 2  # v has all the weight
    if "n_atoms" in e:
        return drops.cumsum(), (steps + e["n_atoms"] - 1) / 2
    raise Skip("needs the column n_active or n_atoms, as the start may be no atom")


def direction_length(e: Evidence) -> Iterator[Claim]:
    """Claim that no direction d is longer than the diameter of the set allows."""
    text = "d_norm2 <= the longest direction^2"
    yield Claim("Algorithm 1, line 3", text, e["d_norm2"], _longest_d(e) ** 2)


def lipschitz_bound(e: Evidence) -> Iterator[Claim]:
    """Claim that the Lipschitz estimates stay bounded: L_t ≤ max(τL, L₋₁)."""
    _require_whole_search(e)
    first = e["first_lipschitz"] if "first_lipschitz" in e else first_M(e)[0] / e["eta"]
    text, bound = "lipschitz <= max(tau L, L_-1)", maximum(e["tau"] * e["L"], first)
    yield Claim("Appendix C", text, e["lipschitz"], bound, _is_decided_by_f(e))


def theorem_1(e: Evidence) -> Iterator[Claim]:
    """Claim Theorem 1's bound on the total number of sufficient decrease tests."""
    _require_whole_search(e)
    eta, tau, checks = e["eta"], e["tau"], e["n_checks"].cumsum()
    first = Interval(e["first_lipschitz"]) if "first_lipschitz" in e else first_M(e)[0]
    climb = maximum(tau * e["L"] / first, 1.0).map(np.log) / math.log(tau)
    bound = (1 - math.log(eta, tau)) * np.arange(1, checks.size + 1) + climb + 1e-9
    text = (
        "checks so far <= (1 - log eta / log tau)(t + 1) + log(tau L / L_-1) / log tau"
    )
    yield Claim("Theorem 1", text, checks, bound, _is_decided_by_f(e))


def _is_decided_by_f(e: Evidence) -> np.ndarray:
    """Mark the steps before the first whose decrease of f is lost in rounding.

    From there on a correct program may fail tests by noise, and M may pass τL.
    """
    f, decrease = e["f"].value, e["gamma"].value * e["g"].value
    rounding = max(32 * e.eps * abs(f).max(), e.f_rounding)
    return np.logical_and.accumulate(decrease > 32 * rounding)


def gap_bound(e: Evidence) -> Interval:
    """Return Theorem 2's O(1/√t) bound on the least g so far, for each step."""
    _require_whole_search(e)
    h_0, (N, mean_L) = (e["f"] - e["f_star"])[0], _good_steps_and_mean_L(e)
    if e["method"] == "mp":
        return _longest_d(e) * maximum(2 * h_0 * mean_L / N, 0.0).map(np.sqrt)
    maybe_good = e.good_steps()[1]
    most_L = e["lipschitz"].map(lambda L: np.maximum.accumulate(L * maybe_good))
    return maximum(2 * h_0, most_L * _longest_d(e) ** 2) / np.sqrt(N)


def theorem_2(e: Evidence) -> Iterator[Claim]:
    """Claim that the least g so far falls as 1/√t, as it must for any smooth f."""
    least_g = e["g"].map(np.minimum.accumulate)
    text = "least g so far <= C_t / sqrt(good steps)"
    bound, rows = gap_bound(e), e.good_steps()[0].cumsum() > 0
    yield Claim("Theorem 2", text, least_g, bound, rows)


def suboptimality_bound(e: Evidence) -> Interval:
    """Return Theorem 3's O(1/t) bound on f − f*, with its proof's factor 4(1 − δ)."""
    _require_whole_search(e)
    e.require_convex()
    (N, mean_L), delta = _good_steps_and_mean_L(e), e["delta"]
    if e["method"] == "mp":
        delta, start = delta / max(e["level_radius"], 1), (e["f"] - e["f_star"])[0]
    else:  # f(x_0) − ψ(u_0) is the gap of x_0
        start = e["gap"][0] if "gap" in e else e["g"][0] / delta
    numerator = 2 * mean_L * _longest_d(e) ** 2 + 4 * (1 - delta) * start / N
    return numerator / (delta**2 * N + delta)


def theorem_3(e: Evidence) -> Iterator[Claim]:
    """Claim that f − f* falls as 1/t, as it must for a convex f."""
    f_next, known = e.f_next()
    rows = known & (e.good_steps()[0].cumsum() > 0)
    text = "f[t+1] - f* <= the O(1/t) bound"
    yield Claim("Theorem 3", text, f_next - e["f_star"], suboptimality_bound(e), rows)


def theorem_4(e: Evidence) -> Iterator[Claim]:
    """Claim that f − f* falls linearly on good steps, for a strongly convex f."""
    e.require_step_rule("backtracking", "fixed")
    method, delta = e["method"], e["delta"]
    if method == "fw":
        raise Skip("does not apply to fw")
    rho = delta**2 * e["mu"] * (e["width"] / _longest_d(e)) ** 2 / e["lipschitz"]
    # Appendix F's rate for pairwise steps is sharper than that of the main text.
    rho = {"away": rho / 4, "pairwise": minimum(rho, delta / 2), "mp": rho}[method]
    f_next, known = e.f_next()
    text = "f[t+1] - f* <= (1 - rho)(f - f*)"
    bound = (1 - rho) * (e["f"] - e["f_star"])
    rows = known & e.good_steps()[0] & (rho.high <= 1)
    yield Claim("Theorem 4", text, f_next - e["f_star"], bound, rows)


def optimal_value(e: Evidence) -> Iterator[Claim]:
    """Claim that f never falls below f*, which would mean that x left the set."""
    f_next, known = e.f_next()
    yield Claim("Algorithm 1, line 3", "f* <= f[t+1]", e["f_star"], f_next, known)


def _require_whole_search(e: Evidence) -> None:
    """Skip a rule unless the trace holds every step of a backtracking run."""
    e.require_step_rule("backtracking")
    e.require_every_step()


def _longest_d(e: Evidence) -> float:
    """Return the largest ‖d‖: the set's diameter, or half for matching pursuit."""
    return e["diameter"] * (0.5 if e["method"] == "mp" else 1.0) * (1 + 64 * e.eps)


def _good_steps_and_mean_L(e: Evidence) -> tuple[np.ndarray, Interval]:
    """Return the running count of good steps, and their mean Lipschitz estimate.

    A doubtful step counts in whichever way loosens the bounds.
    """
    surely, maybe = e.good_steps()
    N = surely.cumsum()
    return N, e["lipschitz"].map(lambda L: (L * maybe).cumsum() / N)


RULES: dict[str, Rule] = {
    "direction length": direction_length,
    "optimal value": optimal_value,
    "bad steps": bad_steps,
    "bound on L_t": lipschitz_bound,
    "Theorem 1": theorem_1,
    "Theorem 2": theorem_2,
    "Theorem 3": theorem_3,
    "Theorem 4": theorem_4,
}
