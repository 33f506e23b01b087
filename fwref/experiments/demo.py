"""Backtracking beside the fixed step, on a generated problem."""

import time
from collections.abc import Iterator
from typing import Any, NamedTuple

from fwref.engine.domains import L1Ball
from fwref.engine.objectives import Logistic
from fwref.engine.solve import Result, minimize
from fwref.experiments.statistics import mean_lipschitz
from fwref.variants.step_rules import FixedStep

RADIUS, MAX_ITER = 2.0, 2000  # for a sparse solution, and a demo of a few seconds


class DemoRun(NamedTuple):
    """The outcome of running one method with one step rule."""

    step: str
    result: Result
    seconds: float
    checks_per_step: float
    relative_lipschitz: float


def compare_steps(A: Any, y: Any) -> Iterator[DemoRun]:
    """Solve ℓ1 logistic regression by each method, with backtracking and with 1/L."""
    f = Logistic(A, y, l2=1 / A.shape[0])
    L = f.lipschitz()
    for method in "fw", "away", "pairwise", "mp":
        for name, step in ("backtracking", "backtracking"), ("fixed 1/L", FixedStep(L)):
            started = time.perf_counter()
            result = minimize(
                f,
                L1Ball(RADIUS),
                method=method,
                step=step,
                max_iter=MAX_ITER,
                trace=True,
            )
            seconds, trace = time.perf_counter() - started, result.trace
            assert trace is not None
            checks = float(trace["n_checks"].mean())
            yield DemoRun(name, result, seconds, checks, mean_lipschitz(trace) / L)
