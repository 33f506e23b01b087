"""What is known of f at one point."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Self

from fwref.engine.vectors import Vector


@dataclass
class Tally:
    """A run's numbers of values of f and of gradients. Evaluations count themselves."""

    values: int = 0
    gradients: int = 0

    def count_value(self) -> None:
        """Count a value of f that was found without an evaluation."""
        self.values += 1

    def count_evaluation(self) -> None:
        """Count a value and a gradient that the verifier has computed."""
        self.values, self.gradients = self.values + 1, self.gradients + 1


class Evaluation(ABC):
    """f at x, and its gradient once asked for. Each kind of objective has its own."""

    value: float
    intercept: float | None = None
    cause: str | None = None  # why f or its gradient is not finite, if that is known

    def __init__(self, x: Vector, tally: Tally) -> None:
        self.x, self._tally = x, tally
        self.known_gradient: Vector | None = None
        tally.values += 1

    def gradient(self) -> Vector:
        """Return ∇f(x), which is computed on the first call."""
        if self.known_gradient is None:
            self._tally.gradients += 1
            self.known_gradient = self._differentiate()
            self.x.forget_terms()
        return self.known_gradient

    @abstractmethod
    def _differentiate(self) -> Vector:
        """Compute the gradient."""

    @abstractmethod
    def onward(self, y: Vector, d: Vector, with_slope: bool) -> Self:
        """Evaluate a point y that lies along d from here.

        `with_slope` says that `slope_change` is likely to follow, so that a device
        can be asked for both at once.
        """

    def slope_change(self, before: Self, gamma: float, d: Vector) -> float:
        """Return ⟨∇f(x) − ∇f(x − γd), d⟩, given the evaluation `before` at x − γd."""
        return float(self.x.space.dot(self.gradient() - before.gradient(), d))

    def moved_to(self, x: Vector) -> Self:
        """Return a copy of this evaluation for an x that differs only by rounding."""
        moved = copy.copy(self)
        moved.x = x
        return moved
