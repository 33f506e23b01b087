"""What watches a run without changing it: the trace and the progress bar."""

import time
from math import nan
from typing import Any

from fwref.engine.errors import import_extra
from fwref.engine.solve.methods import describe_step_rule
from fwref.engine.solve.run import Run, Taken
from fwref.engine.solve.trace import Trace
from fwref.engine.solve.trace_columns import COLUMNS


class Recorder:
    """Builds the trace, a row for each step."""

    def __init__(self, run: Run, started: float) -> None:
        self._run, self._started = run, started
        self._restarts: list[int] = []  # the steps before which L was set back
        self._rows: list[tuple[Any, ...]] = []
        self._note_iterate()

    def _note_iterate(self) -> None:
        """Note the time and the number of atoms at x_t, for the row of its step."""
        run = self._run
        self._n_active = 0 if run.active is None else len(run.active)
        _ = run.problem.f.here  # the row needs f, which a stochastic method leaves out
        self._time = time.perf_counter() - self._started

    def record(self, taken: Taken) -> None:
        """Add the row of the step just taken."""
        run, step, kind = self._run, taken.step, taken.step.kind
        assert taken.origin is not None
        if taken.is_drop and kind in ("away", "pairwise", "local"):
            kind = "drop" if len(run.active or ()) < self._n_active else "swap"
        if taken.resets_L:
            self._restarts.append(run.t)
        # An inexact oracle's gap would cost more than the step.
        gap = run.problem.gap(taken.origin) if run.problem.oracle.has_free_gap else nan
        self._rows.append((
            run.t - 1, taken.origin.value, step.g, step.d.norm2(), step.gamma_max,
            step.gamma, step.L, taken.n_checks, gap, kind, self._n_active, self._time,
        ))  # fmt: skip
        self._note_iterate()

    def trace(self) -> Trace:
        """The rows so far, with the run's settings and its last value of f."""
        run, problem = self._run, self._run.problem
        columns = {
            name: [row[i] for row in self._rows] for i, name in enumerate(COLUMNS)
        }
        if run.active is None:
            del columns["n_active"]
        if not problem.oracle.has_free_gap:
            del columns["gap"]
        settings = {
            "method": problem.method.name,
            **describe_step_rule(problem.rule),
            "delta": problem.delta,
            "tol": problem.tol,
            "dtype": problem.space.backend.dtype_name,
            "final_f": problem.f.here.value,
            "f_rounding": problem.f.rounding,
            "restarts": " ".join(f"t{t}" for t in self._restarts) or None,
        }
        return Trace(columns, {k: v for k, v in settings.items() if v is not None})


class ProgressBar:
    """Shows the steps, f and g on standard error."""

    def __init__(self, run: Run, max_iter: int | None) -> None:
        tqdm = import_extra("tqdm.auto", "cli", "progress=True").tqdm
        self._run = run
        self._bar = tqdm(total=max_iter, desc=run.problem.method.name, unit=" steps")

    def record(self, taken: Taken) -> None:
        """Count the step just taken."""
        f, text = self._run.problem.f, f"g = {taken.step.g:.1e}"
        if f.knows(f.iterate):
            text = f"f = {f.here.value:.9g}, {text}"
        self._bar.set_postfix_str(text, refresh=False)
        self._bar.update()

    def close(self) -> None:
        """Leave the last state on the screen."""
        self._bar.close()
