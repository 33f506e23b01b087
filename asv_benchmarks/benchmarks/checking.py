"""Checking a run from its iterates, beside solving it with the same callable."""

import time
import tracemalloc
from itertools import islice

import numpy as np
from scipy.special import expit

import fwref

from . import data
from .counts import METHODS, unit

STEPS = 300


def problem(name):
    """A callable, a set and a start."""
    if name == "trivial":
        c = np.random.default_rng(0).standard_normal(100)
        scales = np.linspace(0.1, 3, 100)

        def fun(x):
            error = x - c
            return error @ (scales * error) / 2, scales * error

        return fun, fwref.L1Ball(30), fwref.L1Ball(30).lmo(-c)
    if name == "transport":
        rng = np.random.default_rng(0)
        a, b = rng.dirichlet(np.full(100, 5), 2)
        costs = ((rng.random((100, 1, 2)) - rng.random((100, 2))) ** 2).sum(axis=-1)

        def fun(X):
            return np.vdot(costs + 50 * X, X), costs + 100 * X

        return fun, fwref.Transport(a, b), np.outer(a, b)
    A, y = data.dense(1000, 200)

    def fun(x):
        margins = y * (A @ x)
        return np.logaddexp(0, -margins).mean(), A.T @ (-y * expit(-margins)) / len(y)

    domain = fwref.L1Ball(3) if name == "logistic" else fwref.Box(-0.1, 0.1)
    return fun, domain, domain.lmo(fun(np.zeros(200))[1])


def least_time(work):
    times = []
    for _ in range(5):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return min(times)


class CheckRun:
    params = ["trivial", "logistic", "logistic in a box"], METHODS
    param_names = "problem", "method"
    steps = STEPS

    def setup(self, name, method):
        if not hasattr(fwref, "check_run"):
            raise NotImplementedError("this commit has no check_run")
        self.problem, self.options = problem(name), {"jac": True, "method": method}

    def states(self, steps):
        return islice(fwref.iterate(*self.problem, tol=0, **self.options), steps + 1)

    def check(self, iterates):
        assert fwref.check_run(*self.problem[:2], iterates, **self.options)

    @unit("times the solve", allowance=None)  # no count
    def track_cost(self, *_):
        iterates = np.array([state.x for state in self.states(self.steps)])
        solve = least_time(
            lambda: fwref.minimize(
                *self.problem, tol=0, max_iter=self.steps, **self.options
            )
        )
        return round(least_time(lambda: self.check(iterates)) / solve, 2)


class CheckRunOnPlans(CheckRun):
    params = ["transport"], ["fw", "away", "pairwise", "blended"]
    steps = 100

    def setup(self, name, method):
        if not hasattr(fwref, "Transport"):
            raise NotImplementedError("this commit has no Transport")
        super().setup(name, method)


class CheckRunMemory(CheckRun):
    params = ["trivial"], ["fw"]
    track_cost = None

    @unit("times, for ten times the steps", allowance=None)  # no count
    def track_peak_growth(self, *_):
        peaks = []
        for steps in 10, STEPS, 10 * STEPS:  # the first run imports
            tracemalloc.start()
            self.check(self.states(steps))
            peaks.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()
        return round(peaks[2] / peaks[1], 2)
