"""The progress of the unfinished problems, and the decision when each one ends."""

from dataclasses import dataclass

import numpy as np

from fwref.batch.certificate import Certificates
from fwref.objectives.noise import Noise
from fwref.solve.stopping import (
    default_tolerance,
    floor_tolerance,
    has_stalled,
    is_lost_in_rounding,
)

STATUSES = np.array([
    "", "converged", "max_iter", "max_time", "interrupted", "stalled", "not_finite",
    "bad_gradient", "bad_lmo", "infeasible",
])  # fmt: skip
CODES = {status: code for code, status in enumerate(STATUSES.tolist())}
# A gap that is lost in rounding gets at least this many more passes to fall by luck.
_PASSES_AT_FLOOR = 8


@dataclass(frozen=True)
class Limits:
    """The arguments that end a problem."""

    tol: float
    is_default: bool  # so that it follows each problem's scale, as in `minimize`
    max_iter: float
    deadline: float
    # A solved problem goes on toward this share of its tolerance, to refine its x.
    aim: float


@dataclass
class ConvergenceState:
    """The progress of unfinished problems, as host arrays with one entry each."""

    ids: np.ndarray
    tol: np.ndarray
    scale: np.ndarray
    nit: np.ndarray
    value: np.ndarray
    gap: np.ndarray
    least_value: np.ndarray
    least_slope: np.ndarray
    idle: np.ndarray  # passes since the value or the slope last fell
    solved_for: np.ndarray  # passes since it was first certified, counting that one

    @classmethod
    def start(
        cls, ids: np.ndarray, scale: np.ndarray, limits: Limits
    ) -> "ConvergenceState":
        """Return the state of these problems before any step, with their tolerances."""
        tol = np.full(ids.size, limits.tol)
        if limits.is_default:
            tol = default_tolerance(limits.tol, scale)
        nit, *counts = np.zeros((3, ids.size), int)
        unknown = np.full(ids.size, np.inf)
        return cls(ids, tol, scale, nit, unknown, unknown, unknown, unknown, *counts)

    def subset(self, rows: np.ndarray) -> "ConvergenceState":
        """Return the state of the problems in these rows."""
        return ConvergenceState(*(column[rows] for column in vars(self).values()))

    def updated(
        self, value: np.ndarray, gap: np.ndarray, slope: np.ndarray, moved: np.ndarray
    ) -> "ConvergenceState":
        """Return the state after one more pass, which found these values and gaps."""
        gains = (value < self.least_value) | (slope < self.least_slope)
        return ConvergenceState(
            self.ids, self.tol, self.scale, self.nit + (moved > 0), value, gap,
            np.minimum(value, self.least_value), np.minimum(slope, self.least_slope),
            np.where(gains, 0, self.idle + 1), self.solved_for + (self.solved_for > 0),
        )  # fmt: skip

    def is_due(self, slope: np.ndarray, limits: Limits, patience: int) -> np.ndarray:
        """Return for each problem whether it may be ending, and should be certified."""
        # While there is no progress, look updated 2, 4, 8, ... passes.
        is_wavering = (self.idle > 1) & (self.idle & (self.idle - 1) == 0)
        goes_on = (slope > self.tol) & np.isfinite(self.value + self.gap)
        is_limited = (self.nit >= limits.max_iter) | (self.idle > patience)
        return ~goes_on | is_wavering | is_limited | (self.solved_for > 0)

    def is_refined(self, found: Certificates, limits: Limits, size: int) -> np.ndarray:
        """Return for each solved problem whether it should stop refining its x."""
        is_exact = self.gap <= limits.aim * self.tol
        is_exact |= is_lost_in_rounding(self.gap, found.rounding)
        # Each entry may still have to join the face, or to leave it.
        is_spent = (self.solved_for > _PASSES_AT_FLOOR + size) | (self.idle > 1)
        return is_exact | is_spent | (self.nit >= limits.max_iter)

    def endings(
        self, found: Certificates, limits: Limits, patience: int, noise: Noise
    ) -> np.ndarray:
        """Return each problem's status code, or 0 if it should go on.

        A default tolerance is first raised where only rounding keeps the gap above it.
        """
        gap = np.maximum(self.gap, 0)
        reached = gap + found.rounding
        is_at_floor = is_lost_in_rounding(gap, found.rounding)
        is_stuck = has_stalled(self.idle, self.nit - self.idle, patience)
        gives_way = (is_stuck | (is_at_floor & (self.idle > 1))) & (reached > self.tol)
        if limits.is_default and gives_way.any():
            facts = gap, found.rounding, self.value, self.scale, found.scale_at_x
            floor = floor_tolerance(limits.tol, noise.eps, *facts)
            self.tol = np.where(gives_way & (floor > 0), floor, self.tol)
        is_stuck |= is_at_floor & (self.idle >= max(_PASSES_AT_FLOOR, patience // 8))
        causes = {
            "not_finite": ~np.isfinite(self.value + self.gap),
            "bad_lmo": self.gap < -noise.of_slope(found.rounding_scale),
            "converged": reached <= self.tol,
            "max_iter": self.nit >= limits.max_iter,
            "stalled": is_stuck,
        }
        return np.select([*causes.values()], [CODES[status] for status in causes])
