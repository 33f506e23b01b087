"""Pickles of every release load, and those of today name only public classes."""

import gzip
import io
import pickle
import subprocess
import sys
from functools import cache
from pathlib import Path

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fwref
from tests.support import pickled
from tests.support.libraries import host

FOLDER = Path(__file__).parent / "data" / "pickles"
FORMATS = ["bafb0c0", "public-classes", "public-paths"]
pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn.exceptions.InconsistentVersionWarning"
)


@cache
def load(name):
    with gzip.open(FOLDER / f"{name}.pkl.gz") as file:
        return pickle.load(file)


def private_names(value):
    """Return the private names of fwref that a pickle of `value` asks for."""
    asked = set()

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            asked.add((module, name))
            return super().find_class(module, name)

    Recorder(io.BytesIO(pickle.dumps(value))).load()
    ours = {(module, name) for module, name in asked if module.startswith("fwref")}
    assert ours
    public = fwref, fwref.algorithms, fwref.datasets, fwref.estimators
    return ours - {(each.__name__, name) for each in public for name in each.__all__}


@pytest.mark.slow
def test_an_old_file_loads_before_fwref_is_imported():
    code = "import gzip, pickle, sys; pickle.load(gzip.open(sys.argv[1]))"
    command = [sys.executable, "-c", code, FOLDER / "bafb0c0.pkl.gz"]
    subprocess.run(command, check=True, cwd=Path(__file__).parents[1])


@pytest.mark.parametrize("kind", ["new sets", "used sets"])
@pytest.mark.parametrize("release", FORMATS)
def test_sets_equal_new_ones(release, kind):
    loaded = load(release)
    for name, new in pickled.sets().items():
        old = loaded[kind][name]
        if name == "subclass":
            assert (type(old), old.name) == (pickled.NamedBox, "mine")
        else:
            assert old == new, name
        result = pickled.nearest(name, old)
        assert_allclose(result.x, loaded["results"][name].x, atol=1e-4, err_msg=name)


@pytest.mark.parametrize("release", FORMATS)
def test_a_set_of_lists_still_follows_any_library(release, lib):
    for name in "box of lists", "hull of lists", "groups":
        assert lib.owns(load(release)["new sets"][name].lmo(lib.array(pickled.TARGET)))


@pytest.mark.parametrize("release", FORMATS)
def test_step_rules_equal_new_ones(release):
    assert load(release)["steps"] == [fwref.FixedStep(2.0), fwref.Backtracking(eta=0.8)]


@pytest.mark.parametrize("release", FORMATS)
def test_results_keep_their_atoms_and_start_a_run(release):
    loaded = load(release)
    for name, result in loaded["results"].items():
        if (active := result.active_set) is not None:
            x = np.tensordot(active.weights, active.atoms, 1)
            assert_allclose(x, result.x, atol=1e-12, err_msg=name)
        domain = loaded["used sets"].get(name, pickled.sparse_lmo)
        assert pickled.nearest(name, domain, result).success, name
        assert result.nlmo is None
    assert len(loaded["results"]["fixed"].trace) > 0
    result, dense = loaded["completion"]
    assert_allclose(result.x.to_dense(), dense, atol=1e-15)
    assert pickled.completion(result).fun <= result.fun


@pytest.mark.parametrize("release", FORMATS)
def test_estimators_predict_and_refit(release):
    from_joblib = joblib.load(FOLDER / f"{release}.joblib")
    from_pickle = load.__wrapped__(release)["estimators"]
    for name, (model, predictions) in [*from_joblib.items(), *from_pickle.items()]:
        assert_allclose(model.predict(pickled.X), predictions, atol=1e-14)
        coef = model.coef_
        assert_allclose(pickled.fit(model).coef_, coef, atol=1e-3, err_msg=name)
        assert model.n_iter_ <= 2 or not model.warm_start, name


def test_a_pickle_names_only_public_classes():
    assert private_names(pickled.everything()) == set()
    assert private_names(load("bafb0c0")) == set()


@pytest.mark.parametrize("release", ["36cbc8f", "today"])
def test_objectives_load(release):
    made = pickled.objectives()
    assert private_names(made) == set()
    today = pickle.loads(pickle.dumps(made))
    loaded = today if release == "today" else load(f"objectives-{release}")
    for old, new in zip(loaded, made, strict=True):
        ball = fwref.NuclearBall(1) if len(new.shape) == 2 else fwref.L1Ball(1)
        assert fwref.minimize(old, ball).fun == pytest.approx(
            fwref.minimize(new, ball).fun
        )


@pytest.mark.parametrize("method", ["pairwise", "auto"])
@pytest.mark.parametrize("domain", [fwref.L1Ball(1), fwref.Box(0, 0.5)], ids=repr)
def test_a_result_keeps_its_library(lib, domain, method):
    if not lib.pickles:
        pytest.skip("dpnp cannot pickle an array's queue")
    f = fwref.LeastSquares(lib.array(pickled.X), lib.array(pickled.Y))
    result = fwref.minimize(f, domain, method=method, max_iter=5)
    assert private_names(result) == set()
    before, after = result.active_set, pickle.loads(pickle.dumps(result)).active_set
    assert lib.owns(after.atoms)
    assert_array_equal(host(after.atoms), host(before.atoms))
    assert_array_equal(host(after.weights), host(before.weights))


@pytest.mark.parametrize("domain", [fwref.Simplex(), fwref.Box(0, 1)], ids=repr)
def test_a_pickle_does_not_grow_as_atoms_times_coordinates(domain):
    target = np.linspace(1, 2, 300) / 450
    result = fwref.minimize(fwref.LeastSquares(np.eye(300), target), domain)
    assert len(pickle.dumps(result)) < 10 * target.nbytes
    assert len(result.active_set) > 100
