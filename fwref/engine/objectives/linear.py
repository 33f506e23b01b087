"""Linear models: f(x) = mean loss(A x) + l2/2 ‖x‖²."""

from functools import partial

from fwref.engine.backend import ArrayLike
from fwref.engine.backend.arrays import is_dask_array
from fwref.engine.errors import check_number
from fwref.engine.objectives.arguments import Rows, check_linear
from fwref.engine.objectives.losses import (
    HuberLoss,
    LogisticLoss,
    MakeLoss,
    SquaredLoss,
)
from fwref.engine.objectives.model import BatchOnlyModel, BuiltIn
from fwref.engine.objectives.protocols import Loss
from fwref.engine.objectives.regression import InMemoryModel
from fwref.engine.objectives.user_loss import UserLoss, check_loss


class LinearModel(BuiltIn):
    """A linear model with your own loss: mean loss(aᵢᵀx, yᵢ) + l2/2 ‖x‖².

    It runs as the built-in ones do: a trial point costs no product with A, and the
    intercept, Newton steps and Dask work.

    Parameters
    ----------
    A : (n, p) array, sparse matrix or Dask array
        The data, as for `Logistic`.
    y : (n,) array_like
        The targets. The loss gets them in the dtype of A. With shape (k, n), they are
        k problems for `minimize_batch`.
    loss : Loss
    l2 : float, optional
        The weight of the ridge term.
    intercept : bool, optional
        As for `Logistic`. The loss must be convex.
    sample_weight : (n,) array_like, optional
        As for `Logistic`.

    Examples
    --------
    >>> import numpy as np, fwref
    >>> class Poisson:
    ...     def value(self, z, y): return np.exp(z) - y * z
    ...     def derivative(self, z, y): return np.exp(z) - y
    >>> f = fwref.LinearModel([[1.0], [1.0]], [1, 3], Poisson())
    >>> np.exp(fwref.minimize(f, fwref.L1Ball(5.0)).x).round(6)
    array([2.])
    """

    def __init__(
        self,
        A: ArrayLike,
        y: ArrayLike,
        loss: Loss,
        l2: float = 0.0,
        intercept: bool = False,
        sample_weight: ArrayLike = None,
    ) -> None:
        self._keep_call(LinearModel, locals())
        make_loss = partial(UserLoss, loss=check_loss(loss))
        self._build(A, Rows("y", y, False, sample_weight), make_loss, l2, intercept)

    def _build(
        self, A: ArrayLike, rows: Rows, make_loss: MakeLoss, l2: float, intercept: bool
    ) -> None:
        """Check the arguments, and make the model for Dask, a batch or one problem."""
        l2 = check_number("l2", l2, "[0, inf)")
        if intercept not in (False, True):
            raise TypeError(f"intercept must be True or False, got {intercept!r}")
        if is_dask_array(A):
            from fwref.engine.objectives.distributed import (
                DistributedModel,  # needs Dask
            )

            super().__init__(DistributedModel(A, rows, make_loss, l2, intercept))
        elif (data := check_linear(A, rows, make_loss, l2, intercept)).counts:
            super().__init__(BatchOnlyModel(data, data.A.backend, "A", data.A.shape[1]))
        else:
            super().__init__(InMemoryModel(data))


class Logistic(LinearModel):
    """Logistic regression: mean log(1 + exp(−yᵢ aᵢᵀx)) + l2/2 ‖x‖².

    Parameters
    ----------
    A : (n, p) array, sparse matrix or Dask array
        The data. It chooses the array library, device and dtype of a run, and must
        not change while the objective is in use.
    y : (n,) array_like
        Any two labels. The one that sorts last counts as +1. With shape (k, n), they
        are k problems for `minimize_batch`; `sample_weight` may then have it too.
    l2 : float, optional
        The weight of the ridge term. The paper uses 1/n.
    intercept : bool, optional
        Whether to add an intercept to each aᵢᵀx, neither constrained nor penalized.
        f(x) is then the value at the best one, which `Result.intercept` holds.
    sample_weight : (n,) array_like, optional
        Weights that are not negative. The mean becomes a weighted mean.

    Examples
    --------
    >>> import fwref
    >>> f = fwref.Logistic([[1.0, 2.0], [3.0, -1.0]], ["no", "yes"])
    >>> round(f([0, 0]), 6)
    0.693147
    """

    def __init__(
        self,
        A: ArrayLike,
        y: ArrayLike,
        l2: float = 0.0,
        *,
        intercept: bool = False,
        sample_weight: ArrayLike = None,
    ) -> None:
        self._keep_call(Logistic, locals())
        self._build(A, Rows("y", y, True, sample_weight), LogisticLoss, l2, intercept)


class LeastSquares(LinearModel):
    """Least squares: mean (aᵢᵀx − bᵢ)² / 2 + l2/2 ‖x‖².

    Parameters
    ----------
    A : (n, p) array, sparse matrix or Dask array
        The data, as for `Logistic`.
    b : (n,) array_like
        The targets, or a row of them for each problem of `minimize_batch`.
    l2 : float, optional
        The weight of the ridge term.
    intercept, sample_weight : optional
        As for `Logistic`.

    Examples
    --------
    >>> import fwref
    >>> fwref.LeastSquares([[1.0], [1.0]], [1.0, 3.0])([2.0])
    0.5
    """

    def __init__(
        self,
        A: ArrayLike,
        b: ArrayLike,
        l2: float = 0.0,
        *,
        intercept: bool = False,
        sample_weight: ArrayLike = None,
    ) -> None:
        self._keep_call(LeastSquares, locals())
        self._build(A, Rows("b", b, False, sample_weight), SquaredLoss, l2, intercept)


class Huber(LinearModel):
    """Huber regression: mean H(aᵢᵀx − bᵢ) + l2/2 ‖x‖².

    H(e) is e²/2 for ``|e| ≤ xi``, and ``xi (|e| − xi/2)`` beyond.

    Parameters
    ----------
    A : (n, p) array, sparse matrix or Dask array
        The data, as for `Logistic`.
    b : (n,) array_like
        The targets, or a row of them for each problem of `minimize_batch`.
    xi : float, optional
        The error at which the loss turns linear.
    l2 : float, optional
        The weight of the ridge term.
    intercept, sample_weight : optional
        As for `Logistic`.

    Examples
    --------
    >>> import fwref
    >>> fwref.Huber([[1.0]], [10.0], xi=1.0)([0.0])
    9.5
    """

    def __init__(
        self,
        A: ArrayLike,
        b: ArrayLike,
        xi: float = 1.0,
        l2: float = 0.0,
        *,
        intercept: bool = False,
        sample_weight: ArrayLike = None,
    ) -> None:
        self._keep_call(Huber, locals())
        loss = partial(HuberLoss, xi=check_number("xi", xi, "(0, inf)"))
        self._build(A, Rows("b", b, False, sample_weight), loss, l2, intercept)
