"""Algorithm 1."""

from collections.abc import Callable

from .interface import Smooth, Step, Steps, StepSize, Vector, inner


def generic(
    f: Smooth,
    update_direction: Callable[[Vector, Vector], tuple[Vector, float]],
    x: Vector,
    step_size: StepSize,
    L: float,
    epsilon: float,
    delta: float,
) -> Steps:
    """Algorithm 1: generic Frank-Wolfe with backtracking."""
    # fmt: off
    while True:                                                 # 2
        grad = f.gradient(x)
        d, gamma_max = update_direction(x, grad)                # 3
        g = -inner(grad, d)                                     # 4
        if g <= delta * epsilon:                                # 5
            return
        gamma, L = step_size(f, d, x, g, L, gamma_max)          # 6
        x = x + gamma * d                                       # 7
        x = yield Step("generic", d, g, gamma_max, gamma, L, x)
    # fmt: on
