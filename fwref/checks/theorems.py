"""The paper's bounds. Row t holds the bound on what step t has reached."""

import math
from collections.abc import Iterator

import numpy as np

from fwref.checks.claims import Claim, Skip
from fwref.checks.evidence import Evidence, Rule
from fwref.checks.intervals import Interval, maximum, minimum
from fwref.checks.step_rules import first_M
from fwref.checks.tolerances import ULPS_OF_SUM

# The bound on a run of swap steps grows as the factorial of the number of atoms. With
# this many it exceeds the length of any trace, and with 171 it would overflow.
_MOST_ATOMS = 30
# Theorem 1's bound may be a whole number, which its logarithms miss by less than this.
_ERROR_OF_LOGARITHMS = 1e-9


def bad_steps(run: Evidence) -> Iterator[Claim]:
    """Claim the paper's bounds on the number of drop steps and swap steps."""
    run.require_every_step()
    method, bad = run["method"], ~run.good_steps().possibly
    steps, source = np.arange(1, bad.size + 1), "Appendix C.1"
    if method in ("fw", "mp"):
        yield Claim(source, "bad steps <= 0", bad.cumsum(), 0.0)
    elif method == "away":
        text = "bad steps <= (steps + spare atoms at the start) / 2"
        yield Claim(source, text, *_drops_and_bound(run, bad))
    else:
        if "kind" in run or "n_atoms" not in run:
            text = "drop steps <= (steps + spare atoms at the start) / 2"
            yield Claim(source, text, *_drops_and_bound(run, run["kind"] == "drop"))
        if "n_atoms" in run:
            in_a_row = steps - np.maximum.accumulate(np.where(bad, 0, steps))
            limit = 3.0 * math.factorial(min(run["n_atoms"], _MOST_ATOMS))
            yield Claim(source, "bad steps in a row <= 3 n_atoms!", in_a_row, limit)


def _drops_and_bound(run: Evidence, drops: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the running count of drop steps, and the paper's upper bound on it.

    `drops` marks the drop steps. The paper starts from one active atom, and each
    further atom in the first active set allows another drop.
    """
    steps = np.arange(1, drops.size + 1)
    if "n_active" in run:
        return drops.cumsum(), (steps + run["n_active"][0] - 1) / 2
    if run["method"] == "pairwise" and run["gamma_max"].value[0] == 1:
        return drops.cumsum(), steps / 2  # v has all the weight
    if "n_atoms" in run:
        return drops.cumsum(), (steps + run["n_atoms"] - 1) / 2
    raise Skip("needs the column n_active or n_atoms, as the start may be no atom")


def direction_length(run: Evidence) -> Iterator[Claim]:
    """Claim that no direction d is longer than the diameter of the set allows."""
    text = "d_norm2 <= the longest direction^2"
    yield Claim("Algorithm 1, line 3", text, run["d_norm2"], _longest_d(run) ** 2)


def lipschitz_bound(run: Evidence) -> Iterator[Claim]:
    """Claim that the Lipschitz estimates stay bounded: L_t ≤ max(τL, L₋₁)."""
    _require_whole_search(run)
    is_given = "first_lipschitz" in run
    first_L = run["first_lipschitz"] if is_given else first_M(run)[0] / run["eta"]
    text = "lipschitz <= max(tau L, L_-1)"
    bound = maximum(run["tau"] * run["L"], first_L)
    yield Claim("Appendix C", text, run["lipschitz"], bound, _is_decided_by_f(run))


def theorem_1(run: Evidence) -> Iterator[Claim]:
    """Claim Theorem 1's bound on the total number of sufficient decrease tests."""
    _require_whole_search(run)
    eta, tau, checks = run["eta"], run["tau"], run["n_checks"].cumsum()
    is_given = "first_lipschitz" in run
    first_L = Interval(run["first_lipschitz"]) if is_given else first_M(run)[0]
    ramp_up = maximum(tau * run["L"] / first_L, 1.0).map(np.log) / math.log(tau)
    bound = (1 - math.log(eta, tau)) * np.arange(1, checks.size + 1) + ramp_up
    bound += _ERROR_OF_LOGARITHMS
    text = (
        "checks so far <= (1 - log eta / log tau)(t + 1) + log(tau L / L_-1) / log tau"
    )
    yield Claim("Theorem 1", text, checks, bound, _is_decided_by_f(run))


def _is_decided_by_f(run: Evidence) -> np.ndarray:
    """Mark the steps before the first whose decrease of f is lost in rounding.

    From there on a correct program may fail tests by noise, and M may pass τL.
    """
    run.require("f")  # or its rounding is unknown
    decrease = run["gamma"].value * run["g"].value
    return np.logical_and.accumulate(decrease > run.visible_decrease[-1])


def gap_bound(run: Evidence) -> Interval:
    """Return Theorem 2's O(1/√t) bound on the least g so far, for each step."""
    _require_whole_search(run)
    h_0, (N, mean_L) = (run["f"] - run["f_star"])[0], _good_steps_and_mean_L(run)
    if run["method"] == "mp":
        return _longest_d(run) * maximum(2 * h_0 * mean_L / N, 0.0).map(np.sqrt)
    maybe_good = run.good_steps().possibly
    max_L = run["lipschitz"].map(lambda L: np.maximum.accumulate(L * maybe_good))
    return maximum(2 * h_0, max_L * _longest_d(run) ** 2) / np.sqrt(N)


def theorem_2(run: Evidence) -> Iterator[Claim]:
    """Claim that the least g so far falls as 1/√t, as it must for any smooth f."""
    min_g = run["g"].map(np.minimum.accumulate)
    text = "least g so far <= C_t / sqrt(good steps)"
    bound, after_good_step = gap_bound(run), run.good_steps().surely.cumsum() > 0
    yield Claim("Theorem 2", text, min_g, bound, after_good_step)


def suboptimality_bound(run: Evidence) -> Interval:
    """Return Theorem 3's O(1/t) bound on f − f*, with its proof's factor 4(1 − δ)."""
    _require_whole_search(run)
    run.require_convex()
    (N, mean_L), delta = _good_steps_and_mean_L(run), run["delta"]
    if run["method"] == "mp":
        delta = delta / max(run["level_radius"], 1)
        initial_gap = (run["f"] - run["f_star"])[0]
    else:  # f(x_0) − ψ(u_0) is the gap of x_0
        initial_gap = run["gap"][0] if "gap" in run else run["g"][0] / delta
    numerator = 2 * mean_L * _longest_d(run) ** 2 + 4 * (1 - delta) * initial_gap / N
    return numerator / (delta**2 * N + delta)


def theorem_3(run: Evidence) -> Iterator[Claim]:
    """Claim that f − f* falls as 1/t, as it must for a convex f."""
    f_next, checked = run["f_next"], run.good_steps().surely.cumsum() > 0
    text = "f[t+1] - f* <= the O(1/t) bound"
    suboptimality = f_next - run["f_star"]
    yield Claim("Theorem 3", text, suboptimality, suboptimality_bound(run), checked)


def theorem_4(run: Evidence) -> Iterator[Claim]:
    """Claim that f − f* falls linearly on good steps, for a strongly convex f."""
    run.require_step_rule("backtracking", "fixed")
    method, delta = run["method"], run["delta"]
    if method == "fw":
        raise Skip("does not apply to fw")
    rho = (
        delta**2 * run["mu"] * (run["width"] / _longest_d(run)) ** 2 / run["lipschitz"]
    )
    # Appendix F's rate for pairwise steps is sharper than that of the main text.
    rho = {"away": rho / 4, "pairwise": minimum(rho, delta / 2), "mp": rho}[method]
    text = "f[t+1] - f* <= (1 - rho)(f - f*)"
    bound = (1 - rho) * (run["f"] - run["f_star"])
    checked = run.good_steps().surely & (rho.high <= 1)
    yield Claim("Theorem 4", text, run["f_next"] - run["f_star"], bound, checked)


def optimal_value(run: Evidence) -> Iterator[Claim]:
    """Claim that f never falls below f*, which would mean that x left the set."""
    f_next = run["f_next"]
    yield Claim("Algorithm 1, line 3", "f* <= f[t+1]", run["f_star"], f_next)


def _require_whole_search(run: Evidence) -> None:
    """Skip a rule unless the trace holds every step of a backtracking run."""
    run.require_step_rule("backtracking")
    run.require_every_step()


def _longest_d(run: Evidence) -> float:
    """Return the largest ‖d‖: the set's diameter, or half for matching pursuit."""
    return (
        run["diameter"]
        * (0.5 if run["method"] == "mp" else 1.0)
        * (1 + ULPS_OF_SUM * run.eps)
    )


def _good_steps_and_mean_L(run: Evidence) -> tuple[np.ndarray, Interval]:
    """Return the running count of good steps, and their mean Lipschitz estimate.

    A step that rounding leaves in doubt adds to the sum of the estimates but not to the
    count, since that can only loosen the bounds.
    """
    surely, maybe = run.good_steps()
    N = surely.cumsum()
    return N, run["lipschitz"].map(lambda L: (L * maybe).cumsum() / N)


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
