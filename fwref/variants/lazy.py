"""Lazy blended pairwise Frank-Wolfe, which seldom calls the LMO.

K. Tsuji, K. Tanaka and S. Pokutta, "Pairwise Conditional Gradients without Swap Steps
and Sparser Kernel Herding", ICML 2022; after G. Braun, S. Pokutta and D. Zink,
"Lazifying Conditional Gradient Algorithms", ICML 2017.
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


def lazy(
    f: Smooth,
    domain: Domain,
    x: Vector,
    S: WeightedAtoms,
    step_size: StepSize,
    L: float,
    epsilon: float,
    delta: float,
) -> Steps:
    """Take pairwise steps between active atoms while their local gap is at least Φ.

    Φ estimates the Frank-Wolfe gap, and the LMO is called only below it. Where the gap
    has fallen below Φ, the source halves Φ and spends an iteration without moving. Here
    Φ becomes half the gap, and a step follows at once.
    """
    Phi = float("inf")
    while True:
        grad = f.gradient(x)
        v, alpha_v = S.away_atom(grad, x)
        u, _ = S.best_atom(grad, x)
        local_gap = inner(grad, v - u)
        if local_gap < Phi:
            s = domain.lmo(grad)
            if (gap := inner(grad, x - s)) <= delta * epsilon:
                return
            if gap < Phi:
                Phi = gap / 2
        if local_gap >= Phi:
            kind, d, g, gamma_max = "local", u - v, local_gap, alpha_v
        else:
            kind, d, g, gamma_max = "fw", s - x, gap, 1.0
        gamma, L = step_size(f, d, x, g, L, gamma_max)
        if kind == "local":
            S.transfer(v, u, gamma)
        else:
            S.move_toward(s, gamma)
        x = yield Step(kind, d, g, gamma_max, gamma, L, x + gamma * d)
