"""The outer loop: one full gradient and one LMO call a pass."""

from fwref.accelerated.corrective.differences import Differences
from fwref.accelerated.corrective.newton import LARGEST_MATRIX, minimize_weights
from fwref.accelerated.corrective.quasi_newton import QuasiNewton
from fwref.accelerated.managed_set import ManagedSet
from fwref.algorithms import Steps, StepSize
from fwref.algorithms.pairwise import pairwise
from fwref.domains import Oracle
from fwref.domains.capabilities import AtomRanking, CoordinateSupport
from fwref.domains.coordinate_oracle import FEWEST_NEW_ATOMS
from fwref.objectives import Function
from fwref.vectors import Vector

# The weights are optimized until their own gap is this share of the whole gap.
_ACCURACY = 0.01
# After so many passes that fall short of it, a user's Hessian is measured.
_MOST_MISSES = 2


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
    """Take Algorithm 5's step, and improve on it among the active and the best atoms.

    The correction never raises f, so a pass gains at least what a pairwise step does.
    """
    approximate, misses = QuasiNewton(f), 0
    support, ranking = domain.offers(CoordinateSupport), domain.offers(AtomRanking)
    while (gap := domain.gap(grad := f.gradient(x), x)) > delta * epsilon:
        v = None if support else S.away_atom(grad, x)[0]
        step = next(pairwise(f, domain, x, S, step_size, L, epsilon, delta), None)
        if step is None:
            return
        y, L = S.point(step.x) if f.is_drop(step.x) else step.x, step.L
        if v is None:
            basis, weights = support.working_set(grad, y)
        else:
            count = len(S) + max(FEWEST_NEW_ATOMS, len(S))
            others = [] if ranking is None else ranking.best_atoms(grad, count)
            basis, weights = S.basis([v, *others])
        model = f.model.restrict(basis) or approximate.restrict(basis, L)
        largest = LARGEST_MATRIX if misses else min(LARGEST_MATRIX, model.cheap_size)
        weights, is_solved = minimize_weights(
            model, weights, max(_ACCURACY * gap, delta * epsilon / 4), f, largest
        )
        x = f.finite_at(model.point(weights)).x
        del model  # it holds columns of the data, as the next one will
        if (misses := misses + (not is_solved)) == _MOST_MISSES and not is_solved:
            approximate = Differences(f)
        if support is not None:
            S.replace(support.atoms_of(x))
        else:
            S.reweigh(weights)
        x = yield step._replace(kind="corrective", x=x)
