"""Algorithms 1 to 6 of the paper, one file each, on the arrays of any library.

F. Pedregosa, G. Négiar, A. Askari and M. Jaggi, "Linearly Convergent Frank-Wolfe
with Backtracking Line-Search", AISTATS 2020.

The numbers in the margin are the paper's line numbers. Each algorithm is a generator
that yields after every step. The yield gives back the same point, which a driver may
have cleaned of rounding. `run` is the smallest driver, and `fwref.minimize` a fast one.

This folder needs only array-api-compat, so a copy of it works under any name.
"""

from .active_set import ActiveSet
from .away_steps import away_steps
from .backtracking import Backtracking
from .driver import run
from .frank_wolfe import frank_wolfe
from .function import Function
from .generic import generic
from .interface import Step, inner
from .matching_pursuit import matching_pursuit
from .pairwise import pairwise

__all__ = [
    "ActiveSet",
    "Backtracking",
    "Function",
    "Step",
    "away_steps",
    "frank_wolfe",
    "generic",
    "inner",
    "matching_pursuit",
    "pairwise",
    "run",
]
Backtracking.__module__ = Step.__module__ = __name__  # the path that a pickle records
