"""How far rounding alone may have driven two runs apart, at each step."""

import numpy as np

from fwref.checks.evidence import ULPS_OF_FIRST_ESTIMATE, Evidence, Skip

# Rounding errors grow gradually, so a difference is real if it is this many times
# larger than all drift before it.
JUMP = 100
# Drift of this size can flip a test or the choice of an atom, and so all later steps.
_DECISIVE_DRIFT = 1e-3


def possible_drift(
    a: Evidence,
    b: Evidence,
    shared: tuple[np.ndarray, ...],
    names: list[str],
    difference: np.ndarray,
    roundings: np.ndarray,
) -> np.ndarray:
    """Estimate the relative difference that rounding alone may cause between two runs.

    The result has a row for each named column of the traces, and an entry for each step
    that both have. `shared` holds those steps, and their rows in `a` and `b`.
    `difference` is what was seen there, and `roundings` what printing may hide.
    """
    (t, i, j), eps = shared, max(a.eps, b.eps)
    # Rounding explains a difference only if it is at work in both runs.
    noise = np.minimum(_noise(a, eps)[i], _noise(b, eps)[j])
    # What it did to a step shows in that row, unless the row or its digits are missing.
    hidden = np.minimum(noise, np.max(roundings, axis=0))
    if "gamma" not in names and "lipschitz" not in names:
        hidden = noise
    seen = np.maximum(difference.max(axis=0), hidden)
    seen = np.append(ULPS_OF_FIRST_ESTIMATE * eps / JUMP, seen[:-1])
    unseen = np.where(np.diff(t, prepend=-1) > 1, noise, 0.0)
    before = _amplified(np.maximum.accumulate(np.maximum(seen, unseen)))

    # Rounding sets in where f has all but stopped falling, so f is the last to show it.
    earlier = np.maximum(np.append(0.0, before[:-1]), _amplified(seen))
    of_f = np.maximum(earlier, np.minimum(unseen, eps**0.5 / 10))

    of_point = {"f": of_f}
    for name in "g", "gap":
        in_a, in_b = _cancellation(a, name, eps)[i], _cancellation(b, name, eps)[j]
        of_point[name] = np.maximum(before, np.minimum(in_a, in_b))
    of_atoms = _amplified(of_point["g"])
    of_search = _amplified(np.maximum(of_atoms, noise))
    if "lipschitz" in names and difference[names.index("lipschitz"), 0] > 0:
        # The finite difference for L₋₁ is worse still along a short direction.
        of_search[0] = max(of_search[0], 5 * seen[0])
    # A check that one run only just passed, the other may fail. That changes the rest
    # of this step's search and all later steps, but nothing that came before.
    for name, sign in ("n_checks", 1), ("lipschitz", 1), ("gamma", -1):
        if name in names:
            a_passed = sign * a.trace[name][i] < sign * b.trace[name][j]
            margin = np.where(a_passed, _margin(a, eps)[i], _margin(b, eps)[j])
            differs = difference[names.index(name)] > 0.1 * (name != "n_checks")
            of_search[differs & (margin < 10 * of_search)] = 1.0
            break
    drifts = of_point | {"d_norm2": of_atoms, "gamma_max": of_atoms}
    return np.array([drifts.get(name, of_search) for name in names])


def _amplified(drift: np.ndarray) -> np.ndarray:
    """Raise to 1 each relative drift that is large enough to change a decision."""
    return np.where(drift < _DECISIVE_DRIFT, drift, 1.0)


def _noise(e: Evidence, eps: float) -> np.ndarray:
    """Return, for each step, the relative rounding error of the last decrease of f."""
    if "f" not in e or e.t.size < 2:
        return np.full(e.t.shape, eps)
    f = e["f"].value
    decrease = abs(np.diff(f)) / np.diff(e.t)
    decrease = np.append(np.inf if e.t[0] <= 1 else decrease[0], decrease)
    return np.fmin(4 * eps * np.fmax.accumulate(abs(f)) / decrease, 1.0)


def _cancellation(e: Evidence, name: str, eps: float) -> np.ndarray:
    """Return the relative rounding error of g or the gap, whose terms nearly cancel."""
    if name not in e:
        return np.full(e.t.shape, eps)
    values = abs(e[name].value)
    size = np.fmax(values, abs(e["f"].value)) if "f" in e else values
    return np.fmin(4 * eps * np.fmax.accumulate(size) / values, 1.0)


def _margin(e: Evidence, eps: float) -> np.ndarray:
    """Return by what share of γ g each step passed the sufficient decrease test."""
    try:
        f, gamma, decrease = e["f"].value, e["gamma"].value, (e["gamma"] * e["g"]).value
        Q = f - decrease + gamma**2 * e["lipschitz"].value * e["d_norm2"].value / 2
    except Skip:
        return np.full(e.t.shape, np.inf)
    rounding = 32 * eps * np.fmax.accumulate(abs(f))
    return (abs(Q - e.f_next()[0].value) - rounding) / decrease
