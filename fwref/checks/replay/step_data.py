"""The quantities recomputed at a solver's iterates and steps, with error bounds."""

import math
import sys
from functools import cached_property

import numpy as np

from fwref.checks.precision import NumberFormat
from fwref.checks.replay.geometry import Atom, norm
from fwref.checks.replay.problem import HostProblem
from fwref.checks.tolerances import (
    CLEAR,
    FAR,
    MARGIN,
    RTOL_OF_ITERATION,
    ULPS_OF_FORMULA,
    ULPS_OF_UPDATE,
)
from fwref.engine.vectors import Vector

# A move shows its direction if it is this many times as long as its error, as
# the angle is then known to 3 degrees.
_MIN_LENGTH_OVER_ERROR = 20
# Noise is measured before each finding, so at only a few points. Each measurement is a
# sample, which counts twice.
_NOISE_SAMPLES = 4


class Point:
    """A point x, with f and its gradient there, the LMO's atom and the gap."""

    def __init__(
        self, problem: HostProblem, x: np.ndarray, printing: NumberFormat
    ) -> None:
        self.x, self.vector = x, problem.vector(x)
        self.error = printing.distance(x)  # from the solver's own x
        self.evaluation = problem.f.at(self.vector)
        self.value = self.evaluation.value
        self.gradient, self.grad_norm = x, math.nan
        if math.isfinite(self.value):
            self.gradient = self.evaluation.gradient().flat()
            self.grad_norm = norm(self.gradient)
        self.is_finite, self._problem = math.isfinite(self.grad_norm), problem
        # Directions toward an atom start here: at x, or at 0 over a span.
        self.origin = 0 * x if problem.span else x
        self.level = float(self.gradient @ self.origin)

    @cached_property
    def lmo_atom(self) -> Vector:
        """The atom that the LMO gives for the gradient."""
        return self._problem.lmo(self.gradient)

    @cached_property
    def gap(self) -> float:
        """The Frank-Wolfe gap, or over a span the matching pursuit gap."""
        return self.slope_to(self.lmo_atom)

    @cached_property
    def direction(self) -> Vector:
        """The direction toward the LMO's atom, along which the slope is the gap."""
        return self._problem.vector(self.lmo_atom.flat() - self.origin)

    def slope_to(self, s: Vector) -> float:
        """Return the slope ⟨−∇f, s − x⟩ toward an atom, or ⟨−∇f, s⟩ over a span."""
        return self.level - float(self.gradient @ s.flat())


class ErrorBounds:
    """Bounds on a correct solver's rounding and printing errors.

    They grow with the sizes that the run has shown so far. Each is a few times eps
    times such a size, since the solver may order its operations in any way.
    """

    def __init__(self, eps: float, printing: NumberFormat) -> None:
        self.eps, self.printing = eps, printing
        self.scale = 0.0  # of the points and atoms
        self.curvature = 0.0  # the gradient's largest rate of change
        self._size = self._value = self._grad_norm = 0.0
        # The rounding that has accumulated between the solver's x and whatever it
        # updates beside x, such as the weights of its atoms.
        self._drift = 0.0
        self._measured_value = self._measured_gradient = sys.float_info.min

    def record(self, point: Point, atom: Vector | None = None) -> None:
        """Update the largest sizes seen, with a point and perhaps its LMO atom."""
        self._size = max(self._size, norm(point.x))
        atom_size = 0.0 if atom is None else norm(atom.flat())
        self.scale = max(self.scale, self._size, atom_size) or 1.0
        self._value = max(self._value, abs(point.value))
        self._grad_norm = max(self._grad_norm, point.grad_norm)

    def record_curvature(self, curvature: float) -> None:
        """Update the largest rate of change of the gradient seen so far."""
        if self.curvature < curvature < math.inf:
            self.curvature = curvature

    def add_drift(self, growth: float) -> None:
        """Add one step's rounding to the error of x, after scaling it by `growth`."""
        self._drift = math.hypot(growth * self._drift, self.step_rounding)

    @property
    def step_rounding(self) -> float:
        """The distance by which rounding in one update may move x."""
        return ULPS_OF_UPDATE * self.eps * self.scale

    @property
    def _steepest(self) -> float:
        """A bound on the terms of the gradient, which may cancel."""
        return self._grad_norm + self.curvature * self._size

    def of_entries(self, x: np.ndarray) -> np.ndarray:
        """Bound the error that printing and rounding leave in each entry of x."""
        return self.printing.errors(x) + ULPS_OF_UPDATE * self.eps * abs(x)

    def of_point(self, point: Point) -> float:
        """Return a bound on the distance from this point to the solver's own x."""
        return point.error + self._drift + self.step_rounding

    def of_gradient(self, point: Point) -> float:
        """Return a bound on the distance from this gradient to the solver's own."""
        rounding = 2 * ULPS_OF_UPDATE * self.eps * self._steepest
        from_error_in_x = 2 * self.curvature * (point.error + self._drift)
        return max(rounding + from_error_in_x, self._measured_gradient)

    def of_value(self) -> float:
        """Return a bound on the rounding error of f, whose terms may cancel."""
        terms = (
            ULPS_OF_FORMULA * self._value + ULPS_OF_UPDATE * self._size * self._steepest
        )
        return max(self.eps * terms, self._measured_value)

    def of_tie(self, point: Point) -> float:
        """Return how near two values of ⟨∇f, s⟩ must be to tie within rounding."""
        of_x = point.grad_norm * self.of_point(point)
        return 2 * self.scale * self.of_gradient(point) + of_x

    def widen(self, problem: HostProblem, point: Point) -> bool:
        """Measure the noise in f and ∇f near a point; return whether the bounds grew.

        It evaluates both at four random points within the rounding error of x. The
        noise in f is the part of its change that the gradient does not explain.
        """
        x, rng = point.x, np.random.default_rng(0)
        shift = np.minimum(self.of_entries(x), abs(x) / 2)
        f_noise = grad_noise = 0.0
        for sign in rng.choice([-1, 1], (_NOISE_SAMPLES, x.size)):
            near = Point(problem, x + sign * shift, self.printing)
            if near.is_finite:
                mean_slope = (near.gradient + point.gradient) @ (near.x - x) / 2
                f_noise = max(
                    f_noise, MARGIN * abs(near.value - point.value - mean_slope)
                )
                grad_noise = max(grad_noise, 2 * norm(near.gradient - point.gradient))
        has_grown = f_noise > self.of_value() or grad_noise > self.of_gradient(point)
        if has_grown:
            self._measured_value = max(self._measured_value, 2 * f_noise)
            self._measured_gradient = max(self._measured_gradient, 2 * grad_noise)
        return has_grown


class StepData:
    """The solver's step `move` from x_t to x_{t+1}, with its slope and error bounds."""

    def __init__(
        self,
        problem: HostProblem,
        noise: ErrorBounds,
        t: int,
        point: Point,
        after: Point,
        previous_atom: Vector | None,
    ) -> None:
        self.problem, self.noise, self.t = problem, noise, t
        self.point, self.after, self.previous_atom = point, after, previous_atom
        if after.is_finite:
            noise.record(after)
        self.move = after.x - self.point.x
        self.length = norm(self.move)
        self.point_error = noise.of_point(self.point)
        # x_t as the end of a direction, and the start of one toward an atom.
        self.x = Atom(self.point.vector, self.point_error)
        self.origin = Atom(problem.vector(point.origin), self.point_error)
        self.error = self.point_error + after.error + 2 * noise.eps * self.length
        self.is_repeat = self.length <= self.error
        self.shows_direction = self.length > _MIN_LENGTH_OVER_ERROR * self.error
        if self.shows_direction:
            change = norm(after.gradient - self.point.gradient)
            noise.record_curvature(change / self.length if after.is_finite else 0.0)
        self.gradient_error = noise.of_gradient(self.point)
        self.tie_tol = noise.of_tie(point)
        # ⟨−∇f, x_{t+1} − x_t⟩, which is γ g.
        self.descent = -float(self.point.gradient @ self.move)
        self.descent_error = self.point.grad_norm * self.error
        self.descent_error += self.gradient_error * self.length

    def atom_shift(self, push: np.ndarray, size: float | None = None) -> float:
        """Return how far the LMO's atom moves if the gradient errs along `push`.

        The error has the norm `size`, by default the bound on the gradient's error.
        """
        error = (size or self.gradient_error) / norm(push) * push
        direction = self.point.gradient + error
        # Some LMOs accept only nonnegative directions. Flipping the sign of an entry
        # that the error made negative takes it no further from the gradient.
        is_safe = self.problem.can_ask(direction)
        moved = self.problem.lmo(direction if is_safe else abs(direction))
        return norm(moved.flat() - self.point.lmo_atom.flat())

    @cached_property
    def _perturbation(self) -> np.ndarray:
        """A reproducible pseudo-random direction in which to perturb the gradient."""
        return np.sin(np.arange(1, self.move.size + 1) * (self.t + 1.5))

    @cached_property
    def lmo_atom(self) -> Atom:
        """The LMO's atom at x_t, with the error that an inexact gradient gives it."""
        if self.problem.is_polytope:
            return Atom(self.point.lmo_atom)
        shift = self.atom_shift(self._perturbation) + self.noise.step_rounding
        return Atom(self.point.lmo_atom, MARGIN * shift)

    @cached_property
    def unique_lmo_atom(self) -> Atom | None:
        """The LMO's atom with a generous error, or None if another may tie with it.

        On a curved set an atom that is off by ε loses only ε² of the gap, so its
        position is the sharper test.
        """
        pushes = self._perturbation, -self._perturbation, self.move, -self.move
        if self.problem.is_polytope:
            size = MARGIN * self.move.size**0.5 * self.tie_tol / self.noise.scale
            is_tied = any(self.atom_shift(push, size) for push in pushes)
            return None if is_tied else self.lmo_atom
        if self.point.gap < FAR * self.tie_tol:
            return None
        error = MARGIN**2 * max(map(self.atom_shift, pushes)) + self.lmo_atom.error
        error += RTOL_OF_ITERATION * self.noise.scale  # for an LMO that iterates
        is_sharp = CLEAR * error < self.point.gap / self.point.grad_norm
        return Atom(self.point.lmo_atom, error) if is_sharp else None

    @cached_property
    def farthest(self) -> float:
        """An upper bound on ⟨x_{t+1} − x_t, s⟩ over the atoms s."""
        return self.problem.farthest(self.move)
