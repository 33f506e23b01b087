"""Many small problems in one call."""

import fwref

from . import data
from .counts import unit
from .libraries import NAMES, Library, require
from .transfers import Transfers


def solve(A, B, **options):
    if not hasattr(fwref, "minimize_batch"):
        raise NotImplementedError("this commit has no batches")
    f = fwref.LeastSquares(A, B)
    return fwref.minimize_batch(f, fwref.Simplex(), tol=1e-8, **options)


class Unmixing:
    """Least squares on an 8-simplex, to a gap of 1e-8."""

    params, param_names = NAMES, ["backend"]
    number, repeat, rounds, warmup_time = 1, (2, 5, 3.0), 1, 0
    timeout = 600  # JAX compiles for over 30 s

    def setup(self, backend):
        self.library = Library(backend)
        self.data = [*map(self.library.array, data.mixtures(20_000))]
        solve(*self.data)  # JAX compiles

    def time_20_000_problems(self, _):
        self.library.synchronize(solve(*self.data).x)


class Million:
    def setup(self):
        solve(*data.mixtures(10))

    def peakmem_problems(self):
        solve(*data.mixtures(1_000_000))


class BatchCounts:
    params, param_names = [100, 10_000], ["problems"]

    def setup(self, count):
        self.data = [*map(require("torch").asarray, data.mixtures(count))]
        solve(*data.mixtures(10))

    @unit("a problem", lambda _: 0.01)
    def track_steps(self, _):
        return float(solve(*self.data).nit.double().mean())

    @unit("in three passes")
    def track_host_reads(self, _):
        with Transfers() as transfers:
            solve(*self.data, max_iter=3)
        return len(transfers.reads)
