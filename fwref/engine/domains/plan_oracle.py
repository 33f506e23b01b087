"""The oracle of the transport plans and of the doubly stochastic matrices."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from fwref.certificates import witnessed
from fwref.certificates.composed import RowByRow
from fwref.certificates.verify import ConvexSet
from fwref.engine.backend import Array, Backend
from fwref.engine.domains.capabilities import ProjectingOracle
from fwref.engine.domains.decomposition import ConvexDecomposition
from fwref.engine.domains.faces import decompose_by_faces
from fwref.engine.domains.marginals import Marginals
from fwref.engine.domains.oracle import Answer
from fwref.engine.domains.plan_solvers import (
    Plan,
    PlanSolver,
    cheapest_plan,
    potentials_of,
)
from fwref.engine.domains.projections import ProjectedPoint, project_each_row
from fwref.engine.errors import Failure
from fwref.engine.vectors import Dense, Space, Vector


class PlanOracle(ProjectingOracle):
    """The oracle of the non-negative matrices with row sums a and column sums b.

    `solver` is their LMO on the host. Membership is never tested more tightly than
    `min_rtol`.
    """

    is_verified_on_host = True

    def __init__(
        self,
        domain: Any,
        space: Space,
        a: np.ndarray,
        b: np.ndarray,
        solver: PlanSolver,
        min_rtol: float = 0.0,
    ) -> None:
        super().__init__(domain, space)
        self._a, self._b, self._shape = a, b, (a.size, b.size)
        self._solver, self._min_rtol = solver, min_rtol
        self._last_plan: tuple[np.ndarray, Plan] | None = None  # with its costs

    def minimize_linear(self, direction: Vector) -> Answer:
        plan = self._cheapest(self.backend.to_float64(direction.flat()))
        atom = Vector(self.space, Dense(self.backend.from_host(plan.X.ravel())))
        return Answer(atom, plan.error)

    def _cheapest(self, flat_costs: np.ndarray) -> Plan:
        if not np.isfinite(costs := flat_costs.reshape(self._shape)).all():
            raise Failure("not_finite", "the gradient holds NaN or infinity")
        plan = cheapest_plan(self._solver, self._a, self._b, costs, self.accuracy)
        self._last_plan = costs, plan
        return plan

    def _witness(self, G: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the best plan, and potentials of its rows that prove it."""
        last, costs = self._last_plan, G.reshape(self._shape)
        plan = last[1] if last and np.array_equal(last[0], costs) else self._cheapest(G)
        u = potentials_of(plan.X, costs, self.accuracy) if plan.u is None else plan.u
        return plan.X.ravel(), u

    def plain_set(self, wide: Backend) -> ConvexSet:
        return RowByRow(
            witnessed.Transport(self._a, self._b, self._min_rtol, self._witness)
        )

    def spans(self, x: Vector, rtol: float) -> bool:
        # The span is the matrices whose sums are one multiple of the masses.
        X = self.backend.to_float64(x.flat()).reshape(self._shape)
        sums, masses = np.append(X.sum(1), X.sum(0)), np.append(self._a, self._b)
        error = abs(sums - masses * (sums.sum() / masses.sum())).max()
        return bool(error <= max(rtol, self._min_rtol) * abs(X).sum())

    def bounds(self) -> tuple[Array, Array]:
        return self.backend.zeros(1), self.backend.zeros(1) + np.inf

    def decompose(self, x: np.ndarray) -> ConvexDecomposition:
        return decompose_by_faces(self, x)

    @property
    def projection_work(self) -> float:
        return 3e6 + 5 * self.space.size * min(self._shape)  # five of Newton's steps

    def project(self, z: Array) -> ProjectedPoint:
        part = self._positive_part
        if z.ndim > 1:
            return project_each_row(self.project, z, self.backend)
        X, derivative = part.marginals.project(part.extract(z))
        return ProjectedPoint(
            part.embed(X), lambda v: part.embed(derivative(part.extract(v)))
        )

    def project_weighted(self, z: Array, weights: Array) -> Array:
        part = self._positive_part
        return part.embed(
            part.marginals.project_weighted(part.extract(z), part.extract(weights))
        )

    def to_dual(self, x: Array) -> Array:
        return self.backend.xp.log(self.backend.clip(x, self.backend.tiny**2, np.inf))

    def from_dual(self, u: Array) -> Array:
        """Return exp(u) scaled to the marginals (Sinkhorn), for each flat matrix u."""
        part, xp = self._positive_part, self.backend.xp
        rows = xp.reshape(u, (-1, self.space.size))
        plans = [
            part.marginals.scale(part.extract(rows[i, :])) for i in range(rows.shape[0])
        ]
        return xp.reshape(part.embed(xp.stack(plans)), u.shape)

    @cached_property
    def _positive_part(self) -> "_PositivePart":
        return _PositivePart(self._a, self._b, self.backend)


class _PositivePart:
    """The rows and columns with positive mass, transposed if they are a wide block."""

    def __init__(self, a: np.ndarray, b: np.ndarray, backend: Backend) -> None:
        self._backend, self._masses, self._shape = backend, (a, b), (a.size, b.size)
        a, b = backend.from_host(a[a > 0]), backend.from_host(b[b > 0])
        self._is_wide = a.shape[0] < b.shape[0]
        self.marginals = Marginals(*((b, a) if self._is_wide else (a, b)), backend)

    def extract(self, flat: Array) -> Array:
        """Return the rows and columns with mass, of flat plans along the last axis."""
        backend = self._backend
        X = backend.xp.reshape(flat, (*flat.shape[:-1], *self._shape))
        for axis, masses in zip((-2, -1), self._masses, strict=True):
            if not masses.all():
                kept = backend.indices_from_host(np.flatnonzero(masses))
                X = backend.xp.take(X, kept, axis=X.ndim + axis)
        return X.mT if self._is_wide else X

    def embed(self, X: Array) -> Array:
        """Undo `extract`, with zeros where there is no mass."""
        backend, X = self._backend, X.mT if self._is_wide else X
        for axis, masses in zip((-2, -1), self._masses, strict=True):
            if not masses.all():
                sources = backend.indices_from_host((np.cumsum(masses > 0) - 1).clip(0))
                mask = backend.from_host(masses > 0)
                X = backend.xp.take(X, sources, axis=X.ndim + axis)
                X = X * (mask if axis == -1 else mask[:, None])
        return backend.xp.reshape(X, (*X.shape[:-2], math.prod(self._shape)))
