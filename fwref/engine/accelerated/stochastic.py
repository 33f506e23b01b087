"""Stochastic Frank-Wolfe for linear models, which reads a batch of rows in each step.

G. Négiar, G. Dresdner, A. Tsai, L. El Ghaoui, F. Locatello, R. Freund and F. Pedregosa,
"Stochastic Frank-Wolfe for Constrained Finite-Sum Minimization", ICML 2020.
"""

from numpy.random import default_rng

from fwref.algorithms.interface import Step, Steps, StepSize
from fwref.engine.domains import Oracle
from fwref.engine.domains.oracle import probe
from fwref.engine.objectives import Function
from fwref.engine.objectives.row_memory import RowMemory
from fwref.engine.vectors import Vector, inner


def stochastic(
    f: Function,
    domain: Oracle,
    x: Vector,
    step_size: StepSize,
    L: float,
    epsilon: float,
    delta: float,
    batch_size: int | None = None,
    seed: int = 0,
) -> Steps:
    """Step toward the best atom for a gradient made of each row's last derivative.

    The source draws each batch at random, and stops on an estimate of the gap. Here an
    epoch visits each row once, in a seeded random order, and the true gap is computed
    between epochs. t counts from 0, as in `OpenLoop`.
    """
    memory, rng, t = RowMemory(f.model), default_rng(seed), 0
    while domain.gap(f.gradient(x), x) > delta * epsilon:
        for batch in memory.epoch(rng, batch_size, f.at(x)):
            estimate = memory.renew(batch, x)
            d = probe(domain, estimate) - x
            g, gamma, t = -inner(estimate, d), 2 / (t + 2), t + 1
            # A point that carried A x along would cost a pass over all rows.
            x = yield Step(
                "stochastic", d, g, 1.0, gamma, L, x.space.afresh(x + gamma * d)
            )
