"""A polytope given by linear constraints."""

import numpy as np

from fwref.backend import ArrayLike
from fwref.domains.base import Answer, FeasibleSet
from fwref.domains.polytope.constraints import read_constraints
from fwref.domains.polytope.solver import Solver
from fwref.domains.span import spans
from fwref.vectors import Vector


class Polytope(FeasibleSet):
    """The set A_ub x ≤ b_ub, A_eq x = b_eq, within bounds.

    The arguments are those of `scipy.optimize.linprog`, in any units. The set must be
    bounded and not empty. The LMO is SciPy's HiGHS, on the host; each of its answers is
    verified against the constraints as you gave them.

    Parameters
    ----------
    A_ub, b_ub, A_eq, b_eq : array_like, optional
        The matrices may be SciPy sparse ones.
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
        self._constraints = read_constraints(A_ub, b_ub, A_eq, b_eq, bounds)
        self._shape = self._constraints.lower.shape
        with np.errstate(all="ignore"):
            self._solver = Solver(self._constraints)

    def __repr__(self) -> str:
        is_equal = self._constraints.is_equality
        return (
            f"Polytope({(~is_equal).sum()} inequalities, {is_equal.sum()} equalities)"
        )

    def _definition(self) -> tuple[object, ...]:
        given, A = self._constraints, self._constraints.A
        rows = A.indptr, A.indices, A.data, given.b, given.is_equality
        return *rows, given.lower, given.upper

    def _best_atom(self, gradient: Vector) -> Vector:
        return self._solve(gradient).atom

    def _solve(self, gradient: Vector) -> Answer:
        vertex, shortfall = self._solver.best_vertex(_on_host(gradient))
        space = gradient.space
        return Answer(space.vector(space.backend.from_host(vertex)), shortfall)

    def _outward(self, z: Vector) -> None:
        return None

    def _contains(self, x: Vector, rtol: float) -> bool:
        miss, _ = self._solver.worst_miss(_on_host(x), x.space.backend.eps)
        return miss <= max(rtol, self._solver.rtol)

    def _spans(self, x: Vector, rtol: float) -> bool:
        return spans(self, x, max(rtol, self._solver.rtol))


def _on_host(vector: Vector) -> np.ndarray:
    return vector.space.backend.to_host(vector.flat()).astype(np.float64)
