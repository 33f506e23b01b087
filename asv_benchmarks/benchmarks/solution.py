"""A whole solve, from the data to a certified gap."""

import fwref

from . import data
from .counts import unit


def solve(name, method):
    load, radius = data.LOGISTIC[name]
    A, y = load()
    f = fwref.Logistic(A, y, 1 / len(y))
    result = fwref.minimize(f, fwref.L1Ball(radius), method=method, tol=1e-10)
    assert result.success, result.message
    return result


class CertifiedGap:
    """To a gap of 1e-10."""

    params = data.logistic_names(), ["away", "pairwise", "auto"]
    param_names = "problem", "method"
    number, repeat, rounds, warmup_time = 1, (2, 5, 3.0), 1, 0

    def setup(self, name, _):
        data.LOGISTIC[name][0]()

    def time_solve(self, name, method):
        solve(name, method)

    @unit("steps", lambda *_: 0.15)  # the last digits of a gap are reached by rounding
    def track_steps(self, name, method):
        return solve(name, method).nit


class Memory:
    """The peak of the whole process, with the data."""

    def peakmem_sparse(self):
        A, y = data.sparse(40_000)
        f = fwref.Logistic(A, y, 1 / len(y))
        fwref.minimize(f, fwref.L1Ball(60), method="pairwise", max_iter=200)

    def peakmem_low_rank(self):
        f = fwref.MatrixCompletion(*data.ratings(200_000))
        fwref.minimize(f, fwref.NuclearBall(data.NUCLEAR_RADIUS), max_iter=200)

    def setup(self):
        if not hasattr(fwref, "MatrixCompletion"):
            raise NotImplementedError("this commit has no matrix completion")
