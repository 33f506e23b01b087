"""Algorithm 6."""

from math import inf

from .interface import Domain, Smooth, Step, Steps, StepSize, Vector, inner


def matching_pursuit(
    f: Smooth,
    domain: Domain,
    x: Vector,
    step_size: StepSize,
    L: float,
    epsilon: float,
    delta: float,
) -> Steps:
    """Algorithm 6: backtracking matching pursuit (AdaMP).

    Line 3 of the paper draws s from 𝒜, where its text and proofs use ℬ = 𝒜 ∪ −𝒜.
    Over a span, `domain.lmo` draws from ℬ.
    """
    # fmt: off
    while True:                                                 # 2
        grad = f.gradient(x)
        s = domain.lmo(grad)                                    # 3
        d = s                                                   # 4
        g = -inner(grad, d)                                     # 5
        if g <= delta * epsilon:                                # 6
            return
        gamma, L = step_size(f, d, x, g, L, inf)                # 7
        x = x + gamma * d                                       # 8
        x = yield Step("mp", d, g, inf, gamma, L, x)
    # fmt: on
