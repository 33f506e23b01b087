"""CuPy's answers are NumPy's, on seeded problems over every set and method."""

import math

import numpy as np
import pytest

import fwref
from tests.support import libraries
from tests.support.drawn import NAMES, draw_set
from tests.support.libraries import host
from tests.support.problems import OBJECTIVES, objective_pair

METHODS = ["auto", "auto", "auto", "fw", "away", "pairwise", "blended"]
TOL = {"float64": 1e-8, "float32": 1e-4}
STEPS = 10  # of the slower methods, whose iterates are compared
# The first 50 problems, in groups that can run side by side; 500 with --all-seeds.
GROUPS = 10


def solve(lib, seed, dtype):
    """Return the result for one problem, and f and the gap at its x in plain NumPy."""
    rng = np.random.default_rng(seed)
    name, side = NAMES[seed % len(NAMES)], int(rng.integers(2, 5))
    domain, shape, lowest = draw_set(name, rng, side, 10 ** rng.uniform(-0.5, 0.5))
    A = rng.standard_normal((3 * side**2, side**2))
    A *= rng.random(A.shape) < 0.7
    y = rng.permutation(np.resize([-1.0, 1.0], len(A)))
    matrix = lib.sparse if rng.random() < 0.4 else lib.array
    f, plain = objective_pair(
        rng.choice(OBJECTIVES), A, y, lambda M: matrix(M, dtype), list, l2=0.1
    )
    if name in ("box", "capped", "hull"):  # whose NumPy arrays must follow the data
        arrays = (lib.array(a, dtype) for a in domain._arrays)
        domain = type(domain)(*arrays, *([domain.radius] if name == "capped" else []))
    options = {"fun": f, "method": str(rng.choice(METHODS)), "tol": TOL[dtype]}
    if rng.random() < 0.3 or not isinstance(shape, int):
        options["fun"] = lambda x: f(x.reshape(-1))
        options["jac"] = lambda x: f.gradient(x.reshape(-1)).reshape(shape)
    if options["method"] != "auto":
        options["max_iter"] = STEPS
    x0 = domain.lmo(lib.array(rng.standard_normal(shape), dtype))
    result = fwref.minimize(domain=domain, x0=x0, **options)
    assert lib.owns(result.x, dtype)
    x = host(result.x).astype(np.float64)
    value, gradient = plain(x.ravel())
    return result, value, gradient @ x.ravel() - lowest(gradient.reshape(x.shape))


@pytest.mark.slow
@pytest.mark.parametrize("dtype", TOL)
@pytest.mark.parametrize("group", range(GROUPS))
def test_the_answers_agree(cupy_lib, seeds, group, dtype):
    for seed in seeds(50, 500)[group::GROUPS]:
        ours, value, gap = solve(cupy_lib, seed, dtype)
        numpys, expected, _ = solve(libraries.load("numpy"), seed, dtype)
        assert ours.status == numpys.status, seed
        assert ours.success or ours.nit == STEPS, seed
        assert math.isclose(value, expected, abs_tol=TOL[dtype]), seed
        assert gap <= ours.gap + TOL[dtype] / 10, seed
