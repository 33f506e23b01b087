"""What the loop needs of a method."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

from fwref.engine.backend import Array
from fwref.engine.batch.objectives.base import BatchedObjective, Problems
from fwref.engine.batch.oracle import RowOracle
from fwref.engine.batch.rows import Points
from fwref.engine.objectives.evaluation import Noise


class SolverState(NamedTuple):
    """The iterates of the unfinished problems, and the method's memory of them."""

    here: Points
    memory: Any
    # Whether the last pass took a step. A rejected trial is tried again, shorter.
    moved: Array


class BatchMethod(ABC):
    """An algorithm for many problems. Each pass tries one step for each problem."""

    # The passes without progress after which a problem has stalled.
    patience: int
    # How many numbers the method stores for each problem, which sets the chunk size.
    width: int

    def __init__(
        self, objective: BatchedObjective, oracle: RowOracle, size: int
    ) -> None:
        self.objective, self.oracle, self.size = objective, oracle, size
        self.backend, self.xp = objective.backend, objective.backend.xp
        self.noise = Noise(self.backend.eps)

    def default_start(self, f: Problems, origin: Array) -> Array:
        """Return the starts without an x0: the best atoms for the gradients at 0."""
        return self.oracle.lmo(f.at(origin).gradient)[0]

    @abstractmethod
    def begin(self, here: Points) -> Any:
        """Return the method's memory for problems that start at these points."""

    def refinement_share(self) -> float:
        """Return the share of the default tolerance that solved problems refine to."""
        return 1.0

    def own_gap(self, state: SolverState, s: Array, gap: Array) -> Array:
        """Return the gap that the method tests against the tolerance, to stop.

        It is the Frank-Wolfe gap, unless the method also counts its away atom.
        """
        return gap

    @abstractmethod
    def step(self, f: Problems, state: SolverState, s: Array) -> SolverState:
        """Try one step for each problem, given the LMO's atoms s at the iterates."""
