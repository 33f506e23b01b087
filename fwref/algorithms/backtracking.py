"""Algorithm 2, with the choices that section 2.2 of the paper recommends."""

from dataclasses import dataclass, field
from math import inf, isfinite, isnan, nan, sqrt
from typing import Any

from .interface import SearchFailure, Smooth, Vector, inner

# The first estimate of L is a finite difference over this share of d (section 2.2).
_PROBE_STEP = 1e-3
# If that estimate is below this share of the L that allows a whole step, f is linear.
_LINEAR_BELOW = 1e-8


@dataclass
class Backtracking:
    """The backtracking line-search, Algorithm 2 of the paper.

    Parameters
    ----------
    eta : float, optional
        η in (0, 1]: the Lipschitz estimate falls by at most this factor a step.
    tau : float, optional
        τ > 1: it grows by this factor after each failed check.
    lipschitz : float, optional
        L₋₁, the first estimate. By default, a finite difference along d₀.
    rounding_safe : bool, optional
        Whether a check that the rounding of f would decide is decided by slopes
        instead. With False the test is exactly as printed, and a run stalls near a
        gap of 1e-8 in float64.
    """

    eta: float = 0.9
    tau: float = 2.0
    lipschitz: float | None = None
    rounding_safe: bool = field(default=True, kw_only=True)
    _f_before = nan  # f_{t-1}; each run works on its own copy of the rule

    def __post_init__(self) -> None:
        self.eta = check_number("eta", self.eta, "(0, 1]")
        self.tau = check_number("tau", self.tau, "(1, inf)")
        if self.lipschitz is not None:
            self.lipschitz = check_number("lipschitz", self.lipschitz, "(0, inf)")

    def __call__(
        self,
        f: Smooth,
        d: Vector,
        x: Vector,
        g: float,
        L: float,
        gamma_max: float,
    ) -> tuple[float, float]:
        """Algorithm 2: return γ_t and L_t. L is L_{t−1}, or NaN at t = 0."""
        safe = self.rounding_safe
        # fmt: off
        tau, d_norm2 = self.tau, inner(d, d)                        # 2
        M = self._choose_M(f, d, x, g, L, gamma_max)                # 3
        gamma = min(g / (M * d_norm2), gamma_max)                   # 4
        while not sufficient_decrease(f, d, x, g, gamma, M * d_norm2, safe):  # 5
            M = tau * M                                             # 6
            gamma = min(g / (M * d_norm2), gamma_max)               # 7
        return gamma, M                                             # 9
        # fmt: on

    def _choose_M(
        self,
        f: Smooth,
        d: Vector,
        x: Vector,
        g: float,
        L: float,
        gamma_max: float,
    ) -> float:
        """The M that fits a parabola to the last decrease, clipped to [ηL, L]."""
        f_t = f(x)
        decrease, self._f_before = self._f_before - f_t, f_t
        if isnan(L):
            self.lipschitz = self.lipschitz or first_estimate(f, d, x, g, gamma_max)
            return self.lipschitz
        if not decrease > 0:
            return L
        M = (g / decrease) * (g / inner(d, d)) / 2
        return min(max(M, self.eta * L), L)


def first_estimate(
    f: Smooth, d: Vector, x: Vector, g: float, gamma_max: float
) -> float:
    """L₋₁ = ‖∇f(x) − ∇f(x + εd)‖ / (ε ‖d‖), with a probe that stays feasible."""
    epsilon = min(_PROBE_STEP, gamma_max)
    change = f.gradient(x) - f.gradient(x + epsilon * d)
    L = sqrt(inner(change, change) / inner(d, d)) / epsilon
    # Where f is linear that is 0. This M scales with f, and tries a whole step.
    whole_step = g / (2 * min(gamma_max, 1.0) * inner(d, d))
    return L if _LINEAR_BELOW * whole_step < L < inf else whole_step


def sufficient_decrease(
    f: Smooth,
    d: Vector,
    x: Vector,
    g: float,
    gamma: float,
    curvature: float,
    rounding_safe: bool = True,
) -> bool:
    """Line 5: whether f(x + γd) ≤ Q(γ, M), where `curvature` is M ‖d‖².

    It fails where f or ∇f is not finite.
    """
    y = x + gamma * d
    Q = f(x) - gamma * g + gamma * gamma * curvature / 2
    excess = f(y) - Q
    if rounding_safe and abs(excess) <= f.rounding:
        # Our departure. The sign of the excess is noise here, and failures by noise
        # would raise M without end. For a quadratic this is the same condition.
        holds = f.slope_change(x, gamma, d) <= gamma * curvature
    else:
        holds = isfinite(excess) and excess <= 0
    if holds and f.is_finite(y):
        return True
    give_up_if_too_short(f, gamma)
    return False


def give_up_if_too_short(f: Smooth, gamma: float) -> None:
    """End a search that has rejected a step far below any that could move x."""
    if not gamma > f.eps**3:
        raise SearchFailure("step_failed", "no step decreases f: is it continuous?")


def check_number(name: str, value: Any, interval: str) -> float:
    """Return `value` as a float, if it lies in `interval`, such as ``"(0, 1]"``."""
    problem = f"{name} must be a number in {interval}, got {value!r}"
    if isinstance(value, str | bytes | bool):
        raise TypeError(problem)
    try:
        number = float(value)
    except (TypeError, ValueError):
        raise TypeError(problem) from None
    low, high = (float(end) for end in interval[1:-1].split(","))
    above = number >= low if interval[0] == "[" else number > low
    below = number <= high if interval[-1] == "]" else number < high
    if not (above and below):
        raise ValueError(problem)
    return number
