"""The regressor."""

from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score

from fwref.engine.backend import Array, ArrayLike, backend_of
from fwref.engine.errors import check_choice
from fwref.engine.objectives import Huber, LeastSquares, LinearModel
from fwref.estimators.base import ConstrainedModel, row_weights, targets


class ConstrainedRegressor(RegressorMixin, ConstrainedModel):  # type: ignore[misc]
    """Linear regression with its coefficients in a convex set.

    With several targets, each is fitted on its own, within the set.

    Parameters
    ----------
    domain : domain, optional
        The set; by default ``L1Ball(1.0)``. A grid may vary ``domain__radius``.
    loss : {"squared", "huber"} or Loss, optional
    xi : float, optional
        The error at which the Huber loss turns linear.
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
    coef_ : (p,) array, or (k, p) for several targets
    intercept_ : float, or (k,) array
    gap_ : float
        The certified gap: the objective is at most this far above its least value.
        This and `n_iter_` are the largest over the targets.
    n_iter_ : int
        The number of steps. It is 1 where the start was already optimal.
    n_features_in_ : int
    feature_names_in_ : (p,) ndarray
        If X had column names.

    Examples
    --------
    >>> import fwref
    >>> model = fwref.estimators.ConstrainedRegressor(fwref.L1Ball(1.5))
    >>> model.fit([[0], [1], [2]], [1, 3, 5]).predict([[1], [3]]).round(6)
    array([3., 6.])
    """

    def __init__(
        self,
        domain: Any = None,
        *,
        loss: Any = "squared",
        xi: float = 1.0,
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
        self.xi = xi

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike = None) -> Self:
        """Minimize the mean loss over the set.

        Parameters
        ----------
        X : (n, p) array, sparse matrix or data frame
        y : (n,) or (n, k) array_like
            A single column counts as a vector.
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
        y = targets(y, X, self, np.float64)
        build: Any = partial(LinearModel, loss=self.loss)
        if isinstance(self.loss, str):
            losses = {"squared": LeastSquares, "huber": partial(Huber, xi=self.xi)}
            build = losses[check_choice("loss", self.loss, losses)]
        with backend.active():
            sample_weight = None if weights is None else backend.from_host(weights)
            build = partial(
                build,
                l2=self.l2,
                intercept=self.fit_intercept,
                sample_weight=sample_weight,
            )
            columns = np.ascontiguousarray(np.atleast_2d(y.T))
            objectives = (build(X, backend.from_host(each)) for each in columns)
            self._fit(objectives, len(columns), backend)
            if y.ndim == 1:
                self.coef_, self.intercept_ = self.coef_[0, :], self.intercept_[0]
        return self

    def predict(self, X: ArrayLike) -> Array:
        """Return ``X @ coef_.T + intercept_``.

        Parameters
        ----------
        X : (n, p) array, sparse matrix or data frame

        Returns
        -------
        (n,) array, or (n, k) for several targets
        """
        return self._scores(X, "predict")

    def score(
        self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike = None
    ) -> float:
        """Return R², the coefficient of determination of the predictions.

        The arguments are as for `fit`.
        """
        return self._score(r2_score, self.predict(X), y, sample_weight)
