"""f and the set, on the host and in float64, wherever the user's arrays live."""

import math
from typing import Any

import numpy as np

from fwref.backend import backend_of
from fwref.backend.select import is_array
from fwref.checks.replay.iterates import on_host
from fwref.domains import Oracle, as_domain
from fwref.objectives import Function, LinearModel, Objective, UserObjective
from fwref.solve.problem import as_objective
from fwref.vectors import Dense, Entries, Space, Vector


def known_shape(fun: Any, domain: Any) -> tuple[int, ...] | None:
    """The shape of x, if the objective or the set tells it."""
    if isinstance(fun, LinearModel | Objective):
        return fun.shape
    return as_domain(domain)._shape


class HostProblem:
    """The problem of a run. Over a span, the atoms include their negatives."""

    def __init__(self, fun: Any, domain: Any, jac: Any, x0: Any, span: bool) -> None:
        self.domain, self.span = as_domain(domain), span
        name = "row 0 of iterates"
        self.shape = known_shape(fun, domain) or on_host(x0, name).shape
        like = None
        if not isinstance(fun, LinearModel | Objective):
            is_ours = isinstance(x0, np.ndarray) or not is_array(x0)
            like = np.zeros(self.shape) if is_ours else backend_of(x0).zeros(self.shape)
        self.objective = as_objective(fun, jac, like, self.domain)
        self.domain._check_shape(self.shape, name)
        self.backend, host = self.objective._backend, backend_of()
        self._own_space = self.objective._space()
        self._plain_space = Space(self.backend, self.shape)
        self._oracle = Oracle(self.domain, self._plain_space)
        if self.backend.holds(np.zeros(0)) and type(self._own_space) is Space:
            self.f, self.space = Function(self.objective), self._own_space
        else:
            size = (math.prod(self.shape),)
            self.f = Function(UserObjective(self._evaluate, True, host, size))
            self.space = Space(host, size)
        # Whether atoms are told apart exactly, and a move to no atom is a mistake.
        self.is_polytope = self.domain._is_polytope and not self.domain._is_users

    def _evaluate(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        f, space = Function(self.objective), self._own_space
        point = self.objective._vector(x.reshape(self.shape).tolist(), "x", space)
        return f(point), self._to_host(space.all_entries(f.gradient(point)))

    def _to_host(self, array: Any) -> np.ndarray:
        return self.backend.to_host(array).astype(np.float64, copy=False)

    def _placed(self, array: np.ndarray) -> Vector:
        if not self.backend.holds(array):
            array = self.backend.from_host(array)
        return Vector(self._plain_space, Dense(array))

    def vector(self, array: np.ndarray) -> Vector:
        """A flat array as a vector that f and the algorithms take."""
        return Vector(self.space, Dense(array))

    def lmo(self, gradient: np.ndarray) -> Vector:
        """The best atom."""
        atom = self._oracle.exact_lmo(self._placed(gradient), self.span)
        if isinstance(entries := atom.coordinates(), Entries):
            return Vector(self.space, entries)
        return self.vector(self._to_host(atom.flat()))

    def outward(self, z: np.ndarray) -> np.ndarray | None:
        """A direction in which the atom near z is the farthest, if the set has one."""
        if self.span and not self.domain._is_symmetric:
            return None
        direction = self.domain._outward(self._placed(z))
        return None if direction is None else self._to_host(direction)

    def listed_atoms(self) -> np.ndarray | None:
        """All atoms as rows, if the set was given so."""
        rows = self.domain._listed
        return np.vstack([rows, -rows]) if self.span and rows is not None else rows

    def contains(self, z: np.ndarray, rtol: float) -> bool | None:
        """The set's own test, or None if it has none that takes a tolerance."""
        if self.span or self.domain._is_users:
            return None
        return self.domain._contains(self._placed(z), max(rtol, 4 * self.backend.eps))
