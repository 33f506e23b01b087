"""What the gap must be, given the step, the later values of f, and f*."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from fwref.checks.claims import Claim, Skip
from fwref.checks.evidence import Evidence, Rule
from fwref.checks.intervals import Interval, minimum
from fwref.checks.tolerances import ULPS_OF_GAP

_SOURCE = "the definition of the gap"


def gap_range(run: Evidence) -> Iterator[Claim]:
    """Claim that the Frank-Wolfe gap is at least 0, and at least γ_max g.

    The gap is the most that the linearization of f can fall within the set, and γ_max g
    is how far it falls over the longest feasible step along d.
    """
    gap, rounding = run["gap"], _rounding(run)
    cause = "The gap has the wrong sign, the LMO does not minimize, or x left the set."
    yield Claim(_SOURCE, "0 <= gap", 0.0, gap + rounding, cause=cause)
    final_gap = _final_gap(run)
    yield Claim(
        _SOURCE, "0 <= the final gap", 0.0, final_gap, run.t == run.t[-1], cause
    )
    if "g" not in run or run.trace.settings.get("method") == "generic":
        return
    cause = "The step gains more than the gap allows: the gap is too small, or "
    if run.constants.get("method") in ("fw", "mp"):
        cause += "g is too large."
        yield Claim(_SOURCE, "g <= gap", run["g"], gap + rounding, cause=cause)
    elif "gamma_max" in run:
        decrease = run["gamma_max"] * (run["g"] - rounding)
        bounded = run["gamma_max"].value < np.inf
        cause += "gamma_max leads out of the set."
        yield Claim(
            _SOURCE, "gamma_max g <= gap", decrease, gap + rounding, bounded, cause
        )


def gap_certifies(run: Evidence) -> Iterator[Claim]:
    """Claim that the gap bounds f − f* from above, as it must for a convex f."""
    run.require_convex()
    yield from _certificates(run)


def notes(run: Evidence) -> Iterator[str]:
    """Yield a warning if the gaps would be wrong for a convex f, and f may be one."""
    if "convex" in run or "mu" in run:
        return
    with suppress(Skip):
        if any(claim.is_broken().any() for claim in _certificates(run)):
            yield (
                "f lies further above its least value than the gap allows a convex f. "
                "If f is convex, that is a mistake: pass convex=True (--convex)."
            )


def _certificates(run: Evidence) -> Iterator[Claim]:
    """Claim that f − f* ≤ gap, with the least f so far where f* is not known.

    Without a column for the gap, g / δ bounds it. For matching pursuit, the gap is
    multiplied by the radius of the level set.
    """
    f, f_next = run["f"], run["f_next"]
    radius, prefix = 1.0, ""
    if run.constants.get("method") == "mp":
        radius, prefix = run["level_radius"], "level_radius "
        run.require_descent()
    is_generic = run.trace.settings.get("method") == "generic"
    if is_generic or not ("gap" in run or "g" in run):
        raise Skip("needs the column gap or g, from one of the paper's methods")
    source = "convexity, and the definition of the gap"
    cause = (
        "That gap would certify a point that is not so good: the LMO misses the best "
        "atom, the gradient is wrong, or the gap is not that of x."
    )
    if "method" not in run:
        cause += " For matching pursuit, give the method."
    if "gap" in run:
        name, gap = f"{prefix}gap", radius * (run["gap"] + _rounding(run))
    elif "method" in run or "gamma_max" in run:
        name = f"{prefix}g / delta"
        gap = radius * (run["g"] + _rounding(run)) / run["delta"]
    else:
        raise Skip("needs method")
    if "f_star" in run:
        best_f = Interval(run["f_star"])
        yield Claim(source, f"f - f* <= {name}", f - best_f, gap, cause=cause)
    else:
        # The blame goes to the step where the two first conflict, as a later step
        # that leaves the set also reaches a value that is too low.
        reached = minimum(f, f_next.map(lambda values: np.fmin(values, np.inf)))
        best_f = reached.map(np.fmin.accumulate)
        lower_bound = (f - gap).map(np.fmax.accumulate)
        text = f"the largest f - {name} so far <= the least f so far"
        yield Claim(source, text, lower_bound, best_f, cause=cause)
    if "gap" in run:
        text = f"f[t+1] - f* <= {prefix}the final gap"
        final_gap = radius * _final_gap(run)
        yield Claim(source, text, f_next - best_f, final_gap, run.t == run.t[-1], cause)


def _rounding(run: Evidence) -> Interval:
    """Return an interval around 0 that covers the rounding error of a gap."""
    return Interval.around(
        0.0, ULPS_OF_GAP * run.eps * run.largest("f", "g", "gap")[-1]
    )


def _final_gap(run: Evidence) -> Interval:
    """Return the gap reported for the last iterate, widened by its rounding error."""
    reported = float(run.trace.settings.get("final_gap", np.nan))
    return Interval.around(reported, run.printing_errors["gap"][-1]) + _rounding(run)


RULES: dict[str, Rule] = {"range of the gap": gap_range, "certificate": gap_certifies}
