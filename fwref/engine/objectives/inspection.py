"""Checks that f is finite, and that a user's gradient belongs to it."""

from math import isfinite

import numpy as np

from fwref.engine.backend import Array, Backend
from fwref.engine.errors import Failure
from fwref.engine.objectives.evaluation import (
    CLEARLY,
    Evaluation,
    Inspector,
    Line,
    Noise,
)
from fwref.engine.vectors import Dense, Vector, inner

# An error below this share of the predicted decrease does no harm.
HARMLESS = 0.01
# This many rates that agree to this share, over steps that shrink 64-fold, are no
# accident.
_RATES, _AGREEMENT = 4, 0.2
# A step below this many units of the last place moves x by little more than rounding.
_SHORTEST_STEP = 100
# After many steps, a dropped atom leaves up to this many ulps of x's largest entry.
_ULPS_OF_DROP = 1000


def refuting_step(
    steps: list[float],
    misfits: Array,
    changes: Array,
    terms: Array,
    rounding: Array,
    backend: Backend,
) -> Array:
    """Return the index of a step that proves the gradient wrong, or else 0.

    `misfits` and f's `changes` have an entry for each step, which may be a row for many
    problems. A wrong gradient's misfits are proportional to the steps. `terms` holds
    Σ |∇f| |x| and Σ |∇f| |d|, and `rounding` is the rounding error of f.
    """
    noise, found = Noise(backend.eps), np.zeros(np.shape(rounding), int)
    # Near underflow, as on separable classes, f and its slope lose their digits.
    underflow = float(np.finfo(backend.dtype_name).smallest_normal) / noise.eps
    rates, has_moved = (np.transpose(misfits) / steps).T, np.not_equal(changes, 0)
    for k in reversed(range(_RATES - 1, len(steps))):
        run, h, error = slice(k + 1 - _RATES, k + 1), steps[k], abs(misfits[k])
        first = rates[run][0]
        is_steady = (abs(rates[run] - first) < _AGREEMENT * abs(first)).all(axis=0)
        # An f that changes too little to leave one float also has steady rates.
        # If it never moves, it may be log(1 + tiny), as a saturated softmax is.
        is_constant = ~has_moved.any(axis=0) & (error > CLEARLY * noise.eps)
        is_steady &= has_moved[run].all(axis=0) | is_constant
        # Rounding x + hd moves f, and so does rounding the terms of f at that point.
        is_clear = error > CLEARLY * rounding + noise.of_values(terms[0] + h * terms[1])
        is_clear &= (error > underflow) & (h > _SHORTEST_STEP * noise.eps)
        found = np.where(is_steady & is_clear, k, found)
    return found


class GradientValidator(Inspector):
    """The checks for a user's f, which may be undefined or have a wrong gradient."""

    # The rounding error of a user's gradient is not probed.
    rounding_probes = 0
    is_known_smooth = False
    _complaint = "the gradient does not belong to f"

    def has_gradient(self, point: Evaluation) -> bool:
        # One entry that is not finite spoils the product, which the gap needs anyway.
        return isfinite(inner(point.gradient(), point.x))

    def snap_to_zero(self, y: Vector, x: Vector) -> Vector:
        # Where a drop step overshoots 0 by rounding, a user's f may not be defined.
        backend, xp = y.space.backend, y.space.backend.xp
        after, before = y.flat(), x.flat()
        is_tiny = abs(after) <= _ULPS_OF_DROP * backend.eps * xp.max(abs(before))
        overshoots = is_tiny & (backend.sign(after) == -backend.sign(before))
        return y.rounded_to(Dense(xp.where(overshoots, 0.0, after)))

    def doubts(self, line: Line, noise: Noise, gamma: float, g: float) -> bool:
        return noise.rules_out(abs(self.misfit(line, gamma)) - HARMLESS * gamma * g)

    def doubts_a_start(self) -> bool:
        return True

    def _check_gradient(
        self,
        line: Line,
        noise: Noise,
        steps: list[float],
        misfits: list[float],
        changes: list[float],
    ) -> None:
        backend, gradient = line.x.space.backend, line.origin.gradient()
        slopes, facing = abs(gradient.flat()), line.x.space.facing
        terms = backend.read(
            *(backend.dot(slopes, abs(facing(v))) for v in (line.x, line.d))
        )
        if k := int(
            refuting_step(steps, misfits, changes, terms, noise.of_value, backend)
        ):
            raise Failure(
                "bad_gradient",
                f"{self._complaint}: it gives a slope of {inner(gradient, line.d):.6g} "
                f"where f has {changes[k] / steps[k]:.6g}; see check_gradient",
            )


class LossValidator(GradientValidator):
    """The checks for a user's loss, which sees the predictions and never x itself."""

    rounding_probes = Inspector.rounding_probes
    _complaint = "loss.derivative does not belong to loss.value"

    def snap_to_zero(self, y: Vector, x: Vector) -> Vector:
        return y
