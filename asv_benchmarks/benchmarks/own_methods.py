"""A researcher's own method on an own LMO, beside the built-in with the same steps."""

import numpy as np

import fwref

from .libraries import require

ALGORITHMS = {"fw": "frank_wolfe", "away": "away_steps", "pairwise": "pairwise"}


def own(method):
    """The paper's algorithm, handed to fwref as if a user had written it."""
    if not hasattr(fwref, "Method"):
        raise NotImplementedError("this commit takes no method of a user's")
    name = ALGORITHMS[method]
    algorithm = getattr(require(f"fwref.algorithms.{name}"), name)
    return fwref.Method(algorithm, active_set=method != "fw")


def simplex_lmo(gradient):
    atom = np.zeros_like(gradient)
    atom[gradient.argmin()] = 1
    return atom


class OwnMethod:
    """The own method should take at most 1.3 times as long as the built-in one."""

    params = list(ALGORITHMS), [50, 3000], [50, 1000], ["built-in", "own"]
    param_names = ["method", "variables", "steps", "whose"]

    def setup(self, method, variables, steps, whose):
        rng = np.random.default_rng(0)
        self.target = rng.dirichlet(np.ones(variables))
        self.weights = np.geomspace(1, 1e4, variables)
        self.x0 = simplex_lmo(self.target)
        self.method = own(method) if whose == "own" else method

    def fun(self, x):
        gradient = self.weights * (x - self.target)
        return gradient @ (x - self.target) / 2, gradient

    def time_minimize(self, method, variables, steps, whose):
        options = {"jac": True, "method": self.method, "tol": 0, "max_iter": steps}
        fwref.minimize(self.fun, simplex_lmo, self.x0, **options)
