"""Run the solvers that the paper compares on its problems."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from math import inf
from typing import Any

import numpy as np

from fwref.engine.solve import State, Trace, minimize
from fwref.experiments import problems
from fwref.experiments.problems import SOLVERS, PaperProblem
from fwref.experiments.sources import Source
from fwref.experiments.statistics import good_steps, mean, mean_lipschitz
from fwref.variants.step_rules import FixedStep

# Each data set has a panel for each share, and two also have an unconstrained one.
N_PANELS = 3 * len(problems.NONZERO_SHARES) + 2
TARGET_SUBOPTIMALITY = 1e-10  # the suboptimality at which the paper takes its table
# L̄/L and the share of bad steps in the paper's Figure 1.
PUBLISHED = {
    "Madelon": (3.3e-3, 5.0e-5),
    "RCV1": (1.3e-2, 7.5e-5),
    "MovieLens": (1.1e-2, None),
}


@dataclass
class Panel:
    """One plot of the paper's figure, and its row in the table.

    `curves` holds each solver's times and values of f − f*. The fields after `solver`
    describe a separate run of that solver. `bad_steps` is a share of all steps.
    """

    problem: PaperProblem
    curves: dict[str, tuple[np.ndarray, np.ndarray]]
    solver: str
    steps: int
    suboptimality: float
    relative_lipschitz: float
    bad_steps: float
    checks_per_step: float


def run_panels(sources: list[Source], seconds: float) -> Iterator[Panel]:
    """Yield a panel for each problem, running each solver on it for `seconds`."""
    madelon, rcv1, movielens = sources
    for problem in chain(
        problems.l1_problems(madelon, seconds),
        problems.l1_problems(rcv1, seconds),
        problems.completion_problems(movielens, seconds),
        problems.unconstrained_problems(madelon, seconds),
        problems.unconstrained_problems(rcv1, seconds),
    ):
        yield _run_panel(problem, seconds)


def _run_panel(problem: PaperProblem, seconds: float) -> Panel:
    """Time each solver on a problem, and make one more run for the table's row.

    That run uses the problem's last method with backtracking.
    """
    L, curves = problem.f.lipschitz(), {}
    for name, (method, step) in SOLVERS.items():
        if method in problem.methods:
            rule = FixedStep(L) if step == "fixed" else step
            trace = _timed_run(problem, method, rule, seconds)
            curves[name] = trace["time"], trace["f"] - problem.f_star
    # The paper's table runs AdaPFW to the target suboptimality, so it gets more time.
    # The other methods would not reach that target anyway.
    method = problem.methods[-1]
    solver = next(n for n in SOLVERS if SOLVERS[n] == (method, "backtracking"))
    time_limit = 10 * seconds if method == "pairwise" else seconds
    trace = _timed_run(problem, method, "backtracking", time_limit)
    return Panel(
        problem,
        curves,
        solver,
        len(trace),
        trace.settings["final_f"] - problem.f_star,
        mean_lipschitz(trace) / L,
        mean(~good_steps(trace)),
        mean(trace["n_checks"]),
    )


def _timed_run(problem: PaperProblem, method: str, step: Any, seconds: float) -> Trace:
    """Return the trace of a run that ends at the target f − f* or after `seconds`."""
    deadline = time.perf_counter() + seconds

    def stop(state: State) -> None:
        is_done = (
            state.fun - problem.f_star <= TARGET_SUBOPTIMALITY
            or time.perf_counter() > deadline
        )
        if is_done and state.t:
            raise StopIteration

    trace = minimize(
        problem.f, problem.domain, method=method, step=step, tol=0,
        max_time=inf, callback=stop, trace=True,
    ).trace  # fmt: skip
    assert trace is not None
    return trace
