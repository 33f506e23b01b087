"""A polytope given by linear constraints."""

from typing import Any

import numpy as np

from fwref.backend import Array, ArrayLike
from fwref.backend.scipy_sparse import dense
from fwref.domains.base import ArraySet
from fwref.domains.placed import Placed
from fwref.domains.span import spans
from fwref.errors import Failure
from fwref.vectors import Space, Vector

# HiGHS's tolerances are absolute and at least 1e-10, so costs are scaled up to this.
_COST_SCALE = 1e4
_OPTIONS = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


class Polytope(ArraySet):
    """The set A_ub x ≤ b_ub, A_eq x = b_eq, within bounds.

    The LMO is SciPy's HiGHS, on the host. The arguments are those of
    `scipy.optimize.linprog`. The set must be bounded and not empty.

    Parameters
    ----------
    A_ub, b_ub, A_eq, b_eq : array_like, optional
        The matrices may be SciPy sparse ones; they are held dense.
    bounds : pair or sequence of pairs, optional
        (lower, upper), for all variables or for each; None is no bound. As in
        ``linprog``, the default is x ≥ 0.

    Examples
    --------
    >>> import fwref
    >>> fwref.Polytope(A_ub=[[1, 2]], b_ub=[4]).lmo([-1.0, -3.0])
    array([0., 2.])
    """

    def __init__(
        self,
        A_ub: ArrayLike = None,
        b_ub: ArrayLike = None,
        A_eq: ArrayLike = None,
        b_eq: ArrayLike = None,
        bounds: ArrayLike = (0, None),
    ) -> None:
        given = [_constraints(A_ub, b_ub, "ub"), _constraints(A_eq, b_eq, "eq")]
        limits = _limits(bounds)
        sizes = {pair[0].shape[1] for pair in given if pair}
        if limits.ndim == 2:
            sizes.add(len(limits))
        if len(sizes) != 1:
            raise ValueError(
                "A_ub, A_eq and bounds must agree on the number of variables, and one "
                f"of them must tell it; got {sorted(sizes)}"
            )
        self._shape = (p := sizes.pop(),)
        self._ub, self._eq = (pair or (np.zeros((0, p)), np.zeros(0)) for pair in given)
        self._limits = np.broadcast_to(limits, (p, 2))
        if self._program(np.zeros(p)).status != 0:
            raise ValueError("the polytope is empty: no x meets all its constraints")
        if not self._is_bounded():
            raise ValueError("the polytope is unbounded: add constraints or bounds")

    def __repr__(self) -> str:
        return (
            f"Polytope({len(self._ub[1])} inequalities, {len(self._eq[1])} equalities)"
        )

    def _program(self, costs: np.ndarray) -> Any:
        from scipy.optimize import linprog  # slow to import

        # The simplex method ends at a vertex.
        return linprog(
            costs, *self._ub, *self._eq, self._limits, "highs-ds", options=_OPTIONS
        )

    def _is_bounded(self) -> bool:
        """It holds no line, and positive multiples of its normals cancel (Stiemke)."""
        from scipy.optimize import linprog

        has_lower, has_upper = np.isfinite(self._limits).T
        rows, is_free = np.vstack([self._ub[0], self._eq[0]]), ~has_lower & ~has_upper
        if is_free.any() and (
            not rows.size or np.linalg.matrix_rank(rows[:, is_free]) < is_free.sum()
        ):
            return False
        unit = np.eye(len(has_lower))
        normals = np.vstack([-unit[has_lower], unit[has_upper], rows])
        signed = len(normals) - len(self._eq[1])
        multiples = [(1, None)] * signed + [(None, None)] * len(self._eq[1])
        zeros = np.zeros(len(normals)), np.zeros(len(unit))
        return (
            linprog(zeros[0], A_eq=normals.T, b_eq=zeros[1], bounds=multiples).status
            == 0
        )

    def _minimizer(self, gradient: Array, space: Space) -> Array:
        costs = space.backend.to_host(gradient).astype(np.float64)
        solution = self._program(costs / (abs(costs).max() or 1) * _COST_SCALE)
        if solution.status != 0:
            raise Failure("bad_lmo", f"HiGHS failed: {solution.message}")
        return space.backend.from_host(solution.x)

    def _outward(self, z: Vector) -> None:
        return None

    def _contains(self, x: Vector, rtol: float) -> bool:
        point = x.space.backend.to_host(x.flat()).astype(np.float64)
        rtol = max(rtol, _OPTIONS["primal_feasibility_tolerance"])
        margin = rtol * abs(point).max()
        (A, b), (E, e), (lower, upper) = self._ub, self._eq, self._limits.T
        return bool(
            np.all(A @ point - b <= margin * abs(A).sum(axis=1))
            and np.all(abs(E @ point - e) <= margin * abs(E).sum(axis=1))
            and np.all((lower - margin <= point) & (point <= upper + margin))
        )

    def _spans(self, x: Vector, rtol: float) -> bool:
        return spans(self, x, max(rtol, _OPTIONS["primal_feasibility_tolerance"]))


def _constraints(
    A: ArrayLike, b: ArrayLike, kind: str
) -> tuple[np.ndarray, np.ndarray] | None:
    """The rows, each scaled to a largest entry of 1, since HiGHS drops tiny ones."""
    if A is None and b is None:
        return None
    A, b = (
        Placed(dense(A), f"A_{kind}").host,
        np.atleast_1d(Placed(b, f"b_{kind}").host),
    )
    if A.ndim != 2 or b.shape != A.shape[:1]:
        raise ValueError(
            f"A_{kind} must be a matrix with a row for each entry of b_{kind}, got "
            f"shapes {A.shape} and {b.shape}"
        )
    largest = abs(A).max(axis=1, initial=0)
    scale = np.where(largest > 0, largest, 1)
    return A / scale[:, None], b / scale


def _limits(bounds: ArrayLike) -> np.ndarray:
    try:
        limits = np.array((0, None) if bounds is None else bounds, dtype=np.float64)
    except (TypeError, ValueError):
        limits = np.zeros(0)
    if limits.shape[-1:] != (2,) or limits.ndim > 2:
        raise ValueError(
            "bounds must be a pair (lower, upper), or one for each variable"
        )
    return np.where(np.isnan(limits), [-np.inf, np.inf], limits)
