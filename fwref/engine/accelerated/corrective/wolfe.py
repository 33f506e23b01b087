"""Wolfe's method: minimize a quadratic model of f over the hull of the active atoms.

P. Wolfe, "Finding the nearest point in a polytope", Mathematical Programming, 1976.

K holds the inner products of the atoms, each taken from one centre and given one more
constant coordinate. With its Cholesky factor R, a change Δ of the weights has the
orthonormal coordinates z = RΔ. There the model's Hessian is a multiple of the identity
plus a term of low rank, so a Newton step costs one triangular solve.

For a quadratic f the inner product is that of its Hessian, and the model is exact. For
any other f it is the Euclidean one, and the model is L-BFGS.
"""

from contextlib import suppress

import numpy as np

from fwref.engine.accelerated.corrective.cholesky import UpdatedCholesky
from fwref.engine.accelerated.corrective.lbfgs import CompactLBFGS
from fwref.engine.accelerated.line_search import armijo_steps, is_good_end
from fwref.engine.accelerated.managed_set import ManagedSet
from fwref.engine.objectives import Evaluation, Function
from fwref.engine.vectors import Dense, Vector, inner

# The columns that the factor carries: the ones, which keep the sum of the weights; the
# atoms' slopes; the step so far; and then the rows of the L-BFGS matrix.
_ONES, _SLOPES, _STEP, _PAIRS = range(4)
_MEMORY = 8  # L-BFGS pairs; the usual choice is from 5 to 10


class Wolfe:
    """Optimizes the active weights, reusing its factor while nobody else changes S."""

    def __init__(self, f: Function, S: ManagedSet, L: float) -> None:
        self._f, self._S, self._backend = f, S, f.model.backend
        size = 0 if f.model.is_quadratic else f.iterate.space.size
        self._lbfgs = CompactLBFGS(size, 1.0 if f.model.is_quadratic else L, _MEMORY)
        self._version = -1

    def correct(
        self, start: Evaluation, s: Vector, gap: float, tol: float
    ) -> tuple[Evaluation | None, bool]:
        """Add the atom s, and lower f until the gap among the active atoms is `tol`.

        `gap` is the Frank-Wolfe gap at `start`. Return the point reached, or None if no
        step lowered f. Also return whether the pass was effective: it made use of s,
        and reached `tol` in so few steps that Newton's method would not have been
        cheaper.
        """
        S, B = self._S, self._lbfgs
        if S.atoms.version != self._version:
            self._refactor(start, s, gap)
        slot = S.include(s)
        if start is not self._point:
            self._set_point(start, self._slopes_at(start))
        if slot not in self._slots:
            self._insert(slot, s)
        all_slots, was_effective = self._slots, False
        weights, first_slope = S.weights_at(all_slots), self._slopes[slot]
        # A Hessian by differences costs an evaluation for each atom. An exact model
        # needs a second or third step only to remove rounding.
        for _ in range(3 if self._f.model.is_quadratic else 10 + len(S)):
            if B.is_concave:  # then the best step goes all the way to an atom
                B.theta = 1e-3 * gap / (s - start.x).norm2()
            slots = self._slots
            found = self._search(slots, weights, self._minimize_model(weights))
            if found is None:
                break
            weights, slots = self._move(slots, *found), self._slots
            if was_effective := -self._slopes[slots].min() <= tol:
                break
        # Rounding can make the model drop s at once. The other atoms then look optimal,
        # but the slope toward s is unchanged, and the next pass would be the same.
        was_effective &= abs(self._slopes[slot] - first_slope) > 0.01 * abs(first_slope)
        by_slot = np.bincount(slots, weights, S.atoms.capacity)
        S.reweigh(all_slots, by_slot[all_slots])
        # After a failed search, the factor and S no longer have the same atoms.
        factor_matches_S = np.array_equal(self._slots, slots[weights > 0])
        self._version = S.atoms.version if factor_matches_S else -1
        return None if self._point.x is start.x else self._point, was_effective

    def _refactor(self, point: Evaluation, s: Vector, gap: float) -> None:
        """Factor the active atoms' inner products anew, with `point` as the centre.

        The LMO's atom s and the gap only set the size of the constant coordinate.
        """
        self._factor = UpdatedCholesky(_PAIRS + 2 * _MEMORY)
        self._slots = np.zeros(0, int)
        self._point = self._centre = point
        self._offsets, self._slopes = np.zeros(2 * _MEMORY), np.zeros(0)
        d = s - point.x
        # The constant coordinate is about as large as the others.
        self._constant = abs(inner(self._times_metric(s), d))
        self._constant += gap if self._f.model.is_quadratic else 0.0
        for slot in self._S.atoms.slots():
            self._insert(slot, self._S.atoms.atom(slot))

    def _times_metric(self, atom: Vector) -> Vector:
        """Return H (atom − centre), where H is a quadratic f's Hessian, or else I."""
        f, centre = self._f, self._centre
        if not f.model.is_quadratic:
            return Vector(atom.space, Dense(atom.flat() - centre.x.flat()))
        gradient_at_atom = f.model.evaluate(atom, f.tally).gradient()
        return Vector(
            atom.space, Dense(gradient_at_atom.flat() - centre.gradient().flat())
        )

    def _insert(self, slot: int, atom: Vector) -> None:
        """Add an atom of S to the factor."""
        v, gradient = self._times_metric(atom), self._point.gradient()
        products = self._S.scores(v) + (self._constant - inner(v, self._centre.x))
        row = np.zeros(_PAIRS + 2 * _MEMORY)
        row[_ONES] = 1
        row[_SLOPES] = inner(gradient, atom) - inner(gradient, self._point.x)
        if (new_slots := products.size - self._slopes.size) > 0:
            self._slopes = np.pad(self._slopes, (0, new_slots))
        self._slopes[slot] = row[_SLOPES]
        if self._lbfgs.count:
            flat = self._backend.to_float64(atom.flat())
            row[_PAIRS:] = self._lbfgs.rows @ flat - self._offsets
        # An atom in the affine hull of the others has a pivot of 0, up to rounding.
        min_pivot_squared = (
            16 * self._backend.eps * (abs(products[slot]) + self._constant)
        )
        self._factor.append(
            products[self._slots], products[slot], min_pivot_squared, row
        )
        self._slots = np.append(self._slots, slot)

    def _slopes_at(self, point: Evaluation) -> np.ndarray:
        """Return ⟨∇f, atom − x⟩ for each slot."""
        return self._S.scores(point.gradient()) - inner(point.gradient(), point.x)

    def _set_point(self, point: Evaluation, slopes: np.ndarray) -> None:
        """Make this the current point, with these slopes toward the atoms."""
        self._point, self._slopes = point, slopes
        solved = self._factor.solve(self._slopes[self._slots], transposed=True)
        self._factor.solved[:, _SLOPES] = solved

    def _minimize_model(self, weights: np.ndarray) -> np.ndarray:
        """Run Wolfe's minor cycles, and return the new weights.

        Each cycle heads for the model's minimizer in the affine hull. If a weight
        reaches 0 on the way, that atom leaves the factor and the next cycle starts
        there.
        """
        factor, target, kept = self._factor, weights.copy(), np.arange(weights.size)
        factor.solved[:, _STEP], remaining = 0, 1.0
        while kept.size > 1:
            # Along the way to a minimizer, the model's gradient only shrinks by a
            # factor.
            z = remaining * self._newton_step()
            change = factor.solve(z)
            step_to_zero = np.where(change < 0, target[kept] / -change, np.inf)
            j = int(step_to_zero.argmin())
            step = min(step_to_zero[j], 1.0)
            target[kept] = np.maximum(target[kept] + step * change, 0)
            factor.solved[:, _STEP] += step * z
            if not step_to_zero[j] <= 1:
                break
            target[kept[j]], remaining = 0, remaining * (1 - step)
            factor.delete(j)
            kept, self._slots = np.delete(kept, j), np.delete(self._slots, j)
        return target / target.sum()

    def _newton_step(self) -> np.ndarray:
        """Return the z that minimizes the model and keeps the sum of the weights."""
        B, solved = self._lbfgs, self._factor.solved
        # Work with inner products of the columns, taken orthogonally to the ones.
        columns = solved if B.count else solved[:, :_STEP]
        products = columns.T @ columns
        along_ones = products[_ONES] / products[_ONES, _ONES]
        coefficients = np.zeros(len(products))
        coefficients[_SLOPES] = 1
        if B.count:  # Woodbury's formula
            products -= products[_ONES, :, None] * along_ones
            system = B.middle() - products[_PAIRS:, _PAIRS:]
            with suppress(np.linalg.LinAlgError):
                coefficients[_PAIRS:] = np.linalg.solve(
                    system, products[_SLOPES, _PAIRS:]
                )
        coefficients[_ONES] = -along_ones @ coefficients
        return columns @ (coefficients / -B.theta)

    def _search(
        self, slots: np.ndarray, weights: np.ndarray, target: np.ndarray
    ) -> tuple[float, np.ndarray, Evaluation, np.ndarray] | None:
        """Backtrack from the weights `target`, for the atoms in `slots`.

        Return γ, and the weights, evaluation and atoms' slopes there, or None.
        """
        f = self._f

        def evaluate(gamma: float) -> tuple[float, tuple[np.ndarray, Evaluation]]:
            new_weights = (1 - gamma) * weights + gamma * target
            point = f.model.evaluate(self._S.combine(slots, new_weights), f.tally)
            return point.value, (new_weights, point)

        slope = float(self._slopes[slots] @ (target - weights))
        if not slope < 0:
            return None
        steps = armijo_steps(evaluate, self._point.value, slope, f.rounding)
        for gamma, (new_weights, point), is_clear in steps:
            if f.inspector.has_gradient(point):
                slopes = self._slopes_at(point)
                if is_good_end(slope, slopes[slots] @ (target - weights), is_clear):
                    return gamma, new_weights, point, slopes
        return None

    def _move(
        self,
        slots: np.ndarray,
        gamma: float,
        weights: np.ndarray,
        point: Evaluation,
        slopes: np.ndarray,
    ) -> np.ndarray:
        """Accept the result of `_search`. Return its weights in the factor's order."""
        before, old_slopes = self._point, self._factor.solved[:, _SLOPES].copy()
        self._set_point(point, slopes)
        if not self._f.model.is_quadratic:
            self._learn(before, point, gamma, old_slopes)
        by_slot = np.bincount(slots, weights, self._slopes.size)
        # After a shorter step, the atoms that the whole one would drop are still there.
        if gamma < 1:
            for slot in np.setdiff1d(slots[weights > 0], self._slots).tolist():
                self._insert(slot, self._S.atoms.atom(slot))
        return by_slot[self._slots]

    def _learn(
        self,
        before: Evaluation,
        after: Evaluation,
        gamma: float,
        old_slopes: np.ndarray,
    ) -> None:
        """Add the last step s and its gradient change y to the L-BFGS model.

        The factor's columns for them follow from its step and slopes, with no new
        solve.
        """
        host, solved = self._backend.to_float64, self._factor.solved
        s = host(after.x.flat()) - host(before.x.flat())
        y = host(after.gradient().flat()) - host(before.gradient().flat())
        kept = self._lbfgs.learn(s, y, host(after.x.flat()), self._backend.eps)
        if kept is None:
            if not self._lbfgs.count:
                solved[:, _PAIRS:] = self._offsets[:] = 0
            return
        i, scale = kept
        solved[:, _PAIRS + i] = scale * gamma * solved[:, _STEP]
        solved[:, _PAIRS + _MEMORY + i] = scale * (solved[:, _SLOPES] - old_slopes)
        # Each carried column leaves out a constant, which a new atom's row must too.
        old_level, new_level = (inner(p.gradient(), p.x) for p in (before, after))
        self._offsets[i] = scale * (s @ host(self._centre.x.flat()))
        self._offsets[_MEMORY + i] = scale * (new_level - old_level)
