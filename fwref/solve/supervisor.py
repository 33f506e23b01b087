"""Watch over a user's method, which may never return and may leave the set."""

import numpy as np

from fwref.accelerated.managed_set import ManagedSet
from fwref.algorithms import Step
from fwref.domains.user import LmoAtom
from fwref.errors import Failure
from fwref.solve.feasibility import feasible_point, is_copy, nearest_by_lmo
from fwref.solve.problem import Problem
from fwref.vectors import Vector

# A gap that a method does not need costs an LMO call. Computing it whenever the run has
# grown by a quarter, and by at least 32 steps, takes 35 calls in 100,000 steps.
_GROWTH, _SHORTEST_WAIT = 1.25, 32


class Supervisor:
    """Decides when the gap of a user's method is computed, and if its x is feasible.

    If the set is known only by its LMO, a convex combination of x0 and the LMO's atoms
    follows the method's steps. That *shadow* is feasible whatever the method does. So
    if it ends at x, the costly search for a separating hyperplane is not needed.
    """

    def __init__(self, problem: Problem, active: ManagedSet | None) -> None:
        oracle = self._oracle = problem.oracle
        self._problem, self._active = problem, active
        self.gap_is_due_at = _SHORTEST_WAIT
        self._next_hint, self._hint_wait = 0, 1
        self._has_shadow = not (oracle.span or oracle.tests_membership)
        # The shadows of x and of x + d. With an active set, that is the shadow.
        self._point = self._target = self._has_shadow and problem.f.iterate.flat()
        self._found_feasible: Vector | None = None
        if active is not None and self._has_shadow:
            active.on_new_atom = self._check_atom

    def postpone(self, t: int) -> None:
        """Note that the run was found unfinished at step t."""
        self.gap_is_due_at = max(t + _SHORTEST_WAIT, int(_GROWTH * t))

    def suspects_the_end(self, t: int, step: Step) -> bool:
        """Follow step t, and return whether the point that it leaves may be solved."""
        problem, here, last = self._problem, self._problem.f.here, self._oracle.last
        if self._has_shadow and self._active is None:
            self._follow(here.x, step)
        is_hint = step.g <= problem.delta * problem.tol
        if last is not None and last[0] is here.known_gradient:  # the gap is free
            if problem.gap(here) > problem.tol:
                self.postpone(t)
                return False
            # With S, wait for g as Algorithms 4 and 5 do, so that their copies agree.
            is_hint |= self._active is None
        if not is_hint or t < self._next_hint:
            return False
        self._next_hint, self._hint_wait = t + self._hint_wait, 2 * self._hint_wait
        if self._active is not None:  # S has moved on, so only the next x can end it
            self.gap_is_due_at = t + 1
        return self._active is None

    def check_feasible(self) -> None:
        """Raise `Failure` if the method has led x out of the set."""
        here, oracle = self._problem.f.here, self._oracle
        if oracle.span or here.x is self._found_feasible:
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
        s = step.d.minuend(x)
        if isinstance(s, LmoAtom):
            self._target = s.flat()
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

    def _check_atom(self, s: Vector) -> None:
        """Give up the shadow if an atom that joins S has not come from the LMO."""
        last = self._oracle.last
        if not (isinstance(s, LmoAtom) or (last and is_copy(s, last[1].atom))):
            self._has_shadow = False

    def _is_at_shadow(self, x: Vector) -> bool:
        """Return whether x is too near its shadow for a hyperplane to separate it."""
        backend, active, point = self._oracle.backend, self._active, self._point
        if not self._has_shadow:
            return False
        if active is not None:
            slots = np.array(active.atoms.slots())
            point = active.combine(slots, abs(active.weights_at(slots))).flat()
        offset, size = backend.to_float64(x.flat() - point), backend.xp.max(abs(point))
        return bool(np.linalg.norm(offset) <= backend.eps**0.5 * float(size))
