"""A researcher's own method on an own LMO, beside the built-in with the same steps."""

import numpy as np

import fwref
from fwref.algorithms import away_steps, frank_wolfe, pairwise

OWN = {
    "fw": fwref.Method(frank_wolfe),
    "away": fwref.Method(away_steps),
    "pairwise": fwref.Method(pairwise),
}


def simplex_lmo(gradient):
    atom = np.zeros_like(gradient)
    atom[gradient.argmin()] = 1
    return atom


class OwnMethod:
    """The own method should take at most 1.3 times as long as the built-in one."""

    params = list(OWN), [50, 3000], [50, 1000], ["built-in", "own"]
    param_names = ["method", "variables", "steps", "whose"]

    def setup(self, method, variables, steps, whose):
        rng = np.random.default_rng(0)
        self.target = rng.dirichlet(np.ones(variables))
        self.weights = np.geomspace(1, 1e4, variables)
        self.x0 = simplex_lmo(self.target)

    def fun(self, x):
        gradient = self.weights * (x - self.target)
        return gradient @ (x - self.target) / 2, gradient

    def time_minimize(self, method, variables, steps, whose):
        method = OWN[method] if whose == "own" else method
        options = {"jac": True, "method": method, "tol": 0, "max_iter": steps}
        fwref.minimize(self.fun, simplex_lmo, self.x0, **options)
