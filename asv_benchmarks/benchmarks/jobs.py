"""The default call on kernels, networks, matchings and large matrices.

`python -m asv_benchmarks.peers --only jobs` sets each beside its peers.
"""

import fwref

from . import jobs_data


def require_the_rules_for_jobs():
    if "nlmo" not in fwref.Result.__dataclass_fields__:
        raise NotImplementedError("this commit takes minutes over some of them")


class Jobs:
    params, param_names = list(jobs_data.JOBS), ["job"]
    number, repeat, rounds, warmup_time = 1, (1, 3, 2.0), 1, 0

    def setup(self, name):
        require_the_rules_for_jobs()
        self.arguments = jobs_data.JOBS[name]()

    def time_default_call(self, _):
        fwref.minimize(**self.arguments)


class LargeMatrices:
    number, repeat, rounds, warmup_time = 1, (1, 3, 2.0), 1, 0

    def setup(self):
        require_the_rules_for_jobs()
        self.gradient, self.nearest = (
            jobs_data.spiked(1500),
            jobs_data.density_matrix(700),
        )

    def time_lmo_of_the_spectrahedron(self):
        fwref.Spectrahedron().lmo(self.gradient)

    def time_nearest_density_matrix(self):
        fwref.minimize(**self.nearest)

    def time_solve_and_list_permutations(self):
        len(fwref.minimize(**jobs_data.doubly_stochastic()).active_set)
