"""Real data, when FWREF_DATA names its folder."""

import json

import numpy as np
import pytest

import fwref
from fwref.datasets import load_data
from fwref.datasets.prepare import standardized
from tests.support.problems import real_file


@pytest.mark.parametrize("method", ["away", "pairwise", "auto"])
def test_the_known_optima(method):
    for problem in json.loads(real_file("optima.json").read_text())["l1_logistic"]:
        if not problem["first_order"] and method != "auto":
            continue
        data = load_data(real_file(problem["file"]))
        A, y = data.A, data.y
        A = standardized(A)[0] if problem["standardize"] else A
        f, ball = fwref.Logistic(A, y, 1 / len(y)), fwref.L1Ball(problem["radius"])
        result = fwref.minimize(f, ball, method=method, tol=1e-12, trace=True)
        assert result.success
        assert result.fun == pytest.approx(problem["f_star"], abs=1e-12)
        assert np.count_nonzero(result.x) == problem["nonzeros"]
        assert result.nit < 20 or result.trace["n_checks"].mean() <= 1.2
