"""Algorithm 5."""

from .interface import (
    Domain,
    Smooth,
    Step,
    Steps,
    StepSize,
    Vector,
    WeightedAtoms,
    inner,
)


def pairwise(
    f: Smooth,
    domain: Domain,
    x: Vector,
    S: WeightedAtoms,
    step_size: StepSize,
    L: float,
    epsilon: float,
    delta: float,
) -> Steps:
    """Algorithm 5: backtracking pairwise Frank-Wolfe (AdaPFW).

    S is the active set of x, from line 2.
    """
    # fmt: off
    while True:                                                 # 3
        grad = f.gradient(x)
        s = domain.lmo(grad)                                    # 4
        v, alpha_v = S.away_atom(grad, x)                       # 5
        d, gamma_max = s - v, alpha_v                           # 6
        g = -inner(grad, d)                                     # 7
        if g <= delta * epsilon:                                # 8
            return
        gamma, L = step_size(f, d, x, g, L, gamma_max)          # 9
        x = x + gamma * d                                       # 10
        S.transfer(v, s, gamma)                                 # 11
        x = yield Step("pairwise", d, g, gamma_max, gamma, L, x)
    # fmt: on
