"""What the iterates tell of the solver's active set."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from fwref.checks.replay.geometry import Atom, norm
from fwref.checks.replay.problem import HostProblem
from fwref.checks.tolerances import FAR, ULPS_OF_UPDATE
from fwref.engine.vectors import Vector
from fwref.engine.vectors.atoms import Atoms, DenseAtoms

# Two vertices within the first relative distance are the same. A solver may or may not
# tell apart two atoms of a curved set that are within the second.
_SAME_RTOL, _CONFUSABLE_RTOL = 1e-10, 1e-4
# A line search on values of f stops a little short of γ_max, and a solver may then
# remove the atom that it has all but emptied. So a weight counts as 0 if one step takes
# it below both this value and this fraction of what it was.
_NEGLIGIBLE_WEIGHT, _NEGLIGIBLE_FRACTION = 1e-5, 1e-3


class Update(NamedTuple):
    """One step's change of the weights α, with numbers known to within `error`.

    It is α ← factor α, then α_s ← α_s + added and α_v ← α_v − removed.
    """

    factor: float
    added: float
    removed: float
    s: Atom
    v: Atom
    error: float


class WeightBounds:
    """A lower bound on the solver's weight of each atom that the run has used.

    The rest of the mass, `unassigned`, may lie on any atom, seen or not. That covers
    both a start whose weights are unknown and a γ that is known to only a few digits.
    """

    def __init__(
        self,
        problem: HostProblem,
        atoms: Atoms,
        known_weights: Iterable[tuple[Atom, float]],
    ) -> None:
        self._problem, self._atoms = problem, atoms
        self.lower, self._errors, self._norms2 = np.zeros((3, 0))
        self.is_seen = np.zeros(0, dtype=bool)
        for slot in atoms.slots():
            atoms.release(slot)
        for atom, weight in known_weights:
            slot, _ = self._register(atom)
            self.lower[slot] = max(weight, 0.0)
        self.unassigned = max(0.0, 1 - float(self.lower.sum()))
        # Whether the solver may have active atoms that no step has shown. Rounding
        # alone leaves far less unassigned weight than this.
        self.may_hold_unseen = self.unassigned > 1 / FAR

    @property
    def largest_error(self) -> float:
        """The largest error in the position of an atom that is surely active."""
        return float(self._errors.max(where=self.lower > 0, initial=0.0))

    def scores(self, direction: Vector) -> np.ndarray:
        """Return ⟨direction, v⟩ for each stored atom v."""
        return self._atoms.scores(direction)[: self.lower.size]

    def components(self, origin: Vector, direction: Vector) -> np.ndarray:
        """Return ⟨direction, v − origin⟩ / ‖v − origin‖ for each stored atom v."""
        lengths2 = self._norms2 - 2 * self.scores(origin) + origin.norm2()
        along = self.scores(direction) - origin.flat() @ direction.flat()
        return np.nan_to_num(along / np.sqrt(lengths2), posinf=0, neginf=0)

    def atom(self, slot: int) -> Atom:
        """Return the atom stored in a slot, with the error of its position."""
        return Atom(self._atoms.atom(slot), float(self._errors[slot]), slot)

    def range(self, v: Atom) -> tuple[float, float]:
        """Return the least and the largest weight that the atom v may have."""
        low = 0.0 if v.slot is None else float(self.lower[v.slot])
        return low, low + self.unassigned

    def apply(self, updates: Sequence[Update]) -> None:
        """Update the weights' lower bounds to hold whichever update the solver made."""
        slots = [self._register(u.s) if u.added else (0, []) for u in updates]
        negligible = np.minimum(_NEGLIGIBLE_WEIGHT, _NEGLIGIBLE_FRACTION * self.lower)
        results = []
        for update, (slot, confusable) in zip(updates, slots, strict=True):
            factor, added, removed, _, v, error = update
            lower = self.lower * (1.0 if factor == 1 else max(factor - error, 0.0))
            if added:
                lower[slot] += max(added - error, 0.0)
            if removed and v.slot is not None:
                lower[v.slot] = max(lower[v.slot] - removed - error, 0.0)
            lower[lower < negligible] = 0
            if confusable:
                lower[[slot, *confusable]] = 0
            results.append(lower)
        self._set(results[0] if len(results) == 1 else np.min(results, axis=0))

    def loosen(self, factor: float, removed: np.ndarray | float) -> None:
        """Allow for a step with unknown atoms: lower ← factor · lower − removed."""
        self.may_hold_unseen = True
        self._set(np.maximum(factor * self.lower - removed, 0.0))

    def _set(self, lower: np.ndarray) -> None:
        """Store new lower bounds, and free weightless atoms if the store is full."""
        if len(self._atoms) >= self._atoms.limit:
            # A solver with so many atoms may well merge some, as fwref does.
            if 2 * np.count_nonzero(lower) >= self._atoms.limit:
                lower = 0 * lower
            for slot in np.flatnonzero(self.is_seen & (lower == 0)).tolist():
                self._atoms.release(slot)
                self.is_seen[slot], self.may_hold_unseen = False, True
        self.lower, self.unassigned = lower, max(0.0, 1 - float(lower.sum()))

    def _register(self, atom: Atom) -> tuple[int, list[int]]:
        """Store an atom; return its slot, and those of atoms too near to tell apart."""
        s, confusable = atom.vector, []
        if isinstance(self._atoms, DenseAtoms) and self.lower.size:
            distances2 = self._norms2 - 2 * self.scores(s) + s.norm2()
            radius = self._errors + (atom.error + _CONFUSABLE_RTOL * norm(s.flat()))
            is_near = self.is_seen & (distances2 <= radius * radius)
            confusable = np.flatnonzero(is_near).tolist()
            for slot in confusable if self._problem.oracle.is_polytope else ():
                known = self._atoms.atom(slot).flat()
                rounding = 2 * ULPS_OF_UPDATE * self._problem.backend.eps
                if norm(known - s.flat()) <= max(_SAME_RTOL, rounding) * norm(known):
                    return slot, []
        slot = self._atoms.slot_of(s)
        if slot >= self.lower.size:
            pad = self._atoms.padded
            self.lower, self._errors = pad(self.lower), pad(self._errors)
            self._norms2, self.is_seen = pad(self._norms2), pad(self.is_seen)
        self._errors[slot], self._norms2[slot] = atom.error, s.norm2()
        self.is_seen[slot] = True
        return slot, [] if self._problem.is_polytope else confusable
