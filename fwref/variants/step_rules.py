"""The step rules that the paper compares with.

A rule has the signature of Algorithm 2, and each run works on its own copy.
"""

from dataclasses import dataclass
from math import inf, nan

from fwref.algorithms.backtracking import check_number, sufficient_decrease
from fwref.algorithms.interface import Smooth, Vector, inner


@dataclass
class FixedStep:
    """The step min(g / (L ‖d‖²), γ_max), for a global Lipschitz constant L.

    Parameters
    ----------
    lipschitz : float, optional
        The constant L. The built-in objectives compute their own.
    """

    lipschitz: float | None = None

    def __post_init__(self) -> None:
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
        """Return γ_t and L."""
        if self.lipschitz is None:
            if not hasattr(f, "lipschitz"):
                raise ValueError("lipschitz is needed, since this f does not know it")
            self.lipschitz = f.lipschitz()
        curvature = self.lipschitz * inner(d, d)
        return min(g / curvature, gamma_max) if curvature else gamma_max, self.lipschitz


@dataclass
class OpenLoop:
    """min(2 / (t + 2), γ_max), which never looks at f."""

    def __post_init__(self) -> None:
        self._t = -1

    def __call__(
        self,
        f: Smooth,
        d: Vector,
        x: Vector,
        g: float,
        L: float,
        gamma_max: float,
    ) -> tuple[float, float]:
        """Return γ_t, and NaN for L."""
        self._t += 1
        return self.at(self._t, gamma_max), nan

    @staticmethod
    def at(t: int, gamma_max: float) -> float:
        """Return the step size at iteration t."""
        return min(2 / (t + 2), gamma_max)


@dataclass
class Armijo:
    """Dunn's rule (the paper's D-FW): halve γ, from γ_max, until f falls by γ g / 2."""

    def __call__(
        self,
        f: Smooth,
        d: Vector,
        x: Vector,
        g: float,
        L: float,
        gamma_max: float,
    ) -> tuple[float, float]:
        """Return γ_t, and NaN for L."""
        if gamma_max == inf:
            raise ValueError("step='dunn' needs a largest step, but gamma_max is inf")
        gamma = gamma_max
        # With this curvature, the quadratic bound that f must meet is f(x) − γ g / 2.
        while not sufficient_decrease(f, d, x, g, gamma, curvature=g / gamma):
            gamma /= 2
        return gamma, nan
