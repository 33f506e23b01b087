"""Weights, several targets and byte orders, against scikit-learn's own models."""

import gzip
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.datasets import load_iris
from sklearn.ensemble import BaggingClassifier
from sklearn.linear_model import LogisticRegression, Ridge

import fwref
from fwref.estimators import ConstrainedClassifier, ConstrainedRegressor
from tests.support import pickled

X, Y = load_iris(return_X_y=True)
WEIGHTS = np.random.default_rng(0).random(150) + 0.1
WIDE = fwref.L2Ball(20)


@pytest.mark.parametrize("form", [np.asarray, np.float32, scipy.sparse.csr_array])
@pytest.mark.parametrize("domain", [WIDE, fwref.L1Ball(3), fwref.Simplex(9)], ids=repr)
@pytest.mark.parametrize("absent", [0, 2])
def test_a_class_without_weight_keeps_its_column(absent, domain, form):
    kept = absent != Y
    model = ConstrainedClassifier(domain, l2=0.01).fit(form(X), Y, kept)
    assert_array_equal(model.classes_, LogisticRegression().fit(X, Y, kept).classes_)
    assert model.predict_proba(form(X))[:, absent].max() < 1e-5
    without = clone(model).fit(X[kept], Y[kept])
    others = np.delete(model.decision_function(form(X)), absent, axis=1)
    assert_allclose(others[:, 1], without.decision_function(X), atol=0.05)


@pytest.mark.parametrize("options", [{}, {"fit_intercept": False}, {"method": "fw"}])
@pytest.mark.parametrize("only", [0, 1])
def test_one_class_with_all_the_weight(only, options):
    y = Y > 0
    model = ConstrainedClassifier(**options).fit(X, y, y == only)
    assert_array_equal(model.predict(X), np.full(150, only))


@pytest.mark.slow
def test_calibration_and_bagging_see_every_class():
    model, kept = ConstrainedClassifier(WIDE, l2=0.01), Y != 0
    calibrated = CalibratedClassifierCV(model).fit(X, Y, sample_weight=1.0 * kept)
    assert calibrated.score(X[kept], Y[kept]) > 0.9
    for rows in 51, 101:
        bag = BaggingClassifier(model, random_state=0).fit(X[:rows], Y[:rows])
        assert bag.score(X[:rows], Y[:rows]) > 0.95


@pytest.mark.parametrize("class_weight", ["balanced", {1: 3}, {1: 0.5, 2: 2, 7: 1}])
def test_class_weight_agrees_with_logistic_regression(class_weight):
    data = X[50:120], Y[50:120], WEIGHTS[50:120]
    theirs = LogisticRegression(
        class_weight=class_weight, solver="newton-cg", tol=1e-12
    )
    theirs.fit(*data)
    ball = fwref.L2Ball(np.linalg.norm(theirs.coef_))
    ours = ConstrainedClassifier(ball, class_weight=class_weight, tol=1e-12).fit(*data)
    assert_allclose(ours.predict_proba(X), theirs.predict_proba(X), atol=1e-5)


def test_balancing_passes_over_a_class_without_weight():
    model = ConstrainedClassifier(class_weight="balanced").fit(X, Y, Y > 0)
    same = ConstrainedClassifier(class_weight={0: 0}).fit(X, Y)
    assert_allclose(model.predict_proba(X), same.predict_proba(X), atol=1e-6)


@pytest.mark.parametrize(
    "wrong",
    ["even", [1, 2], {"0": 2}, {0: -1}, {0: np.nan}, dict.fromkeys(range(3), 0)],
)
def test_a_wrong_class_weight(wrong):
    with pytest.raises(ValueError, match="class_weight"):
        ConstrainedClassifier(class_weight=wrong).fit(X, Y)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("release", ["bafb0c0", "public-classes"])
def test_a_pickle_without_class_weight_clones(release):
    with gzip.open(
        Path(__file__).parents[1] / f"data/pickles/{release}.pkl.gz"
    ) as file:
        model, predictions = pickle.load(file)["estimators"]["default"]
    assert model.get_params()["class_weight"] is None
    assert_array_equal(pickled.fit(clone(model)).predict(pickled.X), predictions)


@pytest.mark.parametrize("count", [1, 2, 3])
def test_several_targets_agree_with_ridge(count):
    y = np.column_stack([Y, Y**2, -X[:, 0]])[:, :count]
    theirs = Ridge(0.1 * WEIGHTS.sum()).fit(X, y, WEIGHTS)
    ours = ConstrainedRegressor(WIDE, l2=0.1, tol=1e-11, warm_start=True)
    ours.fit(X, pd.DataFrame(y), WEIGHTS)
    assert ours.coef_.shape == ((count, 4) if count > 1 else (4,))
    assert_allclose(ours.predict(X), theirs.predict(X).squeeze(), atol=1e-5)
    assert ours.fit(X, y, WEIGHTS).n_iter_ == 1


@pytest.mark.parametrize("form", [np.asarray, pd.DataFrame])
@pytest.mark.parametrize("code", ["f8", "f4", "f2", "i4"])
@pytest.mark.parametrize("kind", [ConstrainedClassifier, ConstrainedRegressor])
def test_byte_order_changes_nothing(kind, code, form):
    def predictions(order):
        A, y, weights = (each.astype(order + code) for each in (X, Y, Y + 1))
        return kind().fit(form(A), y, weights).predict(form(A))

    assert_allclose(predictions(">"), predictions("<"), atol=1e-3)


@pytest.mark.parametrize("value", [2, 0, -1])
@pytest.mark.parametrize("number", [int, float, bool, np.float32, np.int64, np.array])
@pytest.mark.parametrize("kind", [ConstrainedClassifier, ConstrainedRegressor])
def test_one_number_as_sample_weight_changes_nothing(kind, number, value):
    assert_array_equal(kind().fit(X, Y, number(value)).coef_, kind().fit(X, Y).coef_)


def test_a_single_column_of_targets_gives_the_shapes_of_a_vector():
    model = ConstrainedRegressor().fit(X, Y[:, None])
    assert (model.coef_.shape, np.shape(model.intercept_)) == ((4,), ())
    assert model.predict(X).shape == (150,)
