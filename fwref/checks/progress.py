"""A run must not stand still while g says that f can fall.

Each step of such a run may obey Algorithm 2, so no rule on one step can see it. A right
run stands still too, once rounding decides its checks: near a g of √eps of its scale.
"""

from collections.abc import Iterator

import numpy as np

from fwref.checks.claims import Claim
from fwref.checks.evidence import Evidence, Rule
from fwref.checks.step_rules import first_M, model_step
from fwref.checks.tolerances import CLEAR, ULPS_OF_SUM, ULPS_OF_UPDATE

# A stall is at least this many consecutive steps. A correct run may stand still for
# fewer, during a few drop steps.
_STALL_STEPS = 5
# Without a column of γ, only f and g show a stall, and they may repeat by rounding.
_STALL_STEPS_WITHOUT_GAMMA = 4 * _STALL_STEPS
# Backtracking has diverged if M grew by the factor _M_GROWTH and γ fell to _SHORT_STEP,
# while g changed by less than _G_RTOL. True curvature that large would have changed g.
_M_GROWTH, _SHORT_STEP, _G_RTOL = CLEAR, 1e-5, 1 / CLEAR
# How far g must be above √eps of the run's scale for rounding not to explain a stall.
# The margin is ten times wider where no column of M tells what a step could gain.
_ABOVE_FLOOR, _FAR_ABOVE_FLOOR = 30, 300
# In float32 the wider margin would excuse a g of a tenth of the scale, so it is capped.
_HIGHEST_FLOOR = 0.03
# A printed 0 stands for an exact one if its digits would have shown a γ_max this small.
_EXACT_ZERO = 1e-16
_SEARCH_COLUMNS = "g", "gamma", "lipschitz", "d_norm2"
_WRONG_SLOPE = (
    "f does not fall along d as g says it should: the gradient is likely not that of "
    "f (a factor, a sign, a missing term, a stale x), or the test is wrong."
)


def progress(run: Evidence) -> Iterator[Claim]:
    """Claim that the run does not stall while g is well above its rounding error."""
    if "gamma_max" in run and "g" in run:
        yield from _empty_atoms(run)
    if run.t.size >= _STALL_STEPS:
        yield from _diverging_search(run)
        yield from _null_steps(run)


def notes(run: Evidence) -> Iterator[str]:
    """Yield a remark if the run ends in a stall that rounding can explain."""
    has_columns = "gamma" in run and ("g" in run or "gap" in run)
    if run.t.size < _STALL_STEPS or not has_columns:
        return
    still, g = _stands_still(run), _slopes(run)
    if still[-1] and g[-1] > run.eps**0.5 * g.max():
        start = np.flatnonzero(np.append(True, ~still))[-1]
        yield (
            f"The run stands still from t = {run.t[start]}, with g = {g[-1]:.3g}. "
            f"Rounding in {run.dtype} can explain that; if "
            "the program is more precise, give its dtype."
        )


def _empty_atoms(run: Evidence) -> Iterator[Claim]:
    """Claim that the run is not stuck stepping away from an atom of zero weight.

    The symptom is that γ_max is about 0 while the slope g is not, and that both repeat
    for several steps. A γ_max of exactly 0 needs no repetition.
    """
    gamma_max, g = run["gamma_max"], run["g"]
    no_step, no_slope = ULPS_OF_UPDATE * run.eps, ULPS_OF_SUM * run.eps * g.value.max()
    is_empty = (gamma_max.value <= no_step) & (g.low > no_slope)
    # A correct run drops atoms of negligible weight one by one, so its g changes.
    stuck = _in_long_stretch(is_empty & _repeats(run, "g") & _repeats(run, "gamma_max"))
    if "gamma" in run:
        stuck &= run["gamma"].high >= gamma_max.low
    if "n_active" in run:
        stuck &= np.diff(run["n_active"], append=run["n_active"][-1]) == 0
        stuck = _in_long_stretch(stuck)
    is_zero = is_empty & (gamma_max.value == 0) & (gamma_max.high < _EXACT_ZERO)
    cause = (
        "The away atom has no weight, so the step goes nowhere: an atom stayed in the "
        "active set after its weight was used up, or v is sought among all atoms."
    )
    text = "a step of some size <= gamma_max, while g > 0"
    # Require a positive γ_max, which fails, on exactly the steps that are stuck.
    source, some_step = "Algorithms 4 and 5, line 5", 2 * no_step
    yield Claim(
        source,
        text,
        np.where(stuck | is_zero, some_step, -np.inf),
        gamma_max.value,
        cause=cause,
    )


def _diverging_search(run: Evidence) -> Iterator[Claim]:
    """Claim that the Lipschitz estimate does not blow up while g stays the same.

    The trace is split into stretches of nearly constant slope g. In each, the estimate
    M is compared with its value at the start. Only the first blow-up is reported.
    """
    if run.step != "backtracking" or not all(name in run for name in _SEARCH_COLUMNS):
        return
    g, gamma, M = run["g"].value, run["gamma"].value, run["lipschitz"].value
    start_M = np.append(run.constants.get("first_lipschitz", np.inf), M[:-1])
    if "n_checks" in run:
        start_M = np.fmin(start_M, first_M(run).value)
    start_M, bound = np.fmin(start_M, M), np.full(g.shape, np.inf)
    is_short = (gamma <= _SHORT_STEP) & (g > _stall_floor(run, g))
    g_changes = np.flatnonzero(~(abs(np.diff(g)) <= _G_RTOL * g[1:])) + 1
    for start, end in zip([0, *g_changes], [*g_changes, g.size], strict=True):
        stretch = slice(start, end)
        if end - start < _STALL_STEPS or not is_short[stretch].any():
            continue
        baseline_M = np.full(g.shape, start_M[start])
        could_lower = _could_lower_f(run, baseline_M)
        # After a step whose decrease of f is lost in rounding, even a correct search
        # may raise M by noise. So ignore the steps from there on.
        measurable = np.logical_and.accumulate(could_lower[max(start - 1, 0) : end])
        measurable = measurable[start - end :]
        has_grown = M[stretch] > _M_GROWTH * baseline_M[stretch]
        if (measurable & is_short[stretch] & has_grown).any():
            bound[stretch] = _M_GROWTH * start_M[start]
            break
    text = f"lipschitz <= {_M_GROWTH} times its earlier value, while g stays the same"
    cause = f"The line search runs away, and the run stands still. {_WRONG_SLOPE}"
    yield Claim("Algorithm 2, line 5", text, M, bound, True, cause)


def _null_steps(run: Evidence) -> Iterator[Claim]:
    """Claim that the run stands still only where the slope g is down to rounding.

    Steps are exempt if γ_max, or a step with the run's typical Lipschitz estimate, is
    too short to lower f visibly.
    """
    g, still = _slopes(run), _stands_still(run)
    floor = min(_FAR_ABOVE_FLOOR * run.eps**0.5, _HIGHEST_FLOOR) * _rounding_scale(run)
    checked = still.copy()
    if "gamma_max" in run:  # an atom of little or no weight explains a short step
        checked &= run["gamma_max"].value * g > run.visible_decrease
    if all(name in run for name in _SEARCH_COLUMNS):
        usual_M = run["lipschitz"].value[run["gamma"].value > _SHORT_STEP]
        if usual_M.size and run.step in ("backtracking", "fixed"):
            checked &= _could_lower_f(run, np.full(g.shape, np.median(usual_M)))
            floor = _stall_floor(run, g)
    text = "g <= what rounding explains, while the run stands still"
    cause = f"Nothing changes from here on. Either x is not updated, or {_WRONG_SLOPE}"
    bound = np.where(checked, floor, np.inf)
    yield Claim("Algorithm 1, line 7", text, g, bound, cause=cause)


def _stands_still(run: Evidence) -> np.ndarray:
    """Mark the rows in a long stretch of steps that change nothing.

    g repeats there, and γ is about 0. If the trace has no γ, then f must repeat too,
    and for four times as many steps.
    """
    still = _repeats(run, "g" if "g" in run else "gap")
    if "gamma" in run:
        return _in_long_stretch(
            still & (abs(run["gamma"].value) <= ULPS_OF_UPDATE * run.eps)
        )
    return _in_long_stretch(still & _repeats(run, "f"), _STALL_STEPS_WITHOUT_GAMMA)


def _could_lower_f(run: Evidence, M: np.ndarray) -> np.ndarray:
    """Mark the rows where a step with Lipschitz estimate M would visibly lower f."""
    gamma = model_step(run, M, run.columns.get("gamma_max", np.inf))
    return gamma.value * run["g"].value > run.visible_decrease


def _slopes(run: Evidence) -> np.ndarray:
    """Return the trace's column g, or the gap if it has no g."""
    return np.asarray(run["gap" if "gap" in run and "g" not in run else "g"].value)


def _rounding_scale(run: Evidence) -> np.ndarray:
    """Return the largest of g and |f| up to each row, which sets the rounding scale."""
    return run.largest("g" if "g" in run else "gap", "f")


def _stall_floor(run: Evidence, g: np.ndarray) -> np.ndarray:
    """Return the g below which rounding may stall a correct line search.

    That happens once g² nears eps |f| L ‖d‖². The largest g so far, or 1% of the
    largest |f| if that is more, stands in for the unknown L ‖d‖².
    """
    scale = _rounding_scale(run)
    curvature = np.maximum(np.fmax.accumulate(g), scale / CLEAR)
    return np.asarray(_ABOVE_FLOOR * np.sqrt(run.eps * scale * curvature))


def _repeats(run: Evidence, name: str) -> np.ndarray:
    """Mark the rows where a column has the same value as one or two rows away."""
    column, same = run[name], np.zeros(run.t.shape, dtype=bool)
    for lag in 1, 2:
        early, late = column[:-lag], column[lag:]
        overlap = (early.low <= late.high) & (late.low <= early.high)
        same[:-lag] |= overlap
        same[lag:] |= overlap
    return same


def _in_long_stretch(marked: np.ndarray, min_length: int = _STALL_STEPS) -> np.ndarray:
    """Keep only the True entries that are among `min_length` or more in a row."""
    group = np.cumsum(~marked)
    return np.asarray(marked & (np.bincount(group, marked)[group] >= min_length))


RULES: dict[str, Rule] = {"progress": progress}
