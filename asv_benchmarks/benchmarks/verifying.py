"""The cost of the verifier, beside that of the solve whose answer it checks."""

import time

import fwref

from .default_call import PROBLEMS


def least_time(call):
    times = []
    for _ in range(3):
        started = time.process_time()
        call()
        times.append(time.process_time() - started)
    return min(times)


class Verifying:
    params, param_names = list(PROBLEMS), ["problem"]

    def setup(self, name):
        if not hasattr(fwref, "certify"):
            raise NotImplementedError("this commit has no verifier")
        self.arguments = PROBLEMS[name]()
        self.result = fwref.minimize(**self.arguments, tol=1e-8)

    def time_certify(self, _):
        given = self.arguments
        fwref.certify(given["fun"], given["domain"], self.result, jac=given.get("jac"))

    def track_share_of_the_solve(self, name):
        solving = least_time(lambda: fwref.minimize(**self.arguments, tol=1e-8))
        return least_time(lambda: self.time_certify(name)) / solving
