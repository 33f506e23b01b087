"""Hold the numbers that a solver printed to those recomputed from its iterates."""

from typing import Any

import numpy as np

from fwref.checks.evidence import Evidence
from fwref.checks.replay.moves import FittedMove
from fwref.checks.replay.step_data import StepData
from fwref.checks.report import Finding

RULE = "printed numbers"


class PrintedTrace:
    """The trace that a solver printed, to compare with recomputed values."""

    def __init__(self, trace: Any, delta: float) -> None:
        evidence = Evidence(trace, {})
        self.trace, self._columns, self._delta = evidence.trace, evidence.columns, delta
        self._steps = evidence.numberings()[0]
        self.n_compared = 0

    def against_point(self, step: StepData) -> Finding | None:
        """Return a finding if the printed f or gap differs from the recomputed one."""
        point, gap = step.point, step.here.gap
        error = step.noise.of_value() + point.grad_norm * step.point_error
        ranges = {
            "f": (point.value - error, point.value + error),
            "gap": (self._delta * gap - step.tie_tol, gap / self._delta + step.tie_tol),
        }
        return self._outside(step.t, ranges)

    def against_move(self, step: StepData, move: FittedMove) -> Finding | None:
        """Return a finding if the printed g, ‖d‖², γ_max or γ does not fit the move."""
        if move.update is None:
            return None
        length, (low, high) = move.d.norm2() ** 0.5, move.gamma_max
        d_error = move.d_error + step.noise.step_rounding
        g_error = move.g_error + step.tie_tol
        ranges = {
            "g": (move.g - g_error, move.g + g_error),
            "d_norm2": (max(length - d_error, 0) ** 2, (length + d_error) ** 2),
            "gamma_max": (low, high),
            "gamma": (move.gamma - move.gamma_error, move.gamma + move.gamma_error),
        }
        return self._outside(step.t, ranges)

    def _outside(
        self, t: int, ranges: dict[str, tuple[float, float]]
    ) -> Finding | None:
        """Return a finding for the first printed number of step t outside its range."""
        row = int(np.searchsorted(self._steps, t))
        if row == self._steps.size or self._steps[row] != t:
            return None
        for name, (low, high) in ranges.items():
            if (column := self._columns.get(name)) is None:
                continue
            self.n_compared += 1
            if column.high[row] < low or column.low[row] > high:
                return Finding(
                    RULE, "the trace", t, f"{name} as printed = {name} as recomputed",
                    float(column.value[row]), (low + high) / 2,
                    cause=f"The solver computes or prints a wrong {name}, or the rows "
                    "of the trace and of the iterates are out of step.",
                )  # fmt: skip
        return None
