"""Every array argument of every public name may be an array of a device.

`fwref.algorithms` takes plain arrays alone, and its own tests run on each backend.
"""

from contextlib import ExitStack
from dataclasses import replace
from functools import cache

import pytest
import sklearn
from numpy.testing import assert_allclose

import fwref
from fwref.engine.backend import is_array
from tests.support import libraries
from tests.support.libraries import host
from tests.support.public_calls import CASES, WITHOUT_ARRAYS, Put

QUICK = "Box", "Polytope", "minimize", "ConstrainedRegressor"


def test_no_public_name_is_left_out():
    names = {name for group in CASES for name in group} | WITHOUT_ARRAYS
    assert names == {*fwref.__all__, *fwref.estimators.__all__}


@pytest.fixture
def careful_lib(lib, monkeypatch):
    """The library, under the settings in which a slip of ours would show."""
    monkeypatch.setenv("SCIPY_ARRAY_API", "1")
    with ExitStack() as stack:
        stack.enter_context(sklearn.config_context(array_api_dispatch=True))
        if lib.name == "jax":
            stack.enter_context(libraries.careful_jax())
        if lib.is_cupy:  # with several GPUs, the data are not on the current one
            last = lib.xp.cuda.runtime.getDeviceCount() - 1
            lib = replace(lib, device=lib.xp.cuda.Device(last))
        yield lib


@cache
def expected(names):
    return CASES[names](Put(libraries.load("numpy")))


@pytest.mark.slow
@pytest.mark.parametrize("form", ["arrays", "lists of arrays"])
@pytest.mark.parametrize("names", CASES, ids="-".join)
def test_the_answers_are_numpys_and_stay_on_the_device(
    careful_lib, names, form, request
):
    lib, is_full = careful_lib, request.config.getoption("--all-seeds")
    if lib.name in ("jax", "dpnp") and names[0] not in QUICK and not is_full:
        pytest.skip("compiles for long, so it needs --all-seeds")
    found = CASES[names](Put(lib, as_lists=form != "arrays"))
    for ours, numpys in zip(found, expected(names), strict=True):
        if is_array(numpys):
            assert lib.owns(ours, numpys.dtype)
        assert_allclose(host(ours) if is_array(ours) else ours, numpys, atol=1e-4)
