"""The outer loop: one full gradient and one LMO call a pass."""

from fwref.algorithms import Steps, StepSize
from fwref.algorithms.pairwise import pairwise
from fwref.domains import Oracle
from fwref.extensions.corrective.newton import minimize_weights
from fwref.extensions.corrective.quasi_newton import QuasiNewton
from fwref.extensions.managed_set import ManagedSet
from fwref.objectives import Function
from fwref.vectors import Vector

# The weights are optimized until their own gap is this share of the whole gap.
_ACCURACY = 0.01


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
    quasi_newton = QuasiNewton(f)
    while (gap := domain.gap(grad := f.gradient(x), x)) > delta * epsilon:
        step = next(pairwise(f, domain, x, S, step_size, L, epsilon, delta), None)
        if step is None:
            return
        y, L = S.point(step.x) if f.is_drop(step.x) else step.x, step.L
        basis, weights = domain.working_set(S, grad, y, S.last_away_atom())
        model = f.model.restrict(basis) or quasi_newton.restrict(basis, L)
        weights = minimize_weights(
            model, weights, max(_ACCURACY * gap, delta * epsilon / 4), f
        )
        x = f.finite_at(model.point(weights)).x
        del model  # it holds columns of the data, as the next one will
        domain.keep(S, weights, x)
        yield step._replace(kind="corrective", x=x)
