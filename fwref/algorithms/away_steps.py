"""Algorithm 4."""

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


def away_steps(
    f: Smooth,
    domain: Domain,
    x: Vector,
    S: WeightedAtoms,
    step_size: StepSize,
    L: float,
    epsilon: float,
    delta: float,
) -> Steps:
    """Algorithm 4: backtracking away-steps Frank-Wolfe (AdaAFW).

    S is the active set of x, from line 2. Line 6 has one more condition than the
    paper's: if x is the atom v, only rounding can favour the away direction.
    """
    # fmt: off
    while True:                                                 # 3
        grad = f.gradient(x)
        s = domain.lmo(grad)                                    # 4
        v, alpha_v = S.away_atom(grad, x)                       # 5
        if inner(grad, s - x) <= inner(grad, x - v) or alpha_v >= 1:        # 6
            kind, d, gamma_max = "fw", s - x, 1.0                           # 7
        else:                                                               # 8
            kind, d, gamma_max = "away", x - v, alpha_v / (1 - alpha_v)     # 9
        g = -inner(grad, d)                                     # 10
        if g <= delta * epsilon:                                # 11
            return
        gamma, L = step_size(f, d, x, g, L, gamma_max)          # 12
        x = x + gamma * d                                       # 13
        if kind == "fw":                                        # 14
            S.move_toward(s, gamma)
        else:
            S.move_away(v, gamma, gamma_max)
        x = yield Step(kind, d, g, gamma_max, gamma, L, x)
    # fmt: on
