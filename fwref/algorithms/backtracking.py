"""Algorithm 2, with the choices that section 2.2 of the paper recommends."""

from dataclasses import dataclass, field
from math import inf, isfinite, isnan, nan, sqrt

from fwref.errors import check_number
from fwref.objectives import Function
from fwref.vectors import Vector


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

    Examples
    --------
    >>> import fwref
    >>> f = fwref.Quadratic([[2.0, 0.0], [0.0, 2.0]], [0.0, 0.0])
    >>> step = fwref.Backtracking(eta=0.5, tau=3.0)
    >>> fwref.minimize(f, fwref.Simplex(), method="pairwise", step=step).x.round(6)
    array([0.5, 0.5])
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
        self, f: Function, d: Vector, x: Vector, g: float, L: float, gamma_max: float
    ) -> tuple[float, float]:
        """Algorithm 2: return γ_t and L_t. L is L_{t−1}, or NaN at t = 0."""
        # fmt: off
        tau, d_norm2 = self.tau, d.norm2()                          # 2
        M = self._choose_M(f, d, x, g, L, gamma_max)                # 3
        gamma = min(g / (M * d_norm2), gamma_max)                   # 4
        while not sufficient_decrease(f, d, x, g, gamma, M, self.rounding_safe):  # 5
            M = tau * M                                             # 6
            gamma = min(g / (M * d_norm2), gamma_max)               # 7
        return gamma, M                                             # 9
        # fmt: on

    def _choose_M(
        self, f: Function, d: Vector, x: Vector, g: float, L: float, gamma_max: float
    ) -> float:
        """The M that fits a parabola to the last decrease, clipped to [ηL, L]."""
        f_t = f(x)
        decrease, self._f_before = self._f_before - f_t, f_t
        if isnan(L):
            self.lipschitz = self.lipschitz or first_estimate(f, d, x, g, gamma_max)
            return self.lipschitz
        if not decrease > 0:
            return L
        M = (g / decrease) * (g / d.norm2()) / 2
        return min(max(M, self.eta * L), L)


def first_estimate(
    f: Function, d: Vector, x: Vector, g: float, gamma_max: float
) -> float:
    """L₋₁ = ‖∇f(x) − ∇f(x + εd)‖ / (ε ‖d‖), with a probe that stays feasible."""
    epsilon = min(1e-3, gamma_max)
    change = f.gradient(x) - f.gradient(x + epsilon * d)
    L = sqrt(change.norm2() / d.norm2()) / epsilon
    # Where f is linear that is 0. This M scales with f, and tries a whole step.
    whole_step = g / (2 * min(gamma_max, 1.0) * d.norm2())
    return L if 1e-8 * whole_step < L < inf else whole_step


def sufficient_decrease(
    f: Function,
    d: Vector,
    x: Vector,
    g: float,
    gamma: float,
    M: float,
    rounding_safe: bool = True,
) -> bool:
    """Line 5: whether f(x + γd) ≤ Q(γ, M). It fails where f or ∇f is not finite."""
    y, curvature = x + gamma * d, M * d.norm2()
    Q = f(x) - gamma * g + gamma * gamma * curvature / 2
    excess = f(y) - Q
    if rounding_safe and abs(excess) <= f.rounding:
        # Our departure. The sign of the excess is noise here, and failures by noise
        # would raise M without end. For a quadratic this is the same condition.
        holds = f.slope_change(x, gamma, d) <= gamma * curvature
    else:
        holds = isfinite(excess) and excess <= 0
    if holds and f.has_gradient(y):
        return True
    f.reject(y, gamma)
    return False
