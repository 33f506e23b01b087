"""Block-coordinate Frank-Wolfe, for a product of sets.

S. Lacoste-Julien, M. Jaggi, M. Schmidt and P. Pletscher, "Block-Coordinate Frank-Wolfe
Optimization for Structural SVMs", ICML 2013.
"""

from copy import copy
from math import inf, isnan

from numpy.random import default_rng

from fwref.algorithms.interface import Step, Steps, StepSize
from fwref.engine.domains import Oracle
from fwref.engine.domains.capabilities import Separable
from fwref.engine.objectives import Function
from fwref.engine.vectors import Vector, inner

# Curvature is measured over this share of a direction, as in Algorithm 2's first L.
_PROBE_STEP = 1e-3


def block(
    f: Function,
    domain: Oracle,
    x: Vector,
    step_size: StepSize,
    L: float,
    epsilon: float,
    delta: float,
) -> Steps:
    """Take a Frank-Wolfe step in one block at a time.

    The source draws each block at random. Here a sweep visits each block once, in a
    seeded random order, and each block has its own step rule and its own estimate L.
    """
    blocks, rng = domain.offers(Separable).blocks(), default_rng(0)
    rules, estimates = [copy(step_size) for _ in blocks], [L] * len(blocks)
    while domain.gap(f.gradient(x), x) > delta * epsilon:
        before = x
        for i in rng.permutation(len(blocks)).tolist():
            grad_i, x_i = blocks[i].restrict(f.gradient(x)), blocks[i].restrict(x)
            d_i = blocks[i].lmo(grad_i) - x_i
            g = -inner(grad_i, d_i)
            if g <= delta * epsilon / len(blocks):
                continue
            d = blocks[i].embed(d_i)
            L = _first_estimate(f, d, x, g) if isnan(estimates[i]) else estimates[i]
            gamma, estimates[i] = rules[i](f, d, x, g, L, 1.0)
            x = yield Step("block", d, g, 1.0, gamma, estimates[i], x + gamma * d)
        if x is before:  # the blocks' gaps add up to less, so the rest is rounding
            return


def _first_estimate(f: Function, d: Vector, x: Vector, g: float) -> float:
    """Return a block's first Lipschitz estimate: f's curvature along d.

    The paper's L₋₁ would need whole gradients. The result is at least `whole_step`, an
    L so small that the step rule first tries γ = 1.
    """
    h, whole_step = _PROBE_STEP, g / (2 * d.norm2())
    L = f.slope_change(x, h, d) / (h * d.norm2())
    return L if whole_step < L < inf else whole_step
