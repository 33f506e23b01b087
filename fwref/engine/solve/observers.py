"""What watches a run without changing it: the trace and the progress bar."""

import time
from functools import cached_property
from math import nan
from typing import Any

from fwref.engine.domains.base import oracle_of
from fwref.engine.domains.oracle import Oracle
from fwref.engine.domains.span import SpanOracle
from fwref.engine.errors import import_extra
from fwref.engine.objectives.evaluation import Evaluation, Tally
from fwref.engine.solve.methods import describe_step_rule
from fwref.engine.solve.run import Run, Taken
from fwref.engine.solve.trace import Trace
from fwref.engine.solve.trace_columns import COLUMNS
from fwref.engine.vectors import Vector


class Recorder:
    """Builds the trace, a row for each step.

    What only the trace needs is computed with a tally and an oracle of its own, and off
    the clock. So a traced run takes the same steps, and reports the same costs.
    """

    def __init__(self, run: Run, started: float) -> None:
        self._run, self._clock_zero = run, started
        self._restarts: list[int] = []  # the steps before which L was set back
        self._rows: list[tuple[Any, ...]] = []
        self._note_iterate(time.perf_counter())

    def _note_iterate(self, paused_at: float) -> None:
        """Note what is known at x_t, for the row of its step, and resume the clock."""
        run, f = self._run, self._run.problem.f
        self._n_active = 0 if run.active is None else len(run.active)
        counts = f.tally.values, f.tally.gradients, run.problem.oracle.n_calls
        self._costs = paused_at - self._clock_zero, *counts
        # A stochastic method leaves f out, and the row needs it.
        self._point = f.here if f.knows(f.iterate) else self._evaluate(f.iterate)
        self._clock_zero += time.perf_counter() - paused_at

    def _evaluate(self, x: Vector) -> Evaluation:
        model = self._run.problem.f.model
        return model.evaluate(Vector(x.space, x.coordinates()), Tally())

    @cached_property
    def _own_oracle(self) -> Oracle:
        oracle = self._run.problem.oracle
        own = oracle_of(oracle.domain, oracle.space, "x", oracle.delta)
        own.require(self._run.problem.tol)
        return SpanOracle(own) if oracle.span else own

    def _gap(self, point: Evaluation) -> float:
        """Return the gap at a point, by the run's last LMO call if that was for it."""
        oracle, gradient = self._run.problem.oracle, point.known_gradient
        if not oracle.has_free_gap:  # it would cost more than the step
            return nan
        if oracle.last is None or oracle.last[0] is not gradient:
            oracle = self._own_oracle
        gradient = gradient or self._evaluate(point.x).gradient()
        return oracle.gap(gradient, point.x) / oracle.delta

    def record(self, taken: Taken) -> None:
        """Add the row of the step just taken."""
        paused_at, origin = time.perf_counter(), taken.origin or self._point
        run, step, kind = self._run, taken.step, taken.step.kind
        if taken.is_drop and kind in ("away", "pairwise", "local"):
            kind = "drop" if len(run.active or ()) < self._n_active else "swap"
        if taken.resets_L:
            self._restarts.append(run.t)
        self._rows.append((
            run.t - 1, origin.value, step.g, step.d.norm2(), step.gamma_max, step.gamma,
            step.L, taken.n_checks, self._gap(origin), kind, self._n_active,
            *self._costs,
        ))  # fmt: skip
        self._note_iterate(paused_at)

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
