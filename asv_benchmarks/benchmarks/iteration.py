"""The cost of an iteration: with the set-up left out, and within whole runs."""

from functools import cache, partial

import numpy as np

import fwref

from . import data
from .clock import own_seconds
from .counts import METHODS
from .libraries import NAMES, Library


def problem(kind, size, library):
    """The arguments of `iterate`."""
    array = library.array
    if kind in ("dense", "sparse"):
        A, y = data.dense(1000 * size) if kind == "dense" else data.sparse(4000 * size)
        f = fwref.Logistic(array(A), array(y), 1 / len(y))
        return {"fun": f, "domain": fwref.L1Ball(data.LOGISTIC[kind][1])}
    if kind == "low-rank":
        if not hasattr(fwref, "MatrixCompletion"):
            raise NotImplementedError("this commit has no matrix completion")
        rows, cols, values, shape = data.ratings(20_000 * size)
        f = fwref.MatrixCompletion(array(rows), array(cols), array(values), shape)
        return {"fun": f, "domain": fwref.NuclearBall(data.NUCLEAR_RADIUS)}
    target = array(np.random.default_rng(0).standard_normal(100 * size))

    def fun(x):
        error = x - target
        return error @ error / 2, error

    return {
        "fun": fun,
        "domain": fwref.L1Ball(50 * size),
        "x0": 0 * target,
        "jac": True,
    }


class Steps:
    """Times 100 steps of a run that `setup` has started."""

    # asv runs `setup` again before each call, so one call must hold many steps.
    number, repeat, rounds, warmup_time = 1, (3, 10, 2.0), 1, 0

    def start(self, library, **arguments):
        self.library, self.states = library, fwref.iterate(tol=0, **arguments)
        self.take(5)  # past the first estimate of L, and most compilations

    def take(self, count):
        for _ in range(count):
            state = next(self.states)
        self.library.synchronize(state.x)


class Iteration(Steps):
    params = (
        ["dense", "sparse", "low-rank", "callable"],
        [1, 10],
        METHODS,
        NAMES,
    )
    param_names = "problem", "size", "method", "backend"

    def setup(self, kind, size, method, backend):
        if kind == "low-rank" and method in ("away", "pairwise"):
            raise NotImplementedError("matrix completion keeps no active set")
        library = Library(backend)
        self.start(library, method=method, **problem(kind, size, library))

    def time_100_iterations(self, *_):
        self.take(100)


class StepRule(Steps):
    """Backtracking against the fixed step."""

    params = ["dense", "sparse", "low-rank"], ["backtracking", "fixed"]
    param_names = "problem", "step"

    def setup(self, kind, step):
        library = Library("numpy")
        self.start(library, method="fw", step=step, **problem(kind, 1, library))

    def time_100_iterations(self, *_):
        self.take(100)


@cache
def lipschitz(kind):
    return problem(kind, 1, Library("numpy"))["fun"].lipschitz()


class Overhead:
    """The time of steps with backtracking, over that of as many fixed steps."""

    params, param_names = (["dense", "sparse"], METHODS), ["problem", "method"]

    def setup(self, kind, method):
        library, self.runs = Library("numpy"), [Steps(), Steps()]
        rules = fwref.Backtracking(), fwref.FixedStep(lipschitz(kind))
        for run, rule in zip(self.runs, rules, strict=True):
            run.start(library, method=method, step=rule, **problem(kind, 1, library))

    def track_backtracking_over_fixed(self, *_):
        # The two runs take turns, so that a change in the machine's speed meets both.
        turns = [
            [own_seconds(partial(run.take, 10)) for run in self.runs] for _ in range(10)
        ]
        backtracking, fixed = np.sum(turns, axis=0)
        return float(backtracking / fixed)

    track_backtracking_over_fixed.unit = "times the fixed step"
    track_backtracking_over_fixed.paired = True


def own_pairwise(f, domain, x, S, step_size, L, epsilon, delta):
    """Algorithm 5 as a user would write it."""
    while True:
        grad = f.gradient(x)
        s = domain.lmo(grad)
        v, alpha_v = S.away_atom(grad, x)
        d = s - v
        if (g := -fwref.inner(grad, d)) <= delta * epsilon:
            return
        gamma, L = step_size(f, d, x, g, L, alpha_v)
        S.transfer(v, s, gamma)
        x = yield fwref.Step("pairwise", d, g, alpha_v, gamma, L, x + gamma * d)


class ShortRun:
    """A whole run, too short to repay any work that is done ahead of need."""

    params = data.logistic_names(), [*METHODS, "own"]
    param_names = "problem", "method"

    def setup(self, name, method):
        load, radius = data.LOGISTIC[name]
        A, y = load()
        self.problem = fwref.Logistic(A, y, 1 / len(y)), fwref.L1Ball(radius)
        self.method = method
        if method == "own":
            if not hasattr(fwref, "Method"):
                raise NotImplementedError("this commit takes no method of a user's")
            self.method = fwref.Method(own_pairwise, active_set=True)

    def time_200_steps(self, *_):
        fwref.minimize(*self.problem, method=self.method, tol=0, max_iter=200)


class TinyRun:
    """A whole run so small that the fixed costs of `minimize` are much of it."""

    params, param_names = [*METHODS, "auto"], ["method"]

    def setup(self, _):
        self.A, self.y = data.dense(100, 40)

    def time_20_steps(self, method):
        f = fwref.Logistic(self.A, self.y, 1 / len(self.y))
        fwref.minimize(f, fwref.L1Ball(3), method=method, tol=1e-8, max_iter=20)


class LargeSparseRun:
    """A whole run on 3 million entries, with all that it prepares from the data."""

    params, param_names = [*METHODS, "auto"], ["method"]
    number, repeat, rounds, warmup_time = 1, (2, 5, 3.0), 1, 0

    def setup(self, _):
        self.A, self.y = data.sparse(40_000)

    def time_30_steps(self, method):
        f = fwref.Logistic(self.A, self.y, 1 / len(self.y))
        fwref.minimize(f, fwref.L1Ball(60), method=method, tol=1e-8, max_iter=30)
