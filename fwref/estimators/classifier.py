"""The classifier."""

from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.base import ClassifierMixin
from sklearn.utils.metaestimators import available_if
from sklearn.utils.multiclass import check_classification_targets

from fwref.backend import Array, ArrayLike, backend_of
from fwref.backend.arrays import array_info
from fwref.errors import check_choice
from fwref.estimators.base import ConstrainedModel, row_weights, targets
from fwref.objectives import LinearModel, Logistic


def _is_logistic(model: ConstrainedModel) -> bool:
    """Return whether the loss is the built-in one, which gives probabilities."""
    return isinstance(model.loss, str)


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

    Attributes
    ----------
    classes_ : (k,) array
        The labels, sorted. One whose rows all have weight 0 is not among them.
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
    ) -> None:
        super().__init__(
            domain, loss, l2, fit_intercept, method, tol, max_iter, warm_start
        )

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike = None) -> Self:
        """Minimize the mean loss over the set.

        Parameters
        ----------
        X : (n, p) array, sparse matrix or data frame
        y : (n,) array_like
        sample_weight : (n,) array_like, optional

        Returns
        -------
        self

        Warns
        -----
        ConvergenceWarning
            If the gap is not within the tolerance.
        """
        X = self._features(X, reset=True)
        backend, weights = backend_of(X), row_weights(sample_weight, X)
        labels = targets(y, X, self, None)
        check_classification_targets(labels)
        classes = np.unique(labels if weights is None else labels[weights > 0])
        if classes.size < 2:
            raise ValueError(
                f"y must hold two classes or more, got one class: {classes}"
            )
        make: Any = partial(LinearModel, loss=self.loss)
        if _is_logistic(self):
            check_choice("loss", self.loss, ["logistic"])
            make = Logistic
        shares = None if weights is None else backend.from_host(weights)
        options = {
            "l2": self.l2,
            "intercept": self.fit_intercept,
            "sample_weight": shares,
        }
        positives = classes[1:] if classes.size == 2 else classes
        signs = (backend.from_host(2.0 * (labels == each) - 1) for each in positives)
        self._fit((make(X, each, **options) for each in signs), positives.size, backend)
        self.classes_ = classes
        if backend.library != "numpy" and classes.dtype.kind in "biuf":
            dtype = backend.dtype if classes.dtype.kind == "f" else None
            self.classes_ = backend.xp.asarray(
                classes, dtype=dtype, device=backend.device
            )
        return self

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
        return scores[:, 0] if scores.shape[1] == 1 else scores

    def _class_scores(self, X: ArrayLike, caller: str) -> Array:
        """Return a column of scores for each class, even if there are only two."""
        scores = self._scores(X, caller)
        join = array_info(scores).xp.concat
        return join([-scores, scores], axis=1) if scores.shape[1] == 1 else scores

    def predict(self, X: ArrayLike) -> Array:
        """Return the class with the highest score.

        Parameters
        ----------
        X : (n, p) array, sparse matrix or data frame

        Returns
        -------
        (n,) array
        """
        scores = self._class_scores(X, "predict")
        backend = backend_of(scores)
        best = backend.xp.argmax(scores, axis=1)
        if isinstance(self.classes_, np.ndarray):
            return self.classes_[backend.to_host(best)]
        return backend.take(self.classes_, best)

    def _log_probabilities(self, X: ArrayLike, caller: str) -> Array:
        """Return the logs of the one-vs-rest probabilities, normalized in each row."""
        scores = self._class_scores(X, caller)
        backend = backend_of(scores)
        logs = -backend.softplus(-scores)
        logs = logs - backend.row_max(logs)
        return logs - backend.xp.log(backend.row_sum(backend.xp.exp(logs)))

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
        return self._log_probabilities(X, "predict_log_proba")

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
        logs = self._log_probabilities(X, "predict_proba")
        return array_info(logs).xp.exp(logs)
