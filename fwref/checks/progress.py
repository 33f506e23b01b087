"""A run must not stand still while g says that f can fall.

Each step of such a run may obey Algorithm 2, so no rule on one step can see it. A right
run stands still too, once rounding decides its checks: near a g of √eps of its scale.
"""

from collections.abc import Iterator

import numpy as np

from fwref.checks.evidence import Claim, Evidence, Rule
from fwref.checks.lines import first_M

# So many consecutive rows make a stall. Fewer may be a few drop steps of a right run.
_ROWS = 5
# A search diverges if M grew by this factor, to a step this short, while g changed by
# less than this share. True curvature that large would have changed g.
_GROWTH, _SHORT_STEP, _SAME_G = 100, 1e-5, 0.01
# How far g must be above √eps of the run's scale for rounding not to explain a stall.
# The margin is ten times wider where no column of M tells what a step could gain.
_ABOVE_FLOOR, _FAR_ABOVE_FLOOR = 30, 300
_SEARCH_COLUMNS = "g", "gamma", "lipschitz", "d_norm2"
_WRONG_SLOPE = (
    "f does not fall along d as g says it should: the gradient is likely not that of "
    "f (a factor, a sign, a missing term, a stale x), or the test is wrong."
)


def progress(e: Evidence) -> Iterator[Claim]:
    """Claim that the run does not stall while g is well above its rounding error."""
    if "gamma_max" in e and "g" in e:
        yield from _empty_atoms(e)
    if e.t.size >= _ROWS:
        yield from _diverging_search(e)
        yield from _null_steps(e)


def notes(e: Evidence) -> Iterator[str]:
    """Yield a remark if the run ends in a stall that rounding can explain."""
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
    """Claim that the run is not stuck stepping away from an atom of zero weight."""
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
    """Claim that the Lipschitz estimate does not blow up while g stays the same."""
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
    """Claim that g is down to rounding wherever the steps no longer change x."""
    g, still = _slopes(e), _stands_still(e)
    floor = min(_FAR_ABOVE_FLOOR * e.eps**0.5, 0.03) * _scale(e, g)
    rows = still.copy()
    if "gamma_max" in e:  # an atom of little or no weight explains a short step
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
    """Mark the rows in a long stretch of steps that change nothing."""
    still = _repeats(e, "g" if "g" in e else "gap")
    if "gamma" in e:
        return _in_long_stretch(still & (abs(e["gamma"].value) <= 4 * e.eps))
    return _in_long_stretch(still & _repeats(e, "f"), 4 * _ROWS)


def _could_gain(e: Evidence, M: np.ndarray) -> np.ndarray:
    """Mark the rows where a step with Lipschitz estimate M would visibly lower f."""
    g = e["g"].value
    gamma = g / (M * e["d_norm2"].value)
    if "gamma_max" in e:
        gamma = np.minimum(gamma, e["gamma_max"].value)
    return e.is_above_rounding(gamma * g)


def _slopes(e: Evidence) -> np.ndarray:
    """Return the trace's column g, or the gap if it has no g."""
    return np.asarray(e["gap" if "gap" in e and "g" not in e else "g"].value)


def _scale(e: Evidence, g: np.ndarray) -> np.ndarray:
    """Return the largest of g and |f| up to each row, which sets the rounding scale."""
    size = np.fmax(g, abs(e["f"].value)) if "f" in e else g
    return np.fmax.accumulate(size)


def _floor(e: Evidence, g: np.ndarray) -> np.ndarray:
    """Return the g below which rounding may stall a correct line search.

    That happens once g² nears eps |f| L ‖d‖². An early g stands in for L ‖d‖².
    """
    scale = _scale(e, g)
    curvature = np.maximum(np.fmax.accumulate(g), scale / 100)
    return np.asarray(_ABOVE_FLOOR * np.sqrt(e.eps * scale * curvature))


def _repeats(e: Evidence, name: str) -> np.ndarray:
    """Mark the rows where a column has the same value as one or two rows away."""
    column, same = e[name], np.zeros(e.t.shape, dtype=bool)
    for lag in 1, 2:
        early, late = column[:-lag], column[lag:]
        overlap = (early.low <= late.high) & (late.low <= early.high)
        same[:-lag] |= overlap
        same[lag:] |= overlap
    return same


def _in_long_stretch(marked: np.ndarray, rows: int = _ROWS) -> np.ndarray:
    """Keep only the marks that belong to at least `rows` consecutive marked rows."""
    stretch = np.cumsum(~marked)
    return np.asarray(marked & (np.bincount(stretch, marked)[stretch] >= rows))


RULES: dict[str, Rule] = {"progress": progress}
