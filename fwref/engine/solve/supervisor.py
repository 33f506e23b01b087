"""Watch over a user's method, which may never return and may leave the set."""

import numpy as np

from fwref.algorithms import Step
from fwref.engine.errors import Failure
from fwref.engine.solve.feasibility import feasible_point, nearest_by_lmo
from fwref.engine.solve.problem import Problem
from fwref.engine.vectors import Vector

# A gap that a method does not need costs an LMO call. Computing it whenever the run has
# grown by a quarter, and by at least 32 steps, takes 35 calls in 100,000 steps.
_GROWTH, _SHORTEST_WAIT = 1.25, 32


class Supervisor:
    """Decides when the gap of a user's method is computed, and if its x is feasible.

    If the set is known only by its LMO, and there is no active set, a convex
    combination of x0 and the LMO's atoms follows the method's steps. That *shadow* is
    feasible whatever the method does. So if it ends at x, the costly search for a
    separating hyperplane is not needed.
    """

    def __init__(self, problem: Problem) -> None:
        oracle = self._oracle = problem.oracle
        self._problem, has_S = problem, problem.method.active_set
        self.gap_is_due_at = _SHORTEST_WAIT
        self._next_hint, self._hint_wait = 0, 1
        self._has_shadow = not (oracle.span or oracle.tests_membership or has_S)
        # The shadows of x and of x + d.
        self._point = self._target = self._has_shadow and problem.f.iterate.flat()
        self._found_feasible: Vector | None = None

    def postpone(self, t: int) -> None:
        """Note that the run was found unfinished at step t."""
        self.gap_is_due_at = max(t + _SHORTEST_WAIT, int(_GROWTH * t))

    def suspects_the_end(self, t: int, step: Step) -> bool:
        """Follow step t, and return whether the point that it leaves may be solved."""
        problem, here, last = self._problem, self._problem.f.here, self._oracle.last
        has_S = problem.method.active_set
        if self._has_shadow:
            self._follow(here.x, step)
        is_hint = step.g <= problem.delta * problem.tol
        if last is not None and last[0] is here.known_gradient:  # the gap is free
            if problem.gap(here) > problem.tol:
                self.postpone(t)
                return False
            # With S, wait for g as Algorithms 4 and 5 do, so that their copies agree.
            is_hint |= not has_S
        if not is_hint or t < self._next_hint:
            return False
        self._next_hint, self._hint_wait = t + self._hint_wait, 2 * self._hint_wait
        if has_S:  # S has moved on, so only the next x can end it
            self.gap_is_due_at = t + 1
        return not has_S

    def check_feasible(self, is_mixture: bool) -> None:
        """Raise `Failure` if x has left the set. `is_mixture` rules that out."""
        here, oracle = self._problem.f.here, self._oracle
        if is_mixture or oracle.span or here.x is self._found_feasible:
            return
        cause = f"method {self._problem.method.name!r} has led out of the domain"
        if not oracle.contains(here.x, oracle.backend.eps**0.5):
            feasible_point(here, oracle, cause)
        is_known = oracle.tests_membership or self._is_at_shadow(here.x)
        if not is_known and nearest_by_lmo(here.x, here.gradient(), oracle)[1]:
            raise Failure("infeasible", f"{cause}, as the LMO shows")
        self._found_feasible = here.x

    def _follow(self, x: Vector, step: Step) -> None:
        """Move the shadow as the method's step moves x."""
        backend, last = self._oracle.backend, self._oracle.last
        if last is not None and step.d.minuend(x) is last[1].atom:
            self._target = last[1].atom.flat()
        elif last is not None:
            # x + d may be the last atom, or a running mean that has moved toward it.
            toward = last[1].atom.flat() - self._target
            moved = x.flat() + step.d.flat() - self._target
            along, whole = backend.read(
                backend.dot(toward, moved), backend.dot(toward, toward)
            )
            if along > 0 and whole > 0:
                share = min(along / whole, 1.0)
                self._target = backend.plus(self._target, share, toward)
        gamma = min(max(step.gamma, 0.0), 1.0)
        self._point = backend.plus(self._point, gamma, self._target - self._point)

    def _is_at_shadow(self, x: Vector) -> bool:
        """Return whether x is too near its shadow for a hyperplane to separate it."""
        backend, point = self._oracle.backend, self._point
        if not self._has_shadow:
            return False
        offset, size = backend.to_float64(x.flat() - point), backend.xp.max(abs(point))
        return bool(np.linalg.norm(offset) <= backend.eps**0.5 * float(size))
