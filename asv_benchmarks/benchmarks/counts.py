"""What backtracking costs, in counts that the machine's noise cannot move."""

import math
from contextlib import ExitStack
from importlib.util import find_spec
from itertools import product
from unittest.mock import patch

import numpy as np
import scipy.sparse

import fwref

from . import data
from .libraries import require
from .transfers import Transfers

METHODS = ["fw", "away", "pairwise", "mp"]
STEPS = 300


def run(name="dense", convert=lambda A: A, **options):
    load, radius = data.LOGISTIC[name]
    A, y = load()
    f = fwref.Logistic(convert(A), y.tolist(), 1 / len(y))
    return f, lambda **more: fwref.minimize(f, fwref.L1Ball(radius), **options | more)


def unit(name, allowance=lambda *case: 0.0):
    """`allowance` gives the share by which a count may differ between processors."""

    def decorate(method):
        method.unit, method.allowance = name, allowance
        return method

    return decorate


def backtracking_counts(name, method):
    f, solve = run(name, method=method)
    result, rule = solve(tol=0, max_iter=STEPS, trace=True), fwref.Backtracking()
    trace, L = result.trace, f.lipschitz()
    is_good = (trace["gamma"] < trace["gamma_max"]) | (trace["gamma_max"] >= 1)
    first = trace["lipschitz"][0] / rule.tau ** (trace["n_checks"][0] - 1)
    climb = max(math.log(rule.tau * L / first, rule.tau), 0)
    return {
        "checks": float(trace["n_checks"].mean()),
        "bound": round(1 - math.log(rule.eta, rule.tau) + climb / len(trace), 6),
        "values": result.nfev / result.nit,
        "gradients": result.njev / result.nit,
        "lipschitz": round(float(trace["lipschitz"][is_good].mean()) / L, 6),
        "bad": int(np.count_nonzero(~is_good)),
    }


class Backtracking:
    """The default rule, over the first steps."""

    params = data.logistic_names(), METHODS
    param_names = "problem", "method"

    def setup_cache(self):
        return {case: backtracking_counts(*case) for case in product(*self.params)}

    @unit("a step")
    def track_checks(self, counts, *case):
        return counts[case]["checks"]

    @unit("a step")
    def track_checks_allowed_by_theorem_1(self, counts, *case):
        return counts[case]["bound"]

    @unit("a step")
    def track_function_values(self, counts, *case):
        return counts[case]["values"]

    @unit("a step")
    def track_gradients(self, counts, *case):
        return counts[case]["gradients"]

    @unit("of L")
    def track_mean_lipschitz(self, counts, *case):
        return counts[case]["lipschitz"]

    @unit("steps")
    def track_bad_steps(self, counts, *case):
        return counts[case]["bad"]


def _with_eta(eta, tau):
    return 0.05 * (eta <= 0.5)  # such long steps magnify rounding


class Sweep:
    """Pairwise steps to a gap of 1e-6, for each η and τ."""

    params = [0.5, 0.9, 0.99, 1.0], [1.5, 2.0, 4.0]
    param_names = "eta", "tau"

    def setup(self, eta, tau):
        _, solve = run(method="pairwise", step=fwref.Backtracking(eta, tau))
        self.result = solve(tol=1e-6, trace=True)

    @unit("steps", _with_eta)
    def track_steps(self, *_):
        return self.result.nit

    @unit("checks", _with_eta)
    def track_checks(self, *_):
        return int(self.result.trace["n_checks"].sum())


class Screening:
    """The share of A's entries that a step reads. A whole product counts as 1."""

    params = data.logistic_names(), METHODS
    param_names = "problem", "method"

    def setup(self, *_):
        # No public name gives this count, and the private ones differ between commits.
        package = "fwref.engine" if find_spec("fwref.engine") else "fwref"
        if not find_spec(f"{package}.domains.screen"):
            raise NotImplementedError("this commit does not screen")
        self.screen = require(f"{package}.domains.screen").Screen
        is_early = hasattr(self.screen, "best")
        self.search = "best" if is_early else "best_entry"
        self.counter = "touched" if is_early else "entries_read"

    @unit("of A", lambda *_: 0.01)  # rounding may move a column across a bound
    def track_share_touched(self, name, method):
        load, radius = data.LOGISTIC[name]
        A, y = load()
        if scipy.sparse.issparse(A):  # as it is, it is too small to be screened
            A, y = scipy.sparse.vstack([A] * 5, format="csr"), np.tile(y, 5)
        f, ball = fwref.Logistic(A, y, 1 / len(y)), fwref.L1Ball(radius)
        search = getattr(self.screen, self.search)
        with patch.object(
            self.screen, self.search, autospec=True, side_effect=search
        ) as spy:
            steps = fwref.minimize(f, ball, method=method, tol=0, max_iter=STEPS).nit
        return getattr(spy.call_args.args[0], self.counter) / A.size / steps


class Traffic:
    """What the arrays are asked to do."""

    params, param_names = METHODS, ["method"]

    def count(self, method, names, counts=lambda *_: True):
        """Calls of these methods of array-api-strict's arrays, for each step."""
        strict, calls = require("array_api_strict"), []
        _, solve = run(convert=strict.asarray, method=method, tol=0, max_iter=STEPS)
        array_type = type(strict.zeros(1))

        def counting(original):
            return lambda *operands: (
                calls.append(counts(*operands)),
                original(*operands),
            )[1]

        with ExitStack() as stack:
            for name in names:
                wrapper = counting(getattr(array_type, name))
                stack.enter_context(patch.object(array_type, name, wrapper))
            steps = solve().nit
        return sum(calls) / steps

    @unit("a step")
    def track_products_with_A(self, method):
        shape = data.dense(2600)[0].shape
        return self.count(
            method, ["__matmul__"], lambda a, b: shape in (a.shape, b.shape)
        )

    @unit("a step")
    def track_numbers_read(self, method):
        return self.count(method, ["__float__", "__int__", "__bool__", "__index__"])


class HostReads:
    """Waits for the device, each of which may bring several numbers, and launches."""

    params, param_names = METHODS, ["method"]

    def setup(self, method):
        _, self.solve = run(convert=require("torch").asarray, method=method)

    def count(self, kind):
        with Transfers() as transfers:
            steps = self.solve(tol=0, max_iter=STEPS).nit
        return len(getattr(transfers, kind)) / steps

    @unit("a step")
    def track_host_reads(self, _):
        return self.count("reads")

    @unit("a step")
    def track_kernels(self, _):
        return self.count("kernels")
