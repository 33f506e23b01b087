"""What the loop needs of a method."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

from fwref.backend import Array
from fwref.batch.objectives.base import BatchedObjective, Problems
from fwref.batch.oracle import RowOracle
from fwref.batch.rows import Points
from fwref.objectives.noise import Noise


class Standing(NamedTuple):
    """Where the problems are. `state` is the method's own record."""

    here: Points
    state: Any
    # Whether the last pass took a step. A rejected trial is tried again, shorter.
    moved: Array


class BatchMethod(ABC):
    """It holds what all problems share. One pass makes one trial for each."""

    # The passes without progress after which a problem has stalled.
    patience: int
    # The numbers that one problem takes.
    width: int

    def __init__(
        self, objective: BatchedObjective, oracle: RowOracle, size: int
    ) -> None:
        self.objective, self.oracle, self.size = objective, oracle, size
        self.backend, self.xp = objective.backend, objective.backend.xp
        self.noise = Noise(self.backend.eps)

    def default_start(self, f: Problems, origin: Array) -> Array:
        """The best atom for the gradient at 0, as in `minimize`."""
        return self.oracle.lmo(f.at(origin).gradient)[0]

    @abstractmethod
    def begin(self, here: Points) -> Any:
        """The state at the start."""

    def slope(self, now: Standing, s: Array, gap: Array) -> Array:
        """The number that must be within the tolerance for the method to stop."""
        return gap

    @abstractmethod
    def step(self, f: Problems, now: Standing, s: Array) -> Standing:
        """One trial, given the LMO's atoms."""
