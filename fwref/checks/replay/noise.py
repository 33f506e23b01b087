"""How far a right solver's numbers may lie from those that we recompute."""

import math
import sys

import numpy as np

from fwref.checks.precision import Printing
from fwref.checks.replay.geometry import norm
from fwref.checks.replay.problem import HostProblem


class Point:
    """An iterate, with what follows from it alone."""

    def __init__(self, problem: HostProblem, x: np.ndarray, printing: Printing) -> None:
        self.x, self.vector = x, problem.vector(x)
        self.error = printing.distance(x)  # from the solver's own x
        self.evaluation = problem.f.at(self.vector)
        self.value = self.evaluation.value
        self.gradient, self.steepness = x, math.nan
        if math.isfinite(self.value):
            self.gradient = self.evaluation.gradient().flat()
            self.steepness = norm(self.gradient)
        self.is_finite = math.isfinite(self.steepness)


class Allowance:
    """Rounding and printing errors, from the sizes that the run has shown so far."""

    def __init__(self, eps: float, printing: Printing) -> None:
        self.eps, self.printing = eps, printing
        self.scale = 0.0  # of the points and atoms
        self.curvature = 0.0  # the gradient's largest rate of change
        self._size = self._value = self._steepness = 0.0
        # Between x and its weights, or whatever else a solver carries beside it.
        self._drift = 0.0
        self._measured_value = self._measured_gradient = sys.float_info.min

    def see(self, point: Point, atom_size: float) -> None:
        """Take in a point, and the size of its best atom."""
        self._size = max(self._size, norm(point.x))
        self.scale = max(self.scale, self._size, atom_size) or 1.0
        self._value = max(self._value, abs(point.value))
        self._steepness = max(self._steepness, point.steepness)

    def see_curvature(self, curvature: float) -> None:
        """Take in a rate at which the gradient changed."""
        if self.curvature < curvature < math.inf:
            self.curvature = curvature

    def add_drift(self, growth: float) -> None:
        """Count a step's rounding. The step scaled x, and so its error, by `growth`."""
        self._drift = math.hypot(growth * self._drift, self.step_rounding)

    @property
    def step_rounding(self) -> float:
        return 4 * self.eps * self.scale

    def of_point(self, point: Point) -> float:
        """The error of x, as a distance."""
        return point.error + self._drift + self.step_rounding

    def of_gradient(self, point: Point) -> float:
        """The error of the gradient, as a distance."""
        own = 8 * self.eps * (self._steepness + self.curvature * self._size)
        moved = 2 * self.curvature * (point.error + self._drift)
        return max(own + moved, self._measured_gradient)

    def of_value(self) -> float:
        """The rounding of f, whose terms may be much larger than itself."""
        terms = self._size * (self._steepness + self.curvature * self._size)
        return max(self.eps * (16 * self._value + 4 * terms), self._measured_value)

    def widen(self, problem: HostProblem, point: Point) -> bool:
        """Measure the noise at a point, and say whether it is more than was allowed."""
        x, signs = point.x, np.random.default_rng(0).choice([-1, 1], (4, point.x.size))
        shift = np.minimum(self.printing.errors(x) + 4 * self.eps * abs(x), abs(x) / 2)
        value = gradient = 0.0
        for sign in signs:
            near = Point(problem, x + sign * shift, self.printing)
            if near.is_finite:
                mean_slope = (near.gradient + point.gradient) @ (near.x - x) / 2
                value = max(value, 4 * abs(near.value - point.value - mean_slope))
                gradient = max(gradient, 2 * norm(near.gradient - point.gradient))
        is_more = value > self.of_value() or gradient > self.of_gradient(point)
        if is_more:
            self._measured_value = max(self._measured_value, 2 * value)
            self._measured_gradient = max(self._measured_gradient, 2 * gradient)
        return is_more
