"""The progress of the unfinished problems, and the decision when each one ends."""

import copy
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fwref.engine.solve.stopping import Finding, Progress, Tolerance, subset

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

    tolerance: Tolerance
    max_iter: float
    deadline: float
    # A solved problem goes on toward this share of its tolerance, to refine its x.
    refinement_share: float


class ConvergenceState:
    """The progress of unfinished problems, as host arrays with one entry each."""

    def __init__(self, ids: np.ndarray, limits: Limits, patience: int) -> None:
        self.ids, self._limits = ids, limits  # ids are positions in the whole batch
        self.tolerance, self.progress = copy.copy(limits.tolerance), Progress(patience)
        # The second counts from the pass in which a problem was first certified.
        self.nit, self.passes_solved = np.zeros((2, ids.size), int)
        self.value = self.gap = np.full(ids.size, np.inf)

    @property
    def tol(self) -> np.ndarray:
        return np.broadcast_to(self.tolerance.value, self.ids.shape)

    def subset(self, rows: np.ndarray) -> "ConvergenceState":
        """Return the state of the problems in these rows."""
        part = subset(self, rows)
        part.tolerance = subset(self.tolerance, rows)
        part.progress = subset(self.progress, rows)
        return part

    def update(
        self, value: np.ndarray, gap: np.ndarray, own_gap: np.ndarray, moved: np.ndarray
    ) -> np.ndarray:
        """Take in one more pass. Return which problems may be at their end."""
        self.value, self.gap, self.nit = value, gap, self.nit + (moved > 0)
        self.passes_solved = self.passes_solved + (self.passes_solved > 0)
        self.progress.update(value, own_gap, 0.0, 0.0)
        # A problem that makes no progress is certified after 2, 4, 8, ... idle passes.
        idle = self.progress.idle
        is_power_of_two = (idle > 1) & (idle & (idle - 1) == 0)
        goes_on = (own_gap > self.tol) & np.isfinite(value + gap)
        is_at_limit = (self.nit >= self._limits.max_iter) | self.progress.has_stalled()
        return ~goes_on | is_power_of_two | is_at_limit | (self.passes_solved > 0)

    def is_refined(self, found: Finding, size: int) -> np.ndarray:
        """Return for each solved problem whether it should stop refining its x."""
        is_accurate = found.gap <= self._limits.refinement_share * self.tol
        # Each of x's `size` entries may need a pass to join the face, or to leave it.
        is_out_of_passes = self.passes_solved > _PASSES_AT_FLOOR + size
        is_out_of_passes |= (self.nit >= self._limits.max_iter) | (
            self.progress.idle > 1
        )
        return is_accurate | found.is_lost_in_rounding() | is_out_of_passes

    def endings(
        self,
        found: Finding,
        rtol: float,
        slope_at: Callable[[float], np.ndarray],
        ceiling: Callable[[], np.ndarray | float],
    ) -> np.ndarray:
        """Return each problem's status code, or 0 if it should go on.

        Where only rounding keeps the gap above a default tolerance, that is raised
        first. `rtol` is the violation that rounding explains, and `ceiling` gives the
        gap that it explains.
        """
        idle, is_at_floor = self.progress.idle, found.is_lost_in_rounding()
        is_stuck = self.progress.has_stalled()
        may_relax = (is_stuck | (is_at_floor & (idle > 1))) & ~found.is_within(self.tol)
        if self.tolerance.is_default and may_relax.any():
            self.tolerance.relax_to_floor(found, slope_at, ceiling(), may_relax)
        # This is when `Progress.is_wavering` first asks for a single run.
        wait = max(_PASSES_AT_FLOOR, self.progress.patience // 8)
        is_finite, is_within = (
            np.isfinite(self.value + self.gap),
            found.is_within(self.tol),
        )
        causes = {
            "bad_lmo": is_finite & found.refutes_lmo(),
            "not_finite": ~is_finite | np.isnan(found.gap),
            "infeasible": is_within & (found.violation > rtol),
            "converged": is_within,
            "max_iter": self.nit >= self._limits.max_iter,
            "stalled": is_stuck | (is_at_floor & (idle >= wait)),
        }
        self.value, self.gap = found.value, found.gap + found.rounding
        return np.select([*causes.values()], [CODES[status] for status in causes])
