"""The progress of the unfinished problems, and the decision when each one ends."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fwref.engine.batch.certificate import Findings
from fwref.engine.batch.oracle import RowOracle
from fwref.engine.solve.stopping import (
    default_tolerance,
    floor_tolerance,
    has_stalled,
    is_lost_in_rounding,
    trend_weight,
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
    refinement_share: float


@dataclass
class ConvergenceState:
    """The progress of unfinished problems, as host arrays with one entry each."""

    ids: np.ndarray  # the problems' positions in the whole batch
    tol: np.ndarray
    scale: np.ndarray  # how much f changes across the set
    nit: np.ndarray
    value: np.ndarray
    gap: np.ndarray
    lowest_value: np.ndarray
    lowest_own_gap: np.ndarray
    fall_of_gap: np.ndarray  # Σ `trend_weight` · own gap, over the idle passes
    idle_passes: np.ndarray  # since f or the method's own gap made progress
    passes_solved: np.ndarray  # since it was first certified, counting that pass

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
        lows, fall = (unknown, unknown), np.zeros(ids.size)
        return cls(ids, tol, scale, nit, unknown, unknown, *lows, fall, *counts)

    def subset(self, rows: np.ndarray) -> "ConvergenceState":
        """Return the state of the problems in these rows."""
        return ConvergenceState(*(column[rows] for column in vars(self).values()))

    def updated(
        self,
        value: np.ndarray,
        gap: np.ndarray,
        own_gap: np.ndarray,
        moved: np.ndarray,
        patience: int,
    ) -> "ConvergenceState":
        """Return the state after one more pass, which found these values and gaps."""
        has_improved = (value < self.lowest_value) | (own_gap < self.lowest_own_gap)
        nit, idle, fall = self.nit + (moved > 0), self.idle_passes + 1, self.fall_of_gap
        if not has_improved.all():
            stretch = idle, nit - idle, patience
            size = np.where(np.isfinite(own_gap), abs(own_gap), 0.0)
            fall = fall + trend_weight(*stretch) * size
            has_improved |= has_stalled(*stretch) & (fall > 0)
        return ConvergenceState(
            self.ids, self.tol, self.scale, nit, value, gap,
            lowest_value=np.minimum(value, self.lowest_value),
            lowest_own_gap=np.minimum(own_gap, self.lowest_own_gap),
            fall_of_gap=np.where(has_improved, 0.0, fall),
            idle_passes=np.where(has_improved, 0, idle),
            passes_solved=self.passes_solved + (self.passes_solved > 0),
        )  # fmt: skip

    def needs_certificate(
        self, own_gap: np.ndarray, limits: Limits, patience: int
    ) -> np.ndarray:
        """Return for each problem whether it may be ending, and should be certified."""
        # A problem that makes no progress is certified after 2, 4, 8, ... idle passes.
        idle = self.idle_passes
        is_power_of_two = (idle > 1) & (idle & (idle - 1) == 0)
        goes_on = (own_gap > self.tol) & np.isfinite(self.value + self.gap)
        is_at_limit = (self.nit >= limits.max_iter) | (idle > patience)
        return ~goes_on | is_power_of_two | is_at_limit | (self.passes_solved > 0)

    def is_refined(self, found: Findings, limits: Limits, size: int) -> np.ndarray:
        """Return for each solved problem whether it should stop refining its x."""
        is_accurate = found.gap <= limits.refinement_share * self.tol
        is_accurate |= is_lost_in_rounding(found.gap, found.rounding)
        # Each of x's `size` entries may need a pass to join the face, or to leave it.
        is_out_of_passes = self.passes_solved > _PASSES_AT_FLOOR + size
        is_out_of_passes |= self.nit >= limits.max_iter
        return is_accurate | is_out_of_passes | (self.idle_passes > 1)

    def endings(
        self,
        found: Findings,
        limits: Limits,
        patience: int,
        oracle: RowOracle,
        scale_at_x: Callable[[], np.ndarray],
    ) -> np.ndarray:
        """Return each problem's status code, or 0 if it should go on.

        Where only rounding keeps the gap above a default tolerance, `self.tol` is
        raised first. A stall takes more than `patience` passes without progress.
        """
        (value, gap, rounding, violation, basis), idle = found, self.idle_passes
        gap_bound, is_at_floor = gap + rounding, is_lost_in_rounding(gap, rounding)
        is_stuck = has_stalled(idle, self.nit - idle, patience)
        may_relax = (is_stuck | (is_at_floor & (idle > 1))) & (gap_bound > self.tol)
        if limits.is_default and may_relax.any():
            scales, eps = (value, self.scale, scale_at_x()), oracle.backend.eps
            floor = floor_tolerance(limits.tol, eps, gap, rounding, *scales)
            self.tol = np.where(may_relax & (floor > 0), floor, self.tol)
        is_stuck |= is_at_floor & (idle >= max(_PASSES_AT_FLOOR, patience // 8))
        is_finite, is_within = np.isfinite(self.value + self.gap), gap_bound <= self.tol
        causes = {
            "bad_lmo": is_finite & np.isnan(gap) & (basis == "lmo"),
            "not_finite": ~is_finite | np.isnan(gap),
            "infeasible": is_within & (violation > oracle.rtol),
            "converged": is_within,
            "max_iter": self.nit >= limits.max_iter,
            "stalled": is_stuck,
        }
        self.value, self.gap = value, gap_bound
        return np.select([*causes.values()], [CODES[status] for status in causes])
