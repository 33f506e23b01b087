"""A polytope given by linear constraints."""

from collections.abc import Callable
from functools import partial

import numpy as np

from fwref.backend import ArrayLike
from fwref.domains.base import Answer, FeasibleSet
from fwref.domains.polytope.constraints import read_constraints
from fwref.domains.polytope.solver import VertexSolver
from fwref.domains.polytope.validation import find_start
from fwref.domains.polytope.verification import Verifier
from fwref.domains.span import spans
from fwref.vectors import Vector


class Polytope(FeasibleSet):
    """The set A_ub x ≤ b_ub, A_eq x = b_eq, within bounds.

    The arguments are those of `scipy.optimize.linprog`, in any units. The set must be
    bounded and not empty. The LMO is the simplex method of HiGHS, on the host; each of
    its answers is verified against the constraints as you gave them.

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
        self._verifier = Verifier(self._constraints)
        with np.errstate(all="ignore"):
            self._start = find_start(self._verifier)

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_start": self._start._replace(basis=None)}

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
        return self._new_lmo()(gradient)

    def _new_lmo(self) -> Callable[[Vector], Answer]:
        return partial(_best_vertex, VertexSolver(self._verifier, self._start))

    def _outward(self, z: Vector) -> None:
        return None

    def _contains(self, x: Vector, rtol: float) -> bool:
        rtol = max(rtol, self._verifier.rtol)
        return self._verifier.is_feasible(_on_host(x), rtol, x.space.backend.eps)

    def _spans(self, x: Vector, rtol: float) -> bool:
        return spans(self, x, max(rtol, self._verifier.rtol))


def _best_vertex(solver: VertexSolver, gradient: Vector) -> Answer:
    vertex, error = solver.best_vertex(_on_host(gradient))
    space = gradient.space
    return Answer(space.vector(space.backend.from_host(vertex)), error)


def _on_host(vector: Vector) -> np.ndarray:
    return vector.space.backend.to_host(vector.flat()).astype(np.float64)
