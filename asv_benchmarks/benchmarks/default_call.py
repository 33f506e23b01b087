"""The default call to a gap of 1e-8, on each kind of set. The data are generated."""

import numpy as np

import fwref

from . import data
from .counts import unit


def features(n, p, spread=0.5):
    """Columns that share a few factors, and whose sizes span `spread` decades."""
    rng = np.random.default_rng(0)
    shared = rng.standard_normal((n, 5)) @ rng.standard_normal((5, p)) / 8
    A = (rng.standard_normal((n, p)) + shared) * np.logspace(0, -spread, p)
    return A, A[:, ::7].sum(axis=1) + rng.standard_normal(n)


def regression(domain, spread=0.5):
    return lambda: {
        "fun": fwref.LeastSquares(*features(900, 300, spread)),
        "domain": domain,
    }


def own_squares(A, B, domain, x0):
    def fun(x):
        error = A @ x - B
        return np.vdot(error, error) / (2 * len(A)), A.T @ error / len(A)

    return {"fun": fun, "domain": domain, "x0": x0, "jac": True}


def tasks():
    A, _ = features(300, 60)
    B = np.tanh(A[:, :3]) @ A[:3, :40] + 0.3 * A[::-1, 10:50]
    return own_squares(A, B, fwref.NuclearBall(5), np.zeros((60, 40)))


def density():
    A, _ = features(120, 30)
    return own_squares(A, A[:, :2] @ A[:2] / 20, fwref.Spectrahedron(), np.eye(30) / 30)


def entropy():
    costs = np.random.default_rng(0).uniform(0, 25, 400)

    def fun(p):
        return (costs + np.log(p)) @ p, costs + np.log(p) + 1

    blocks = fwref.Product([(fwref.Simplex(), 20)] * 20)
    return {"fun": fun, "domain": blocks, "x0": np.full(400, 0.05), "jac": True}


def completion():
    f = fwref.MatrixCompletion(*data.ratings(20_000, (200, 600)))
    return {"fun": f, "domain": fwref.NuclearBall(1000)}


PROBLEMS = {
    "box": regression(fwref.Box(-0.5, 0.5)),
    "box, badly conditioned": regression(fwref.Box(-0.5, 0.5), spread=3),
    "l2 ball": regression(fwref.L2Ball(3)),
    "groups": regression(fwref.GroupL1Ball(np.arange(300) // 6, 20)),
    "k-sparse": regression(fwref.KSparse(15)),
    "simplices": regression(fwref.Product([(fwref.Simplex(), 10)] * 30)),
    "l1 ball, callable": lambda: own_squares(
        *features(900, 300), fwref.L1Ball(25), np.zeros(300)
    ),
    "nuclear ball, callable": tasks,
    "spectrahedron, callable": density,
    "entropy": entropy,
    "completion": completion,
}


class DefaultCall:
    params, param_names = list(PROBLEMS), ["problem"]
    number, repeat, rounds, warmup_time = 1, (2, 5, 2.0), 1, 0

    def setup(self, name):
        if not hasattr(fwref.Simplex, "project"):
            raise NotImplementedError("this commit does not finish them")
        self.arguments = PROBLEMS[name]()

    def solve(self):
        result = fwref.minimize(**self.arguments, tol=1e-8)
        assert result.success, result.message
        return result

    def time_solve(self, _):
        self.solve()

    # Step lengths from the last step magnify rounding.
    @unit("values of f", lambda *_: 0.25)
    def track_values(self, _):
        return self.solve().nfev
