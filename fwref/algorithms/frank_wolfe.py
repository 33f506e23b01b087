"""Algorithm 3."""

from .interface import Domain, Smooth, Step, Steps, StepSize, Vector, inner


def frank_wolfe(
    f: Smooth,
    domain: Domain,
    x: Vector,
    step_size: StepSize,
    L: float,
    epsilon: float,
    delta: float,
) -> Steps:
    """Algorithm 3: backtracking Frank-Wolfe (AdaFW)."""
    # fmt: off
    while True:                                                 # 2
        grad = f.gradient(x)
        s = domain.lmo(grad)                                    # 3
        d, gamma_max = s - x, 1.0                               # 4
        g = -inner(grad, d)                                     # 5
        if g <= delta * epsilon:                                # 6
            return
        gamma, L = step_size(f, d, x, g, L, gamma_max)          # 7
        x = x + gamma * d                                       # 8
        x = yield Step("fw", d, g, gamma_max, gamma, L, x)
    # fmt: on
