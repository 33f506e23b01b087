import copy
import os
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import Lasso, LogisticRegression
from sklearn.model_selection import GridSearchCV

import fwref
from fwref.estimators import ConstrainedClassifier, ConstrainedRegressor
from tests.support.sets import SETS

RNG = np.random.default_rng(0)
X = RNG.standard_normal((80, 6)) * [1, 3, 0.5, 2, 1, 1] + [0, 2, -1, 0, 1, 0]
Y = X @ [1, -0.5, 2, 0, 0, 0] + 4 + RNG.standard_normal(80)
WEIGHTS = RNG.random(80) + 0.1
# In a process of its own, since SciPy reads its switch once. CuPy would need a GPU.
CHECK = """
import sys
class WithoutCupy:
    def find_spec(name, *_):
        if name == "cupy":
            raise ModuleNotFoundError(name)
sys.meta_path.insert(0, WithoutCupy)
import fwref
from sklearn.utils.estimator_checks import check_estimator
for name in fwref.estimators.__all__:
    results = check_estimator(getattr(fwref.estimators, name)(), on_skip=None)
    skipped = {r["check_name"] for r in results if r["status"] != "passed"}
    assert len(results) > 50 and all("array_api" in name for name in skipped), skipped
"""


def run(code):
    environment = os.environ | {"SCIPY_ARRAY_API": "1"}
    done = subprocess.run(
        [sys.executable, "-c", code], env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


@pytest.mark.slow
def test_scikit_learns_own_checks():
    run(CHECK)


@pytest.mark.slow
def test_importing_fwref_imports_no_optional_library():
    run(
        "import sys, fwref; fwref.datasets.load_data\n"
        "assert not {'sklearn', 'pandas', 'pyarrow', 'openpyxl'} & sys.modules.keys()"
    )


@pytest.mark.parametrize(
    "form", [np.asarray, scipy.sparse.csr_matrix, scipy.sparse.coo_array]
)
def test_it_agrees_with_lasso(form):
    theirs = Lasso(0.2, tol=1e-14, max_iter=10**5).fit(X, Y, WEIGHTS)
    ours = ConstrainedRegressor(fwref.L1Ball(abs(theirs.coef_).sum()), tol=1e-12)
    ours.fit(form(X), Y, WEIGHTS)
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-8)
    assert_allclose(ours.predict(form(X)), theirs.predict(X), atol=1e-7)
    assert ours.gap_ <= 1e-12


def test_it_agrees_with_logistic_regression():
    is_old = tuple(map(int, sklearn.__version__.split(".")[:2])) < (1, 8)
    penalty = {"penalty": "l1"} if is_old else {"l1_ratio": 1}
    labels = np.where(np.median(Y) < Y, "high", "low")
    theirs = LogisticRegression(
        C=0.3, solver="saga", tol=1e-12, max_iter=10**5, random_state=0, **penalty
    )
    theirs.fit(X, labels, WEIGHTS)
    ours = ConstrainedClassifier(fwref.L1Ball(abs(theirs.coef_).sum()), tol=1e-12)
    ours.fit(X, labels, WEIGHTS)
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-6)
    assert_allclose(ours.predict_proba(X), theirs.predict_proba(X), atol=1e-6)
    assert_array_equal(ours.predict(X), theirs.predict(X))


def test_several_classes_from_a_frame():
    frame = pd.DataFrame(X, columns=[*"abcdef"])
    labels = pd.Series(pd.qcut(Y, 3, ["low", "middle", "top"]))
    model = ConstrainedClassifier(fwref.L2Ball(2)).fit(frame, labels)
    assert model.feature_names_in_.tolist() == [*"abcdef"]
    for row, name in zip(model.coef_, model.classes_, strict=True):
        f = fwref.Logistic(X, (labels == name).to_numpy(), intercept=True)
        assert_allclose(row, fwref.minimize(f, fwref.L2Ball(2)).x, atol=1e-6)
    odds = expit(model.decision_function(frame))
    assert_allclose(model.predict_proba(frame), odds / odds.sum(axis=1)[:, None])
    assert np.isfinite(model.predict_log_proba(1e6 * frame)).all()


def test_an_uncertified_fit_warns():
    with pytest.warns(ConvergenceWarning, match="max_iter = 2"):
        model = ConstrainedRegressor(fwref.L1Ball(3), method="fw", max_iter=2).fit(X, Y)
    assert (model.n_iter_, model.gap_ > 1e-3) == (2, True)


def test_a_warm_start_along_a_path():
    model = ConstrainedRegressor(method="pairwise", warm_start=True)
    for radius in (3, 2, 2.5):
        cold = clone(model.set_params(domain__radius=radius)).fit(X, Y)
        assert_allclose(model.fit(X, Y).coef_, cold.coef_, atol=1e-6)
    assert pickle.loads(pickle.dumps(model)).fit(X, Y).n_iter_ == 1 < cold.n_iter_
    assert model.fit(X[:, :3], Y).coef_.shape == (3,)


def test_a_grid_of_radii_leaves_the_set_as_it_was():
    ball = fwref.L2Ball(1)
    search = GridSearchCV(ConstrainedRegressor(ball), {"domain__radius": [0.1, 9]})
    assert search.fit(X, Y).best_estimator_.domain == fwref.L2Ball(9)
    assert ball.radius == 1


def test_other_losses():
    class Squares:
        def value(self, z, y):
            return (z - y) ** 2 / 2

        def derivative(self, z, y):
            return z - y

    plain = ConstrainedRegressor().fit(X, Y).coef_
    for options in {"loss": Squares()}, {"loss": "huber", "xi": 100}:
        assert_allclose(
            ConstrainedRegressor(**options).fit(X, Y).coef_, plain, atol=1e-6
        )
    model = ConstrainedClassifier(loss=Squares()).fit(X, Y > 1)
    signs = ConstrainedRegressor().fit(X, np.where(Y > 1, 1, -1))
    assert_allclose(model.coef_[0], signs.coef_, atol=1e-6)
    assert not hasattr(model, "predict_proba")
    with pytest.raises(ValueError, match="loss must be one of"):
        ConstrainedClassifier(loss="hinge").fit(X, Y > 1)


@pytest.mark.parametrize("name", SETS)
def test_sets_copy_pickle_and_compare(name):
    domain, shape, _ = SETS[name]
    atom = domain.lmo(np.ones(shape))
    for twin in copy.deepcopy(domain), pickle.loads(pickle.dumps(domain)):
        assert twin == domain
        assert_array_equal(twin.lmo(np.ones(shape)), atom)
    assert [other for other in SETS if SETS[other][0] == domain] == [name]


def test_sets_with_other_arguments_differ():
    makers = [
        lambda r: fwref.Box(0, [1, r]),
        lambda r: fwref.GroupL1Ball([0, 0, 1], r),
        lambda r: fwref.ConvexHull([[0, 1], [r, 0]]),
        lambda r: fwref.Polytope([[1, r]], [1], bounds=(0, 1)),
        lambda r: fwref.Product([fwref.Box([0], [r])]),
    ]
    for make in makers:
        assert make(2) == make(2.0) != make(3)
        assert len({make(2), make(2), make(3)}) == 2
