"""Blended pairwise Frank-Wolfe, which keeps few atoms.

K. Tsuji, K. Tanaka and S. Pokutta, "Pairwise Conditional Gradients without Swap Steps
and Sparser Kernel Herding", ICML 2022.
"""

from fwref.algorithms.interface import (
    Domain,
    Smooth,
    Step,
    Steps,
    StepSize,
    Vector,
    WeightedAtoms,
    inner,
)


def blended(
    f: Smooth,
    domain: Domain,
    x: Vector,
    S: WeightedAtoms,
    step_size: StepSize,
    L: float,
    epsilon: float,
    delta: float,
) -> Steps:
    """Move weight between two active atoms, unless a new atom promises more.

    The source's exact line search is replaced by the run's step rule.
    """
    while True:
        grad = f.gradient(x)
        s = domain.lmo(grad)
        v, alpha_v = S.away_atom(grad, x)
        u, _ = S.best_atom(grad, x)
        gap, local_gap = inner(grad, x - s), inner(grad, v - u)
        if gap <= delta * epsilon:
            return
        if local_gap >= gap:
            kind, d, g, gamma_max = "local", u - v, local_gap, alpha_v
        else:
            kind, d, g, gamma_max = "fw", s - x, gap, 1.0
        gamma, L = step_size(f, d, x, g, L, gamma_max)
        if kind == "local":
            S.transfer(v, u, gamma)
        else:
            S.move_toward(s, gamma)
        x = yield Step(kind, d, g, gamma_max, gamma, L, x + gamma * d)
