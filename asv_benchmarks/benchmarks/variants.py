"""The later variants: what a step costs, and what each method saves."""

from importlib import import_module
from importlib.util import find_spec
from itertools import islice
from unittest.mock import patch

import fwref

from . import data
from .counts import unit

METHODS = ["pairwise", "blended", "lazy", "dicg", "block", "stochastic"]
STEPS = 300


def require_variants():
    if not hasattr(fwref, "Stochastic"):
        raise NotImplementedError("this commit has no later variants")


def simplex_oracle():
    """A private class, whose place differs between commits."""
    if find_spec("fwref.engine"):
        return import_module("fwref.engine.domains.coordinate").SimplexOracle
    return import_module("fwref.domains.coordinate_oracle").SimplexOracle


def problem(n=2600, blocks=25):
    """Least squares over a product of simplices, to which every method applies."""
    A, y = data.dense(n)
    domain = fwref.Product([(fwref.Simplex(0.1), A.shape[1] // blocks)] * blocks)
    return fwref.LeastSquares(A, y), domain


class Counts:
    """Over the first steps. An LMO call of one block counts as its share of the set."""

    params, param_names = METHODS, ["method"]

    def setup(self, method):
        require_variants()
        self.f, self.domain = problem()

    @unit("a step", lambda _: 0.02)  # rounding may tip the choice of a step
    def track_lmo_calls(self, method):
        options = {"method": method, "tol": 0, "max_iter": STEPS}
        # `nlmo` does not say how large a share of the set each call has searched.
        if method != "block" and hasattr(fwref.Result, "nlmo"):
            return fwref.minimize(self.f, self.domain, **options).nlmo / STEPS
        oracle = simplex_oracle()
        with patch.object(
            oracle, "score", autospec=True, side_effect=oracle.score
        ) as spy:
            fwref.minimize(self.f, self.domain, **options)
        entries = sum(call.args[1].size for call in spy.call_args_list)
        return entries / self.f.shape[0] / STEPS

    @unit("a step", lambda _: 0.02)
    def track_checks(self, method):
        options = {"method": method, "tol": 0, "max_iter": STEPS, "trace": True}
        return fwref.minimize(self.f, self.domain, **options).trace["n_checks"].mean()


class _Steps:
    """Times 100 steps of a run that `setup` has started."""

    number, repeat, rounds, warmup_time = 1, (3, 10, 2.0), 1, 0

    def start(self, f, domain, method):
        self.states = fwref.iterate(f, domain, method=method, tol=0)
        next(islice(self.states, 5, None))

    def time_100_steps(self, *_):
        next(islice(self.states, 99, None))


class Step(_Steps):
    params, param_names = METHODS, ["method"]

    def setup(self, method):
        require_variants()
        self.start(*problem(), method)


class BlockStep(_Steps):
    """Its time should follow the number of columns in a block."""

    params, param_names = [10, 50, 250], ["columns"]

    def setup(self, columns):
        require_variants()
        self.start(*problem(20_000, 500 // columns), "block")


class StochasticStep(_Steps):
    """Its time should follow the batch size, and not the number of rows."""

    params, param_names = ([20_000, 200_000], [20, 180]), ["rows", "batch size"]

    def setup(self, rows, size):
        require_variants()
        A, y = data.sparse(rows, 2000, 20)
        self.start(fwref.Logistic(A, y), fwref.L1Ball(30), fwref.Stochastic(size))
