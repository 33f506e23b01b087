"""The outer loop: one full gradient and one LMO call a pass."""

from contextlib import suppress

import numpy as np

from fwref.algorithms.interface import Step, Steps, StepSize
from fwref.algorithms.pairwise import pairwise
from fwref.engine.accelerated.corrective.differences import Differences
from fwref.engine.accelerated.corrective.newton import (
    LARGEST_MATRIX,
    MARGIN,
    minimize_weights,
)
from fwref.engine.accelerated.corrective.quasi_newton import QuasiNewton
from fwref.engine.accelerated.managed_set import ManagedSet
from fwref.engine.accelerated.steep_rule import SteepRule
from fwref.engine.deadline import OutOfTime
from fwref.engine.domains import Oracle
from fwref.engine.domains.capabilities import AtomRanking, CoordinateSupport
from fwref.engine.domains.coordinate import FEWEST_NEW_ATOMS
from fwref.engine.objectives import Function
from fwref.engine.vectors import Vector

# The weights are optimized until their own gap is this share of the whole gap. Newton's
# method gets there in a step or two. Each of Wolfe's steps costs an evaluation of f,
# and with one new atom in a pass, the next atom would undo any more accuracy.
_NEWTON_ACCURACY, _WOLFE_ACCURACY = 0.01, 1.0
# If the gap over the whole set has met the last pass's target for the active atoms, no
# other atom is likely to matter. The next pass then aims at this share of the gap,
# since a Newton step or two more cost less than further passes.
_FINAL_ACCURACY = 1e-6
# After this many passes that miss their target gap, Newton's method replaces Wolfe's,
# and finite differences replace L-BFGS.
_MOST_MISSES = 2
# New atoms for each active one, while the active set is still filling up. On sparse
# text data, 7 took 5 passes where 1 took 7 to 9, and was a little faster than 3.
_FAST_GROWTH = 7


def corrective(
    f: Function,
    domain: Oracle,
    x: Vector,
    S: ManagedSet,
    step_size: StepSize,
    L: float,
    epsilon: float,
    delta: float,
) -> Steps:
    """In each pass, add the best atom or atoms, and optimize the weights of them all.

    Where atoms come one at a time, Wolfe's method does that for a quadratic or a
    callable. Any other pass takes Algorithm 5's step, and improves on it by Newton's
    method.
    """
    newton, wolfe, misses = _NewtonCorrection(f, domain, S), None, 0
    rule, last_tol = SteepRule(step_size), 0.0
    lmo_only = not (domain.offers(CoordinateSupport) or domain.offers(AtomRanking))
    suits_wolfe = lmo_only and (f.model.is_quadratic or not f.model.has_hessian)
    if suits_wolfe:  # it needs scipy.linalg, which is slow to import
        from fwref.engine.accelerated.corrective.wolfe import Wolfe
    while (gap := domain.gap(grad := f.gradient(x), x)) > delta * epsilon:
        min_tol = delta * epsilon / MARGIN
        use_newton = not suits_wolfe or (
            misses >= _MOST_MISSES and len(S) <= LARGEST_MATRIX
        )
        if wolfe is not None and not use_newton:
            tol = max(_WOLFE_ACCURACY * gap, min_tol)
            point, was_effective = wolfe.correct(f.at(x), domain.lmo(grad), gap, tol)
            misses += not was_effective
            if point is not None:
                y = f.remember(point).x
                x = yield Step("corrective", y - x, gap, 1.0, 1.0, L, y)
                continue
        v = S.away_atom(grad, x)[0] if use_newton and not newton.support else None
        step = next(pairwise(f, domain, x, S, rule, L, epsilon, delta), None)
        if step is None:
            return
        y, L = step.x, step.L
        if use_newton and not rule.is_steep:
            y = S.point(y) if f.is_drop(y) else y
            tol = max(_NEWTON_ACCURACY * gap, min_tol)
            target_gap = max(_FINAL_ACCURACY * gap, min_tol) if gap <= last_tol else tol
            weights_gap = 0.0
            with suppress(OutOfTime):  # S has taken the pairwise step, so x must too
                y, weights_gap = newton.correct(y, grad, v, L, target_gap, misses)
            misses, last_tol = misses + (weights_gap > tol), tol
            # The atoms of a curved set crowd together, until differences cannot resolve
            # the curvature between them. Wolfe's model, in the space of x, still can.
            if weights_gap > tol and suits_wolfe and not f.model.has_hessian:
                misses = 0
        elif wolfe is None and not rule.is_steep:
            # A step rule that keeps no estimate of L has still chosen a length.
            wolfe = Wolfe(f, S, L if L > 0 else step.g / (step.gamma * step.d.norm2()))
        x = yield step._replace(kind="corrective", x=y)


class _NewtonCorrection:
    """Optimizes the weights of the active atoms and some others, by Newton's method."""

    def __init__(self, f: Function, domain: Oracle, S: ManagedSet) -> None:
        self._f, self._S = f, S
        self.support = domain.offers(CoordinateSupport)
        self._ranking = domain.offers(AtomRanking)
        # A callable's curvature is learnt from its gradients, until that has failed.
        self._quasi_newton, self._differences = QuasiNewton(f), Differences(f)
        self._growth = 1

    def correct(
        self,
        y: Vector,
        grad: Vector,
        v: Vector | None,
        L: float,
        tol: float,
        misses: int,
    ) -> tuple[Vector, float]:
        """Optimize the weights from y, the end of a pairwise step, and update S.

        Return the new x, and the gap among its atoms, for which `tol` is the target.
        `grad` is the gradient before the step, by which further atoms are chosen. v is
        the step's away atom, or None if the entries of y show its atoms. `misses`
        counts the earlier passes that missed their target.
        """
        f, S = self._f, self._S
        if v is None:
            basis, weights = self.support.working_set(grad, y, self._growth)
        else:
            count = len(S) + max(FEWEST_NEW_ATOMS, len(S))
            others = self._ranking.best_atoms(grad, count) if self._ranking else []
            for atom in v, *others:
                S.include(atom)
            basis, listed = S.atoms.basis()
            weights = S.weights_at(slots := np.array(listed))
        approximate = self._quasi_newton if misses < _MOST_MISSES else self._differences
        model = f.model.restrict(basis) or approximate.restrict(basis, L)
        cheap_size = min(model.cheap_size, LARGEST_MATRIX)
        max_dense_size = LARGEST_MATRIX if misses else cheap_size
        weights, weights_gap = minimize_weights(model, weights, tol, f, max_dense_size)
        # If nearly all atoms have stayed, the solution has many more. Where a larger
        # Hessian is only applied, it is cheaper to take them in fewer passes.
        kept_most = np.count_nonzero(weights) > 0.9 * weights.size
        self._growth = _FAST_GROWTH if kept_most and cheap_size < LARGEST_MATRIX else 1
        x = f.finite_at(model.point(weights)).x
        if v is None:
            S.replace(self.support.atoms_of(x))
        else:
            S.reweigh(slots, weights)
        return x, weights_gap
