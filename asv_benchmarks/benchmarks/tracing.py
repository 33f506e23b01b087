"""Whether a trace's clock shows the time that the run takes without a trace."""

import time
from statistics import median

from .counts import run


class TracedClock:
    params, param_names = ["lazy", "pairwise"], ["method"]

    def setup(self, method):
        _, self.solve = run(method=method, tol=0, max_iter=400)

    def ratio(self):
        started = time.perf_counter()
        self.solve()
        untraced = time.perf_counter() - started
        return self.solve(trace=True).trace["time"][-1] / untraced

    def track_clock_over_untraced_time(self, _):
        return median(self.ratio() for _ in range(9))

    track_clock_over_untraced_time.unit = "ratio"
