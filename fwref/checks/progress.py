"""A run must not stand still while g says that f can fall.

Each step of such a run may obey Algorithm 2, so no rule on one step can see it. A right
run stands still too, once rounding decides its checks: near a g of √eps of its scale.
"""

from collections.abc import Iterator

import numpy as np

from fwref.checks.evidence import Claim, Evidence, Rule
from fwref.checks.lines import first_M

# So many rows in a row make a standstill.
_ROWS = 5
# A search has run away if M grew by this factor, to a step this short, at one g.
_GROWTH, _SHORT_STEP, _SAME_G = 100, 1e-5, 0.01
# How far g must be above √eps of the run's scale for rounding to be no excuse: if M
# tells what a step could gain, and if nothing does.
_ABOVE_FLOOR, _FAR_ABOVE_FLOOR = 30, 300
_SEARCH_COLUMNS = "g", "gamma", "lipschitz", "d_norm2"
_WRONG_SLOPE = (
    "f does not fall along d as g says it should: the gradient is likely not that of "
    "f (a factor, a sign, a missing term, a stale x), or the test is wrong."
)


def progress(e: Evidence) -> Iterator[Claim]:
    """Steps move x, unless g is at the floor of its dtype."""
    if "gamma_max" in e and "g" in e:
        yield from _empty_atoms(e)
    if e.t.size >= _ROWS:
        yield from _diverging_search(e)
        yield from _null_steps(e)


def notes(e: Evidence) -> Iterator[str]:
    """Say so if the run ends in a standstill that was put down to rounding."""
    if e.t.size < _ROWS or not ("g" in e or "gap" in e) or "gamma" not in e:
        return
    still, g = _stands_still(e), _slopes(e)
    if still[-1] and g[-1] > e.eps**0.5 * g.max():
        start = np.flatnonzero(np.append(True, ~still))[-1]
        yield (
            f"The run stands still from t = {e.t[start]}, with g = {g[-1]:.3g}. "
            f"Rounding in float{32 if e.eps > 1e-10 else 64} can explain that; if the "
            "program is more precise, give its dtype."
        )


def _empty_atoms(e: Evidence) -> Iterator[Claim]:
    """γ_max is the weight of an active atom, which a step of γ_max removes."""
    gamma_max, g = e["gamma_max"], e["g"]
    is_empty = (gamma_max.value <= 4 * e.eps) & (g.low > 64 * e.eps * g.value.max())
    # Weights that are dust, or print as 0, are dropped one by one, so g changes.
    stuck = _in_long_stretch(is_empty & _repeats(e, "g") & _repeats(e, "gamma_max"))
    if "gamma" in e:
        stuck &= e["gamma"].high >= gamma_max.low
    if "n_active" in e:
        stuck &= np.diff(e["n_active"], append=e["n_active"][-1]) == 0
        stuck = _in_long_stretch(stuck)
    is_zero = is_empty & (gamma_max.value == 0) & (gamma_max.high < 1e-16)
    cause = (
        "The away atom has no weight, so the step goes nowhere: an atom stayed in the "
        "active set after its weight was used up, or v is sought among all atoms."
    )
    rows = stuck | is_zero
    text = "a step of some size <= gamma_max, while g > 0"
    least = np.where(rows, 8 * e.eps, -np.inf)
    yield Claim("Algorithms 4 and 5, line 5", text, least, gamma_max.value, True, cause)


def _diverging_search(e: Evidence) -> Iterator[Claim]:
    """M climbs while g stays, though a failed check means that the slope changes."""
    if e.step != "backtracking" or not all(name in e for name in _SEARCH_COLUMNS):
        return
    g, gamma, M = e["g"].value, e["gamma"].value, e["lipschitz"].value
    first = np.append(e.constants.get("first_lipschitz", np.inf), M[:-1])
    if "n_checks" in e:
        first = np.fmin(first, first_M(e).value)
    first, bound = np.fmin(first, M), np.full(g.shape, np.inf)
    is_short = (gamma <= _SHORT_STEP) & (g > _floor(e, g))
    edges = np.flatnonzero(~(abs(np.diff(g)) <= _SAME_G * g[1:])) + 1
    for start, end in zip([0, *edges], [*edges, g.size], strict=True):
        rows = slice(start, end)
        if end - start < _ROWS or not is_short[rows].any():
            continue
        normal_M = np.full(g.shape, first[start])
        could_gain = _could_gain(e, normal_M)
        # One step too light to be measured can set off a climb by noise.
        is_real = np.logical_and.accumulate(could_gain[max(start - 1, 0) : end])
        is_real = is_real[start - end :]
        if (is_real & is_short[rows] & (M[rows] > _GROWTH * normal_M[rows])).any():
            bound[rows] = _GROWTH * first[start]
            break
    text = f"lipschitz <= {_GROWTH} times its earlier value, while g stays the same"
    cause = f"The line search runs away, and the run stands still. {_WRONG_SLOPE}"
    yield Claim("Algorithm 2, line 5", text, M, bound, True, cause)


def _null_steps(e: Evidence) -> Iterator[Claim]:
    """Steps too short to change x, with any step rule and few columns."""
    g, still = _slopes(e), _stands_still(e)
    floor = min(_FAR_ABOVE_FLOOR * e.eps**0.5, 0.03) * _scale(e, g)
    rows = still.copy()
    if "gamma_max" in e:  # an empty atom is another finding, and a light one an excuse
        rows &= e.is_above_rounding(e["gamma_max"].value * g)
    if all(name in e for name in _SEARCH_COLUMNS):
        normal_M = e["lipschitz"].value[e["gamma"].value > _SHORT_STEP]
        if normal_M.size and e.step in ("backtracking", "fixed"):
            rows &= _could_gain(e, np.full(g.shape, np.median(normal_M)))
            floor = _floor(e, g)
    text = "g <= what rounding explains, while the run stands still"
    cause = f"Nothing changes from here on. Either x is not updated, or {_WRONG_SLOPE}"
    bound = np.where(rows, floor, np.inf)
    yield Claim("Algorithm 1, line 7", text, g, bound, cause=cause)


def _stands_still(e: Evidence) -> np.ndarray:
    still = _repeats(e, "g" if "g" in e else "gap")
    if "gamma" in e:
        return _in_long_stretch(still & (abs(e["gamma"].value) <= 4 * e.eps))
    return _in_long_stretch(still & _repeats(e, "f"), 4 * _ROWS)


def _could_gain(e: Evidence, M: np.ndarray) -> np.ndarray:
    """Whether a step with this M would lower f by far more than its rounding."""
    g = e["g"].value
    gamma = g / (M * e["d_norm2"].value)
    if "gamma_max" in e:
        gamma = np.minimum(gamma, e["gamma_max"].value)
    return e.is_above_rounding(gamma * g)


def _slopes(e: Evidence) -> np.ndarray:
    return np.asarray(e["gap" if "gap" in e and "g" not in e else "g"].value)


def _scale(e: Evidence, g: np.ndarray) -> np.ndarray:
    size = np.fmax(g, abs(e["f"].value)) if "f" in e else g
    return np.fmax.accumulate(size)


def _floor(e: Evidence, g: np.ndarray) -> np.ndarray:
    """Noise decides once g² nears eps |f| L ‖d‖², with an early g for L ‖d‖²."""
    scale = _scale(e, g)
    curvature = np.maximum(np.fmax.accumulate(g), scale / 100)
    return np.asarray(_ABOVE_FLOOR * np.sqrt(e.eps * scale * curvature))


def _repeats(e: Evidence, name: str) -> np.ndarray:
    """The rows whose value is that of a row nearby, as in a standstill or a cycle."""
    column, same = e[name], np.zeros(e.t.shape, dtype=bool)
    for lag in 1, 2:
        early, late = column[:-lag], column[lag:]
        overlap = (early.low <= late.high) & (late.low <= early.high)
        same[:-lag] |= overlap
        same[lag:] |= overlap
    return same


def _in_long_stretch(marked: np.ndarray, rows: int = _ROWS) -> np.ndarray:
    stretch = np.cumsum(~marked)
    return np.asarray(marked & (np.bincount(stretch, marked)[stretch] >= rows))


RULES: dict[str, Rule] = {"progress": progress}
