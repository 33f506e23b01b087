"""Decomposition-invariant pairwise Frank-Wolfe, which stores no atoms.

D. Garber and O. Meshi, "Linear-Memory and Decomposition-Invariant Linearly Convergent
Conditional Gradient Algorithm for Structured Polytopes", NIPS 2016.
"""

from fwref.algorithms.interface import Step, Steps, StepSize
from fwref.engine.domains import Oracle
from fwref.engine.domains.faces import Faces
from fwref.engine.objectives import Function
from fwref.engine.vectors import Vector, inner


def dicg(
    f: Function,
    domain: Oracle,
    x: Vector,
    step_size: StepSize,
    L: float,
    epsilon: float,
    delta: float,
) -> Steps:
    """Step from the worst vertex of the smallest face that holds x, to the best of all.

    The source has only the bounds x ≥ 0, and its theory needs vertices of 0s and 1s.
    Here upper bounds count too, and the run's step rule chooses γ.
    """
    faces = Faces(domain)
    while True:
        grad = f.gradient(x)
        s = domain.lmo(grad)
        v = faces.away_vertex(grad, x)
        d = s - v
        g = -inner(grad, d)
        if g <= delta * epsilon:
            return
        gamma_max = faces.largest_step(x, d)
        gamma, L = step_size(f, d, x, g, L, gamma_max)
        x = x + gamma * d
        if gamma == gamma_max:
            x = faces.snapped(x)
        x = yield Step("dicg", d, g, gamma_max, gamma, L, x)
