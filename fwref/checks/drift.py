"""How far rounding alone may have driven two runs apart, at each step."""

import numpy as np

from fwref.checks.claims import Skip
from fwref.checks.evidence import Evidence
from fwref.checks.step_rules import quadratic_bound
from fwref.checks.tolerances import (
    CLEAR,
    FAR,
    ULPS_OF_FIRST_ESTIMATE,
    ULPS_OF_SUM,
    ULPS_OF_UPDATE,
)

# Rounding errors grow gradually, so a difference is real if it is this many times
# larger than all drift before it.
DRIFT_MARGIN = CLEAR
# Drift of this size can flip a test or the choice of an atom, and so all later steps.
_DECISIVE_DRIFT = 1 / FAR
# Drift is estimated only to an order of magnitude.
_ORDER = 10
# A failed test changes M and γ by about the factor τ, so by more than this share.
_CHANGE_BY_A_TEST = 0.1


def possible_drift(
    a: Evidence,
    b: Evidence,
    shared: tuple[np.ndarray, ...],
    names: list[str],
    difference: np.ndarray,
    printing_errors: np.ndarray,
) -> np.ndarray:
    """Estimate the relative difference that rounding alone may cause between two runs.

    The result has a row for each column in `names`, and an entry for each step that
    both traces have. `shared` holds those steps' numbers, and their row indices in `a`
    and in `b`. `difference` is the observed relative difference and `printing_errors`
    the relative error of the printed digits, both laid out like the result.
    """
    (t, i, j), eps = shared, max(a.eps, b.eps)
    # Rounding explains a difference only if it is at work in both runs.
    noise = np.minimum(_decrease_error(a, eps)[i], _decrease_error(b, eps)[j])
    # Rounding that changed a step shows as a difference in that step's row. It can hide
    # only in digits that were not printed, or in missing columns or rows.
    hidden = np.minimum(noise, np.max(printing_errors, axis=0))
    if "gamma" not in names and "lipschitz" not in names:
        hidden = noise
    observed = np.maximum(difference.max(axis=0), hidden)
    observed = np.append(ULPS_OF_FIRST_ESTIMATE * eps / DRIFT_MARGIN, observed[:-1])
    omitted = np.where(np.diff(t, prepend=-1) > 1, noise, 0.0)
    accumulated = _amplified(np.maximum.accumulate(np.maximum(observed, omitted)))

    # Rounding sets in where f has all but stopped falling, so f is the last to show it.
    lagged = np.maximum(np.append(0.0, accumulated[:-1]), _amplified(observed))
    f_drift = np.maximum(lagged, np.minimum(omitted, eps**0.5 / _ORDER))

    point_drifts = {"f": f_drift}
    for name in "g", "gap":
        in_a = _cancellation_error(a, name, eps)[i]
        in_b = _cancellation_error(b, name, eps)[j]
        point_drifts[name] = np.maximum(accumulated, np.minimum(in_a, in_b))
    atom_drift = _amplified(point_drifts["g"])
    search_drift = _amplified(np.maximum(atom_drift, noise))
    if "lipschitz" in names and difference[names.index("lipschitz"), 0] > 0:
        # The first Lipschitz estimate L₋₁ is a finite difference, which magnifies
        # rounding the more, the shorter the direction is.
        search_drift[0] = max(search_drift[0], _ORDER / 2 * observed[0])
    # One run may fail a sufficient decrease test that the other only just passed. That
    # changes the rest of this step's search and all later steps. The run that passed
    # has fewer checks, a smaller M and a larger γ, which `sign` encodes.
    for name, sign in ("n_checks", 1), ("lipschitz", 1), ("gamma", -1):
        if name in names:
            a_passed = sign * a.trace[name][i] < sign * b.trace[name][j]
            margins = _decrease_margin(a, eps)[i], _decrease_margin(b, eps)[j]
            margin = np.where(a_passed, *margins)
            differs = difference[names.index(name)] > _CHANGE_BY_A_TEST * (
                name != "n_checks"
            )
            search_drift[differs & (margin < _ORDER * search_drift)] = 1.0
            break
    drifts = point_drifts | {"d_norm2": atom_drift, "gamma_max": atom_drift}
    return np.array([drifts.get(name, search_drift) for name in names])


def _amplified(drift: np.ndarray) -> np.ndarray:
    """Raise to 1 each relative drift that is large enough to change a decision."""
    return np.where(drift < _DECISIVE_DRIFT, drift, 1.0)


def _decrease_error(run: Evidence, eps: float) -> np.ndarray:
    """Return, for each step, the relative rounding error of the last decrease of f."""
    if "f" not in run or run.t.size < 2:
        return np.full(run.t.shape, eps)
    decrease = abs(np.diff(run["f"].value)) / np.diff(run.t)
    decrease = np.append(np.inf if run.t[0] <= 1 else decrease[0], decrease)
    return np.fmin(ULPS_OF_UPDATE * eps * run.largest("f") / decrease, 1.0)


def _cancellation_error(run: Evidence, name: str, eps: float) -> np.ndarray:
    """Return the relative rounding error of g or the gap, whose terms nearly cancel."""
    if name not in run:
        return np.full(run.t.shape, eps)
    error = ULPS_OF_UPDATE * eps * run.largest(name, "f")
    return np.fmin(error / abs(run[name].value), 1.0)


def _decrease_margin(run: Evidence, eps: float) -> np.ndarray:
    """Return by what fraction of γ g each step passed the sufficient decrease test.

    Rounding in f is deducted. The margin is infinite if a needed column is missing.
    """
    try:
        slack = quadratic_bound(run, run["lipschitz"]) - run.next_f()
    except Skip:
        return np.full(run.t.shape, np.inf)
    rounding = ULPS_OF_SUM / 2 * eps * run.largest("f")
    return (abs(slack.value) - rounding) / (run["gamma"].value * run["g"].value)
