"""The span of a set's atoms, over which matching pursuit minimizes."""

import numpy as np

from fwref.certificates.composed import Span
from fwref.certificates.verify import ConvexSet
from fwref.engine.backend import ArrayLike, Backend
from fwref.engine.domains.capabilities import SpanTest
from fwref.engine.domains.oracle import Answer, Claim, Oracle, Weighted
from fwref.engine.vectors import Dense, Vector, inner

# Time and memory grow with this. A point that needs more atoms is taken on trust.
_MAX_ATOMS = 500


class SpanOracle(Oracle):
    """The LMO over ℬ = 𝒜 ∪ −𝒜, given the one over 𝒜. Ties go to 𝒜."""

    span = is_symmetric = True

    def __init__(self, hull: Oracle) -> None:
        super().__init__(hull.domain, hull.space)
        self.hull, self.delta = hull, hull.delta
        self.is_polytope, self.has_free_gap = hull.is_polytope, hull.has_free_gap

    def minimize_linear(self, direction: Vector) -> Answer:
        """Return the better of the best atom of 𝒜 and the best atom of −𝒜."""
        forward = self.hull.best(direction)
        if self.hull.is_symmetric:
            return forward
        backward = self.hull.solve(-direction)
        best = min(forward.atom, -backward.atom, key=lambda s: inner(direction, s))
        return Answer(best, max(forward.error, backward.error))

    def lmo(self, gradient: Vector | ArrayLike) -> Vector:
        return super().lmo(gradient) if self.has_free_gap else self.hull.lmo(gradient)

    @property
    def n_calls(self) -> int:
        return self.hull.n_calls

    def try_harder(self) -> None:
        self.hull.try_harder()

    def plain_set(self, wide: Backend) -> ConvexSet:
        return Span(self.hull.plain_set(wide), self.hull.is_symmetric)

    def claim(self, x: Vector, mixture: Weighted | None = None) -> Claim:
        claim = self.hull.claim(x)
        return claim._replace(domain=Span(claim.domain, self.hull.is_symmetric))

    def require(self, tol: float) -> None:
        self.hull.require(tol)

    def contains(self, x: Vector, rtol: float) -> bool:
        test = self.hull.offers(SpanTest)
        return test is None or test.spans(x, rtol)


def spans_by_lmo(oracle: Oracle, x: Vector, rtol: float) -> bool:
    """Return whether x lies in the span of the atoms, by orthogonal matching pursuit.

    Atoms are projected out of x until nothing is left, or all are orthogonal to it.
    """
    space, backend, norm = x.space, x.space.backend, np.linalg.norm
    residual = backend.to_host(x.flat()).astype(np.float64)
    tolerance, basis = rtol**0.5 * norm(residual), np.zeros((0, space.size))
    while norm(residual) > tolerance and len(basis) < _MAX_ATOMS:
        direction = Vector(space, Dense(backend.from_host(residual / norm(residual))))
        atoms = (oracle.solve(each).atom.flat() for each in (direction, -direction))
        atom = max(map(backend.to_host, atoms), key=lambda atom: abs(atom @ residual))
        if abs(atom @ residual) <= rtol * norm(atom) * norm(residual):
            return False
        for _ in range(2):  # one pass of Gram-Schmidt leaves rounding behind
            atom = atom - (basis @ atom) @ basis
        basis = np.vstack([basis, atom / norm(atom)])
        residual -= (basis @ residual) @ basis
    return True
