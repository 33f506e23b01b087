from functools import partial

import pytest

import fwref


@pytest.fixture(params=["pairwise", "away", "auto"])
def solve(request):
    """`minimize` with each method that must cope with hard problems."""
    return partial(fwref.minimize, method=request.param)
