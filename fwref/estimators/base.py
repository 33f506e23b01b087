"""What both estimators share: arguments, data, and the call of `minimize`."""

import copy
import warnings
from functools import partial
from numbers import Real
from typing import Any, Self

import numpy as np
from sklearn import get_config
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import check_array, column_or_1d
from sklearn.utils.validation import check_is_fitted, validate_data

from fwref.engine.backend import Array, ArrayLike, Backend, adopt_matrix, backend_of
from fwref.engine.backend.arrays import (
    HOST,
    array_info,
    float32_backend,
    is_foreign,
    is_sparse,
    to_numpy,
)
from fwref.engine.domains import L1Ball
from fwref.engine.errors import check_number
from fwref.engine.solve import Result, minimize

_RADIUS = "domain__radius"
_FORMATS = "csr", "csc"


class ConstrainedModel(BaseEstimator):  # type: ignore[misc]
    """A linear model whose coefficients lie in a set."""

    coef_: Array
    intercept_: Array

    def __init__(
        self,
        domain: Any,
        loss: Any,
        l2: float,
        fit_intercept: bool,
        method: str,
        tol: float | None,
        max_iter: int | None,
        warm_start: bool,
    ) -> None:
        self.domain, self.loss, self.l2 = domain, loss, l2
        self.fit_intercept, self.warm_start = fit_intercept, warm_start
        self.method, self.tol, self.max_iter = method, tol, max_iter

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.array_api_support = True
        return tags

    def _domain_or_default(self) -> Any:
        return L1Ball(1.0) if self.domain is None else self.domain

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the arguments; with `deep`, also the set's ``domain__radius``."""
        params = super().get_params(deep)
        if deep and hasattr(self.domain, "radius"):
            params.setdefault(_RADIUS, self.domain.radius)
        return params

    def set_params(self, **params: Any) -> Self:
        """Set arguments. ``domain__radius`` resizes a copy of the set."""
        domain = params.get("domain", self.domain)
        domain = L1Ball(1.0) if domain is None else domain
        if (
            _RADIUS in params
            and hasattr(domain, "radius")
            and not hasattr(domain, "set_params")
        ):
            radius = check_number(_RADIUS, params.pop(_RADIUS), "(0, inf)")
            if radius != domain.radius:
                params["domain"] = copy.copy(domain)
                params["domain"].radius = radius
        return super().set_params(**params)

    def _validated_features(self, X: ArrayLike, reset: bool) -> Array:
        """Validate X, and widen float16. With `reset`, record its column names."""
        validate = partial(validate_data, self, reset=reset)
        with (float32_backend(X) if is_foreign(X) else HOST).active():
            if _is_beyond_sklearn(X):
                adopt_matrix(X := _widened(X), "X", backend_of(X, name="X"))
                return validate(X, skip_check_array=True)
            X = validate(X if is_foreign(X) else on_host(X), accept_sparse=_FORMATS)
            return _widened(_native_order(X))  # a data frame is an array only now

    def _fit(self, objectives: Any, count: int, backend: Backend) -> None:
        """Minimize each of `count` objectives, and set the fitted attributes.

        Each solution becomes a row of `coef_`. With `warm_start`, each run starts from
        the corresponding result of the last fit.
        """
        previous = getattr(self, "_results", []) if self.warm_start else []
        is_warm = len(previous) == count and self._can_start_from(
            previous[0].x, backend
        )
        starts = previous if is_warm else [None] * count
        solve = partial(
            minimize, method=self.method, tol=self.tol, max_iter=self.max_iter
        )
        pairs = zip(objectives, starts, strict=True)
        results = [solve(f, self._domain_or_default(), start) for f, start in pairs]
        self._results: list[Result] = results if self.warm_start else []
        self.coef_ = backend.xp.stack([result.x for result in results])
        self.intercept_ = backend.from_host([each.intercept or 0.0 for each in results])
        self.n_iter_ = max(1, *(result.nit for result in results))
        self.gap_ = float(np.max([result.gap for result in results]))
        if failed := [result for result in results if not result.success]:
            message = f"the fit is not certified: {failed[0].message}"
            warnings.warn(message, ConvergenceWarning, stacklevel=3)

    def _can_start_from(self, x: Array, backend: Backend) -> bool:
        """Return whether old coefficients match the data in library, dtype and size."""
        library, _, device = array_info(x)
        wanted = backend.library, backend.device, backend.dtype, (self.n_features_in_,)
        return (library, device, x.dtype, x.shape) == wanted

    def _scores(self, X: ArrayLike, caller: str) -> Array:
        """Return X times the coefficients plus the intercept. Errors name `caller`."""
        check_is_fitted(self)
        X = self._validated_features(X, reset=False)
        library, _, device = array_info(self.coef_)
        given = array_info(X)
        if given.library != library or (device and given.device not in (None, device)):
            raise ValueError(
                f"Inputs passed to {type(self).__name__}.{caller}() must use the same "
                f"namespace and device as those passed to fit(): {library} on {device}"
            )
        with (backend := backend_of(self.coef_)).active():
            return product(X, self.coef_, backend) + self.intercept_

    def _score(self, metric: Any, predicted: Array, y: Any, weights: Any) -> float:
        """Return one of scikit-learn's metrics, computed on the host."""
        return metric(on_host(y), on_host(predicted), sample_weight=on_host(weights))


def _is_beyond_sklearn(X: ArrayLike) -> bool:
    """Return whether scikit-learn can neither compute with X nor bring it to NumPy."""
    if not is_foreign(X) or is_sparse(X):
        return is_foreign(X)
    try:
        if not get_config()["array_api_dispatch"]:
            np.asarray(X)
    except (TypeError, ValueError, RuntimeError):  # each library has its own
        return True
    return False


def _widened(X: Array) -> Array:
    """Convert an array of 16-bit floats to float32, and return any other as it is."""
    is_half = str(X.dtype).endswith("float16")
    return array_info(X).xp.astype(X, array_info(X).xp.float32) if is_half else X


def product(X: Array, coef: Array, backend: Backend) -> Array:
    """Return X times a vector of coefficients, or times each row of a matrix."""
    if is_foreign(X) and is_sparse(X):
        times = adopt_matrix(X, "X", backend).matvec
        if coef.ndim == 1:
            return times(coef)
        columns = [times(coef[k, :]) for k in range(coef.shape[0])]
        return backend.xp.stack(columns, axis=1)
    if not backend.on_host:
        X = backend.xp.astype(X, backend.dtype, copy=False)
    return X @ (coef.T if coef.ndim == 2 else coef)


def _native_order(values: ArrayLike) -> ArrayLike:
    """Put a NumPy array in this machine's byte order; return anything else as it is."""
    if isinstance(values, np.ndarray) and not values.dtype.isnative:
        return values.astype(values.dtype.newbyteorder("="))
    return values


def on_host(values: ArrayLike) -> ArrayLike:
    """Convert a list or any library's array to NumPy; return anything else as it is."""
    values = to_numpy(values)
    return _native_order(np.asarray(values) if isinstance(values, list) else values)


def row_weights(sample_weight: ArrayLike, X: Array) -> np.ndarray | None:
    """Check `sample_weight`, and return it in NumPy; None if it is None or a number."""
    if sample_weight is None:
        return None
    if getattr(sample_weight, "ndim", None) == 0:
        sample_weight = np.asarray(on_host(sample_weight)).item()
    if isinstance(sample_weight, Real):
        return None  # Equal weights cancel in a mean, so their value is not used.
    weights = check_array(
        on_host(sample_weight),
        ensure_2d=False,
        dtype=np.float64,
        input_name="sample_weight",
    )
    if weights.shape != X.shape[:1]:
        raise ValueError(
            f"sample_weight must have shape {X.shape[:1]}, an entry for each row of X, "
            f"got {weights.shape}"
        )
    if (weights < 0).any() or not weights.any():
        raise ValueError("sample_weight must not be negative, nor zero for all rows")
    return weights


def targets(
    y: ArrayLike, X: Array, estimator: ConstrainedModel, dtype: Any
) -> np.ndarray:
    """Check that y has an entry for each row of X, and return it in NumPy.

    y stays a matrix only if it has several columns and the estimator takes them.
    """
    if y is None:
        name = type(estimator).__name__
        raise ValueError(f"{name} requires y to be passed, but the target y is None")
    y = on_host(y)
    if not estimator.__sklearn_tags__().target_tags.multi_output:
        y = column_or_1d(y, warn=True)
    y = check_array(
        y, ensure_2d=False, dtype=dtype, input_name="y", estimator=estimator
    )
    if len(y) != X.shape[0]:
        raise ValueError(
            f"X and y have inconsistent numbers of samples: {X.shape[0]} and {len(y)}"
        )
    return _native_order(y[:, 0] if y.shape[1:] == (1,) else y)
