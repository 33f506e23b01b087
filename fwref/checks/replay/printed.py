"""Hold the numbers that a solver printed to those recomputed from its iterates."""

from typing import Any

import numpy as np

from fwref.checks.evidence import Evidence
from fwref.checks.intervals import Interval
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
        point, gap = step.point, step.point.gap
        error = step.noise.of_value() + point.grad_norm * step.point_error
        f, gaps = (
            Interval.around(point.value, error),
            (self._delta * gap, gap / self._delta),
        )
        gap_range = Interval.between(*gaps) + Interval.around(0.0, step.tie_tol)
        return self._outside(step.t, {"f": f, "gap": gap_range})

    def against_move(self, step: StepData, move: FittedMove) -> Finding | None:
        """Return a finding if the printed g, ‖d‖², γ_max or γ does not fit the move."""
        if move.update is None:
            return None
        g = move.g + Interval.around(0.0, step.tie_tol)
        return self._outside(step.t, move._asdict() | {"g": g})

    def _outside(self, t: int, recomputed: dict[str, Any]) -> Finding | None:
        """Return a finding for the first printed number of step t outside its range."""
        row = int(np.searchsorted(self._steps, t))
        if row == self._steps.size or self._steps[row] != t:
            return None
        for name, due in recomputed.items():
            if (column := self._columns.get(name)) is None:
                continue
            self.n_compared += 1
            if column.high[row] < due.low or column.low[row] > due.high:
                return Finding(
                    RULE, "the trace", t, f"{name} as printed = {name} as recomputed",
                    float(column.value[row]), float(due.value),
                    cause=f"The solver computes or prints a wrong {name}, or the rows "
                    "of the trace and of the iterates are out of step.",
                )  # fmt: skip
        return None
