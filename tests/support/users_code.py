"""Give fwref each kind of function that a user can write, and see how it is called."""

from collections import defaultdict

import numpy as np
from array_api_compat import array_namespace

import fwref

PLACES = [
    *("fun", "jac", "hessp", "lipschitz", "lmo", "contains", "project", "best_atoms"),
    *("value", "derivative", "update_direction", "callback", "conjugate", "batch"),
]


def call_users_code(lib, read):
    """Return, for each of PLACES, the distinct values of ``read()`` within it."""
    seen, simplex, x0 = defaultdict(list), fwref.Simplex(), lib.array(np.eye(8)[0])
    xp, w = array_namespace(x0), lib.array(np.logspace(4, 0, 8))

    def noting(place, function):
        def noted(*arguments):
            if (now := read()) not in seen[place]:
                seen[place].append(now)
            return function(*arguments)

        return staticmethod(noted)

    class Norm:
        __call__ = noting("fun", lambda x: xp.sum(w * x * x))
        gradient = noting("jac", lambda x: w * (x + x))
        hessp = noting("hessp", lambda x, v: w * (v + v))
        lipschitz = noting("lipschitz", lambda: 2e4)

    class Vertices:
        lmo = noting("lmo", simplex.lmo)
        contains = noting("contains", simplex.contains)

        def best_atoms(self, gradient, count):
            yield noting("best_atoms", simplex.lmo)(gradient)

    class Projecting(Vertices):
        project = noting("project", simplex.project)

    class Squares:
        value = noting("value", lambda z, y: (z - y) * (z - y))
        derivative = noting("derivative", lambda z, y: (z - y) + (z - y))

    few = {"x0": x0, "max_iter": 2}
    direction = noting("update_direction", lambda x, g: (simplex.lmo(g) - x, 1.0))
    linear = fwref.LinearModel(lib.array(np.eye(8)), [1] * 8, Squares())
    fwref.minimize(Norm(), Vertices(), callback=noting("callback", id), **few)
    fwref.minimize(Norm(), Projecting(), **few)
    fwref.minimize(Norm(), fwref.Box(-1, 1), lib.array([1] * 8), tol=1e-12)
    fwref.minimize(Norm(), simplex, method="fw", step="fixed", **few)
    fwref.minimize(linear, simplex, method=fwref.Generic(direction), **few)
    conjugate = noting("conjugate", lambda u: xp.sum(u * u))
    fwref.primal_dual_gaps(Norm(), simplex, conjugate=conjugate, **few)
    rows = noting("batch", lambda X: (xp.sum(X * X, axis=1), X + X))
    starts = lib.array(np.eye(8))
    fwref.minimize_batch(rows, simplex, starts, jac=True, method="fw", max_iter=1)
    return dict(seen)
