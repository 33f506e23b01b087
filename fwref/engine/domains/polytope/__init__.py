"""A polytope given by linear constraints."""

from functools import cached_property
from typing import Any

import numpy as np

from fwref.certificates import witnessed
from fwref.certificates.composed import RowByRow
from fwref.certificates.verify import ConvexSet
from fwref.engine.backend import Array, ArrayLike, Backend
from fwref.engine.domains.base import FeasibleSet
from fwref.engine.domains.capabilities import StandardForm
from fwref.engine.domains.oracle import Answer, Oracle
from fwref.engine.domains.polytope.constraints import Constraints, read_constraints
from fwref.engine.domains.polytope.highs import Solution
from fwref.engine.domains.polytope.solver import Start, VertexSolver
from fwref.engine.domains.polytope.validation import find_start
from fwref.engine.domains.polytope.verification import Verifier
from fwref.engine.domains.span import spans_by_lmo
from fwref.engine.vectors import Space, Vector

# A bound this many times as far as x is large was set only to make the set bounded.
_FAR = 10


class Polytope(FeasibleSet):
    """The set A_ub x ≤ b_ub, A_eq x = b_eq, within bounds.

    The arguments are those of `scipy.optimize.linprog`, in any units. The set must be
    bounded and not empty. The LMO is the simplex method of HiGHS, on the host; each of
    its answers is verified against the constraints as you gave them.

    Parameters
    ----------
    A_ub, b_ub, A_eq, b_eq : array_like, optional
        The matrices may be sparse. Arrays of any library are copied to the host.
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
        given = read_constraints(A_ub, b_ub, A_eq, b_eq, bounds)
        self._shape = given.lower.shape
        self._given = given.A, given.b, given.is_equality, given.lower, given.upper
        self._eps = given.eps
        self._prepared  # noqa: B018  (it raises now if the set is empty or unbounded)

    @cached_property
    def _prepared(self) -> tuple[Verifier, Start]:
        """What all runs share. It follows from the arguments, so a pickle omits it."""
        verifier = Verifier(Constraints(*self._given, self._eps))
        with np.errstate(all="ignore"):
            return verifier, find_start(verifier)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_prepared"}

    def __repr__(self) -> str:
        is_equal = self._given[2]
        return (
            f"Polytope({(~is_equal).sum()} inequalities, {is_equal.sum()} equalities)"
        )

    def _definition(self) -> tuple[object, ...]:
        A, *vectors = self._given
        return A.indptr, A.indices, A.data, *vectors

    def _oracle(self, space: Space, delta: float) -> Oracle:
        return PolytopeOracle(self, space)


class PolytopeOracle(Oracle):
    """The best atom solves a linear program, on the host."""

    is_verified_on_host = True

    def __init__(self, polytope: Polytope, space: Space) -> None:
        super().__init__(polytope, space)
        self._verifier, start = polytope._prepared
        self._solver = VertexSolver(self._verifier, start)

    def minimize_linear(self, direction: Vector) -> Answer:
        costs = self.backend.to_float64(direction.flat())
        (vertex, _), error = self._solver.best_vertex(costs)
        return Answer(self.space.vector(self.backend.from_host(vertex)), error)

    def plain_set(self, wide: Backend) -> ConvexSet:
        given, slack = self._verifier.given, self._verifier.rtol
        data = given.A, given.b, given.is_equality, given.lower, given.upper
        return RowByRow(witnessed.Polytope(*data, slack, self._witness))

    def _witness(self, G: np.ndarray) -> Solution:
        """Return the best vertex and its duals, refined if their rounding would show.

        A variable between its bounds should have a reduced cost of 0. What is left
        counts times the distance to a bound, which may be far. A second linear program,
        with that remainder as its costs, moves it into the duals.
        """
        given, (x, y) = self._verifier.given, self._solver.best_vertex(G)[0]
        y = y.astype(np.longdouble)
        reduced = (G - given.A.T @ y).astype(np.float64)
        (low, high), u = self._verifier.scales.bounds, x - given.origin
        distances = np.where(reduced > 0, u - low, high - u)
        left = np.where(distances > 0, reduced, 0.0)
        distances = np.where(np.isinf(distances), abs(x), distances)
        if abs(left) @ distances > max(self.accuracy, _FAR * abs(left) @ abs(x)):
            y += self._solver.best_vertex(left)[0].y
        return Solution(x, y)

    def contains_rows(self, rows: Array, rtol: float) -> np.ndarray:
        """Apply the test of each vertex, which knows each variable's unit."""
        test, eps = self._verifier.is_feasible, self.backend.eps
        rtol = max(rtol, self._verifier.rtol)
        return np.array([test(x, rtol, eps) for x in self.backend.to_float64(rows)])

    def bounds(self) -> tuple[Array, Array]:
        given = self._verifier.given
        return self.backend.from_host(given.lower), self.backend.from_host(given.upper)

    def offers(self, protocol: type[Any]) -> Any:
        is_missing = (
            protocol is StandardForm and not self._verifier.given.is_equality.all()
        )
        return None if is_missing else super().offers(protocol)

    def spans(self, x: Vector, rtol: float) -> bool:
        return spans_by_lmo(self, x, max(rtol, self._verifier.rtol))
