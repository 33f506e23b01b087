"""What a pass of each default method asks of a device, counted on CPU PyTorch."""

from importlib.util import find_spec

import fwref

from . import data
from .counts import unit
from .default_call import features
from .libraries import require
from .transfers import Transfers


def corrective(array):
    A, y = data.dense(2000, 300)
    return fwref.Logistic(array(A), array(y)), fwref.L1Ball(3)


def projected(array):
    """It is badly conditioned, so that the method needs its Newton steps."""
    A, b = features(900, 300, spread=3)
    return fwref.LeastSquares(array(A), array(b)), fwref.Box(-0.5, 0.5)


def factored(array):
    rows, cols, values, shape = data.ratings(20_000, (200, 600))
    f = fwref.MatrixCompletion(array(rows), array(cols), array(values), shape)
    return f, fwref.NuclearBall(1000)


PROBLEMS = {each.__name__: each for each in (corrective, projected, factored)}


def traffic(method):
    """Count a whole solve, its start included, and divide by its passes."""
    problem = PROBLEMS[method](require("torch").asarray)
    with Transfers() as transfers:
        result = fwref.minimize(*problem, method=method, tol=1e-8)
    assert result.success, result.message
    return {
        "kernels": len(transfers.kernels) / result.nit,
        "waits": len(transfers.reads) / result.nit,
        "bytes": transfers.bytes_read / result.nit,
    }


def has_method(method):
    """Return whether this commit knows the method, which no public name tells."""
    try:
        fwref.minimize(fwref.LeastSquares([[1]], [1]), fwref.L1Ball(1), method=method)
    except ValueError as error:
        return "must be one of" not in str(error)
    return True


def _allowance(_):
    return 0.25  # rounding changes the number of inner steps, as in `DefaultCall`


class Pass:
    params, param_names = list(PROBLEMS), ["method"]

    def setup_cache(self):
        methods = filter(has_method, PROBLEMS) if find_spec("torch") else ()
        return {method: traffic(method) for method in methods}

    def setup(self, counts, method):
        if method not in counts:
            raise NotImplementedError("it needs PyTorch, and a commit with the method")

    @unit("a pass", _allowance)
    def track_kernels(self, counts, method):
        return counts[method]["kernels"]

    @unit("a pass", _allowance)
    def track_waits(self, counts, method):
        return counts[method]["waits"]

    @unit("bytes a pass", _allowance)
    def track_bytes_to_host(self, counts, method):
        return counts[method]["bytes"]
