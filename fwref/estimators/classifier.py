"""The classifier."""

from collections.abc import Mapping
from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.base import ClassifierMixin
from sklearn.metrics import accuracy_score
from sklearn.utils.metaestimators import available_if
from sklearn.utils.multiclass import check_classification_targets

from fwref.engine.backend import Array, ArrayLike, Backend, backend_of
from fwref.engine.errors import check_choice, check_number
from fwref.engine.objectives import LeastSquares, LinearModel, Logistic
from fwref.estimators.base import ConstrainedModel, product, row_weights, targets


def _is_logistic(model: ConstrainedModel) -> bool:
    """Return whether the loss is the built-in one, which gives probabilities."""
    return isinstance(model.loss, str)


def _with_class_weight(
    class_weight: Any, classes: list[Any], codes: np.ndarray, weights: np.ndarray | None
) -> np.ndarray | None:
    """Return the rows' weights multiplied by the weights of their classes.

    Row i has the class ``classes[codes[i]]``. Weights of None are all equal, both as
    the argument and as the result.
    """
    if class_weight is None:
        return weights
    weights = np.ones(codes.size) if weights is None else weights
    if isinstance(class_weight, str) and class_weight == "balanced":
        totals = np.bincount(codes, weights)
        return weights / np.where(totals > 0, totals, 1)[codes]
    if not isinstance(class_weight, Mapping):
        raise ValueError(
            "class_weight must be None, 'balanced' or a dict from labels to weights, "
            f"got {class_weight!r}"
        )
    # A fold of a cross-validation may lack a class, so an unknown label is an error
    # only if some class is also missing from `class_weight`.
    unknown = [label for label in class_weight if label not in classes]
    if unknown and not all(label in class_weight for label in classes):
        raise ValueError(f"class_weight names {unknown}, but the classes are {classes}")
    factors = [
        check_number(f"class_weight[{label!r}]", class_weight.get(label, 1), "[0, inf)")
        for label in classes
    ]
    weights = weights * np.array(factors)[codes]
    if not weights.any():
        raise ValueError("class_weight must leave some row with a weight above zero")
    return weights


def _for_each_class(scores: Array, backend: Backend) -> Array:
    """Return a column of scores for each class, even if there are only two."""
    is_binary = scores.shape[1] == 1
    return backend.xp.concat([-scores, scores], axis=1) if is_binary else scores


def _log_probabilities(scores: Array, backend: Backend) -> Array:
    """Return the logs of the one-vs-rest probabilities, normalized in each row."""
    logs = -backend.softplus(-_for_each_class(scores, backend))
    logs = logs - backend.row_max(logs)
    return logs - backend.xp.log(backend.row_sum(backend.xp.exp(logs)))


class ConstrainedClassifier(ClassifierMixin, ConstrainedModel):  # type: ignore[misc]
    """Logistic regression with its coefficients in a convex set.

    With more than two classes, each is fitted against the rest, within the set.

    Parameters
    ----------
    domain : domain, optional
        The set; by default ``L1Ball(1.0)``. A grid may vary ``domain__radius``.
    loss : "logistic" or Loss, optional
        Your own loss gets labels of ±1, and gives no probabilities.
    l2 : float, optional
        The weight of the ridge term l2/2 ‖w‖², beside the mean loss.
    fit_intercept : bool, optional
        Whether to add an intercept, which is neither constrained nor penalized.
    method, tol, max_iter : optional
        As for `minimize`.
    warm_start : bool, optional
        Whether a fit starts from the last one, brought into the set if need be.
    class_weight : dict or "balanced", optional
        A factor on the weights of each label's rows, by default 1. "balanced" gives
        every class the same total weight.

    Attributes
    ----------
    classes_ : (k,) array
        The labels, sorted. One whose rows all have weight 0 is among them too.
    coef_ : (k, p) array, or (1, p) for two classes
    intercept_ : (k,) array, or (1,)
    gap_ : float
        The certified gap. This and `n_iter_` are the largest over the classes.
    n_iter_ : int
        The number of steps. It is 1 where the start was already optimal.
    n_features_in_ : int
    feature_names_in_ : (p,) ndarray
        If X had column names.

    Examples
    --------
    >>> import fwref
    >>> model = fwref.estimators.ConstrainedClassifier(fwref.L1Ball(5.0))
    >>> model.fit([[0], [1], [2], [3]], ["a", "a", "b", "b"]).predict([[0.5], [9]])
    array(['a', 'b'], dtype='<U1')
    """

    # Estimators pickled before this argument existed find its default here.
    class_weight: Any = None

    def __init__(
        self,
        domain: Any = None,
        *,
        loss: Any = "logistic",
        l2: float = 0.0,
        fit_intercept: bool = True,
        method: str = "auto",
        tol: float | None = None,
        max_iter: int | None = None,
        warm_start: bool = False,
        class_weight: Any = None,
    ) -> None:
        super().__init__(
            domain, loss, l2, fit_intercept, method, tol, max_iter, warm_start
        )
        self.class_weight = class_weight

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike = None) -> Self:
        """Minimize the mean loss over the set.

        Parameters
        ----------
        X : (n, p) array, sparse matrix or data frame
        y : (n,) array_like
        sample_weight : (n,) array_like or float, optional

        Returns
        -------
        self

        Warns
        -----
        ConvergenceWarning
            If the gap is not within the tolerance.
        """
        X = self._validated_features(X, reset=True)
        backend, weights = backend_of(X), row_weights(sample_weight, X)
        labels = targets(y, X, self, None)
        check_classification_targets(labels)
        classes, codes = np.unique(labels, return_inverse=True)
        if classes.size < 2:
            raise ValueError(
                f"y must hold two classes or more, got one class: {classes}"
            )
        weights = _with_class_weight(
            self.class_weight, classes.tolist(), codes, weights
        )
        with backend.active():
            self._fit_against_rest(X, codes, weights, backend)
            if not backend.on_host and classes.dtype.kind in "biuf":
                dtype = backend.dtype if classes.dtype.kind == "f" else None
                classes = backend.xp.asarray(
                    classes, dtype=dtype, device=backend.device
                )
        self.classes_ = classes
        return self

    def _fit_against_rest(
        self, X: Array, codes: np.ndarray, weights: np.ndarray | None, backend: Backend
    ) -> None:
        """Fit each class against the rest, or the second of two against the first.

        `codes` holds each row's class as an index from 0. This sets the fitted
        attributes.
        """
        build: Any = partial(LinearModel, loss=self.loss)
        if _is_logistic(self):
            check_choice("loss", self.loss, ["logistic"])
            build = Logistic
        sample_weight = None if weights is None else backend.from_host(weights)
        build = partial(build, sample_weight=sample_weight)
        has_weight = np.bincount(codes, weights) > 0
        positive_classes = [1] if has_weight.size == 2 else range(has_weight.size)
        # If a class has none of the weight, or all of it, the loss falls for ever as
        # the intercept moves, whatever the coefficients. Such a class gets the
        # coefficients of least norm in the set, and an intercept that makes its
        # probability 0 or 1 on every row of X.
        is_trivial = (~has_weight | (has_weight.sum() == 1)) & bool(self.fit_intercept)

        def objective(code: int) -> Any:
            if is_trivial[code]:
                zeros = backend.from_host(np.zeros((1, X.shape[1])))
                return LeastSquares(zeros, zeros[:, 0], l2=self.l2 or 1.0)
            signs = backend.from_host(2.0 * (codes == code) - 1)
            return build(X, signs, l2=self.l2, intercept=self.fit_intercept)

        self._fit(map(objective, positive_classes), len(positive_classes), backend)
        intercepts = np.array(backend.to_host(self.intercept_))
        # Beyond this score, a probability is within rounding of 0 or 1.
        margin = -np.log(np.finfo(intercepts.dtype).eps)
        for row, code in enumerate(positive_classes):
            if is_trivial[code]:
                scores = backend.to_host(product(X, self.coef_[row, :], backend))
                sign = 1 if has_weight[code] else -1
                intercepts[row] = sign * (margin - (sign * scores).min())
        self.intercept_ = backend.from_host(intercepts)

    def decision_function(self, X: ArrayLike) -> Array:
        """Return the scores. With two classes, a positive one is for the second.

        Parameters
        ----------
        X : (n, p) array, sparse matrix or data frame

        Returns
        -------
        (n, k) array, or (n,) for two classes
        """
        scores = self._scores(X, "decision_function")
        with backend_of(scores).active():
            return scores[:, 0] if scores.shape[1] == 1 else scores

    def predict(self, X: ArrayLike) -> Array:
        """Return the class with the highest score.

        Parameters
        ----------
        X : (n, p) array, sparse matrix or data frame

        Returns
        -------
        (n,) array
        """
        scores = self._scores(X, "predict")
        with (backend := backend_of(scores)).active():
            best = backend.xp.argmax(_for_each_class(scores, backend), axis=1)
            if isinstance(self.classes_, np.ndarray):
                return self.classes_[backend.to_host(best)]
            return backend.take(self.classes_, best)

    def score(
        self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike = None
    ) -> float:
        """Return the share of the rows whose class is predicted right.

        The arguments are as for `fit`.
        """
        return self._score(accuracy_score, self.predict(X), y, sample_weight)

    @available_if(_is_logistic)  # type: ignore[untyped-decorator]
    def predict_log_proba(self, X: ArrayLike) -> Array:
        """Return the logarithm of `predict_proba`, which does not underflow.

        Parameters
        ----------
        X : (n, p) array, sparse matrix or data frame

        Returns
        -------
        (n, k) array
        """
        scores = self._scores(X, "predict_log_proba")
        with (backend := backend_of(scores)).active():
            return _log_probabilities(scores, backend)

    @available_if(_is_logistic)  # type: ignore[untyped-decorator]
    def predict_proba(self, X: ArrayLike) -> Array:
        """Return each class's probability against the rest, scaled to a sum of 1.

        Parameters
        ----------
        X : (n, p) array, sparse matrix or data frame

        Returns
        -------
        (n, k) array
        """
        scores = self._scores(X, "predict_proba")
        with (backend := backend_of(scores)).active():
            return backend.xp.exp(_log_probabilities(scores, backend))
