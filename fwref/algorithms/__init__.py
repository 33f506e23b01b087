"""Algorithms 1 to 6 of the paper, one file each, and the active set.

F. Pedregosa, G. Négiar, A. Askari and M. Jaggi, "Linearly Convergent Frank-Wolfe
with Backtracking Line-Search", AISTATS 2020.

The numbers in the margin are the paper's line numbers. Each algorithm is a generator
that yields after every step. The yield gives back the same point, which the driver may
have cleaned of rounding.
"""

from collections.abc import Callable, Generator
from typing import NamedTuple

from fwref.objectives import Function
from fwref.vectors import Vector


class Step(NamedTuple):
    """The step from x_t, which a `Method` yields. Traces record its numbers.

    Attributes
    ----------
    kind : str
        A label, such as ``"fw"``, ``"away"`` or ``"pairwise"``.
    d : vector
        The direction.
    g : float
        −⟨∇f(x_t), d⟩, the rate at which f falls along d.
    gamma_max : float
        The largest step that stays feasible.
    gamma : float
        The step taken.
    L : float
        The Lipschitz estimate, or NaN if the method keeps none.
    x : vector
        The new point, ``x + gamma * d``.
    """

    kind: str
    d: Vector
    g: float
    gamma_max: float
    gamma: float
    L: float
    x: Vector


Steps = Generator[Step, Vector, None]
# step_size(f, d, x, g, L, gamma_max) -> (gamma, L)
StepSize = Callable[
    [Function, Vector, Vector, float, float, float], tuple[float, float]
]
