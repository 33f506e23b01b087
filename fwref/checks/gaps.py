"""What the gap must be, given the step, the later values of f, and f*."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from fwref.checks.evidence import Claim, Evidence, Rule, Skip
from fwref.checks.intervals import Interval, minimum

# A gap is a difference of inner products, at an x whose weights drift.
_ULPS_OF_GAP = 256
_SOURCE = "the definition of the gap"


def gap_range(e: Evidence) -> Iterator[Claim]:
    """Claim that the Frank-Wolfe gap is at least 0, and at least any step's gain."""
    gap, rounding = e["gap"], _rounding(e)
    cause = "The gap has the wrong sign, the LMO does not minimize, or x left the set."
    yield Claim(_SOURCE, "0 <= gap", 0.0, gap + rounding, cause=cause)
    last = _final_gap(e)
    yield Claim(_SOURCE, "0 <= the final gap", 0.0, last, e.t == e.t[-1], cause)
    if "g" not in e or e.trace.settings.get("method") == "generic":
        return
    cause = "The step gains more than the gap allows: the gap is too small, or "
    if e.constants.get("method") in ("fw", "mp"):
        cause += "g is too large."
        yield Claim(_SOURCE, "g <= gap", e["g"], gap + rounding, cause=cause)
    elif "gamma_max" in e:
        gain, rows = e["gamma_max"] * (e["g"] - rounding), e["gamma_max"].value < np.inf
        cause += "gamma_max leads out of the set."
        yield Claim(_SOURCE, "gamma_max g <= gap", gain, gap + rounding, rows, cause)


def gap_certifies(e: Evidence) -> Iterator[Claim]:
    """Claim that the gap bounds f − f* from above, as it must for a convex f."""
    e.require_convex()
    yield from _certificates(e)


def notes(e: Evidence) -> Iterator[str]:
    """Yield a warning if the gaps would be wrong for a convex f, and f may be one."""
    if "convex" in e or "mu" in e:
        return
    with suppress(Skip):
        if any(claim.is_broken().any() for claim in _certificates(e)):
            yield (
                "f lies further above its least value than the gap allows a convex f. "
                "If f is convex, that is a mistake: pass convex=True (--convex)."
            )


def _certificates(e: Evidence) -> Iterator[Claim]:
    """Claim that f − f* ≤ gap, with the least f so far where f* is not known."""
    f, (f_next, known) = e["f"], e.f_next()
    radius, times = 1.0, ""
    if e.constants.get("method") == "mp":
        radius, times = e["level_radius"], "level_radius "
        e.require_descent()
    is_generic = e.trace.settings.get("method") == "generic"
    if is_generic or not ("gap" in e or "g" in e):
        raise Skip("needs the column gap or g, from one of the paper's methods")
    source = "convexity, and the definition of the gap"
    cause = (
        "That gap would certify a point that is not so good: the LMO misses the best "
        "atom, the gradient is wrong, or the gap is not that of x."
    )
    if "method" not in e:
        cause += " For matching pursuit, give the method."
    if "gap" in e:
        name, gap = f"{times}gap", radius * (e["gap"] + _rounding(e))
    elif "method" in e or "gamma_max" in e:
        name, gap = f"{times}g / delta", radius * (e["g"] + _rounding(e)) / e["delta"]
    else:
        raise Skip("needs method")
    if "f_star" in e:
        least = Interval(e["f_star"])
        yield Claim(source, f"f - f* <= {name}", f - least, gap, cause=cause)
    else:
        # The blame goes to the step where the two first conflict, as a later step
        # that leaves the set also reaches a value that is too low.
        reached = minimum(f, f_next.map(lambda values: np.where(known, values, np.inf)))
        least = reached.map(np.fmin.accumulate)
        promised = (f - gap).map(np.fmax.accumulate)
        text = f"the largest f - {name} so far <= the least f so far"
        yield Claim(source, text, promised, least, cause=cause)
    if "gap" in e:
        text, last = f"f[t+1] - f* <= {times}the final gap", radius * _final_gap(e)
        yield Claim(source, text, f_next - least, last, e.t == e.t[-1], cause)


def _rounding(e: Evidence) -> Interval:
    """Return an interval around 0 that covers the rounding error of a gap."""
    sizes = [abs(e[name].value) for name in ("f", "g", "gap") if name in e]
    size = np.nan_to_num(sizes, posinf=0).max()
    return Interval.around(np.zeros(e.t.shape), _ULPS_OF_GAP * e.eps * size)


def _final_gap(e: Evidence) -> Interval:
    """Return the gap reported for the last iterate, widened by its rounding error."""
    last = float(e.trace.settings.get("final_gap", np.nan))
    return Interval.around(last, e.printing_errors["gap"][-1]) + _rounding(e)


RULES: dict[str, Rule] = {"range of the gap": gap_range, "certificate": gap_certifies}
