"""Checks that f is finite, and that a user's gradient belongs to it."""

from math import isfinite

from fwref.engine.errors import Failure
from fwref.engine.objectives.evaluation import Evaluation
from fwref.engine.objectives.line import Line
from fwref.engine.objectives.noise import Noise
from fwref.engine.vectors import Dense, Vector, inner


class Inspector:
    """The checks for built-in objectives, which are finite and have right gradients."""

    # How often to move the last bits of x, to measure the gradient's rounding.
    rounding_probes = 3

    def has_gradient(self, point: Evaluation) -> bool:
        """Return whether the gradient is finite, at a point where f is finite."""
        return True

    def snap_to_zero(self, y: Vector, x: Vector) -> Vector:
        """Return y, the end of a drop step from x, with no entry rounded past 0."""
        return y

    def misfit(self, line: Line, h: float) -> float:
        """Return how far f(x + hd) − f(x) is outside the range that the slopes allow.

        The range is h times the slopes at the two ends. So the result is 0, but for
        rounding, wherever f is convex or concave and the gradient is right.
        """
        end = line.trial(line.point(h))
        if end is None or not (isfinite(end.value) and self.has_gradient(end)):
            return 0.0
        start = inner(line.origin.gradient(), line.d)
        low, high = sorted((start, start + line.slope_change(h)))
        change = end.value - line.origin.value
        return change - min(max(change, h * low), h * high)

    def doubts(self, line: Line, noise: Noise, gamma: float, g: float) -> bool:
        """Return whether f's change over the step γ contradicts its slopes."""
        return False

    def doubts_a_start(self) -> bool:
        """Return whether to test the gradient when x0 already looks optimal."""
        return False

    def examine(self, line: Line, noise: Noise, gamma: float) -> float:
        """Test the gradient against f on the line, and return the noise seen in f.

        `gamma` is the step that was taken. A wrong gradient raises `Failure`. Over ever
        shorter steps, its `misfit` shrinks in proportion, that of a non-convex f
        faster, and that of rounding not at all.
        """
        # Steps shrink fourfold, to well below both rounding and the step taken.
        eps, steps = noise.eps, [min(line.gamma_max, 1.0)]
        while steps[-1] > max(min(eps, gamma / 64), eps**2):
            steps.append(steps[-1] / 4)
        misfits, changes = [], []
        for h in steps:
            misfits.append(self.misfit(line, h))
            end = line.trial(line.point(h))
            assert end is not None
            changes.append(end.value - line.origin.value)
        self._check_gradient(line, noise, steps, misfits, changes)
        pairs = zip(steps, misfits, strict=True)
        # Curvature cannot explain a misfit over steps as short as this.
        short = max(eps ** (1 / 3), 1024 * gamma)
        return max((abs(error) for h, error in pairs if h <= short), default=0.0)

    def _check_gradient(
        self,
        line: Line,
        noise: Noise,
        steps: list[float],
        misfits: list[float],
        changes: list[float],
    ) -> None:
        """Raise `Failure` if the misfits are proportional to the steps.

        `changes` holds the change of f over each step. Built-in gradients always pass.
        """
        return


class GradientValidator(Inspector):
    """The checks for a user's f, which may be undefined or have a wrong gradient."""

    # The rounding error of a user's gradient is not probed.
    rounding_probes = 0
    _complaint = "the gradient does not belong to f"

    def has_gradient(self, point: Evaluation) -> bool:
        # One entry that is not finite spoils the product, which the gap needs anyway.
        return isfinite(inner(point.gradient(), point.x))

    def snap_to_zero(self, y: Vector, x: Vector) -> Vector:
        # Where a drop step overshoots 0 by rounding, a user's f may not be defined.
        backend, xp = y.space.backend, y.space.backend.xp
        after, before = y.flat(), x.flat()
        is_tiny = abs(after) <= 1000 * backend.eps * xp.max(abs(before))
        overshoots = is_tiny & (backend.sign(after) == -backend.sign(before))
        return y.rounded_to(Dense(xp.where(overshoots, 0.0, after)))

    def doubts(self, line: Line, noise: Noise, gamma: float, g: float) -> bool:
        # An error below 1% of the predicted decrease does no harm.
        return noise.rules_out(abs(self.misfit(line, gamma)) - 0.01 * gamma * g)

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
        # Near underflow, as on separable classes, f and its slope lose their digits.
        backend = line.x.space.backend
        underflow = float(backend.xp.finfo(backend.dtype).smallest_normal) / noise.eps
        # Rounding x + hd moves f, and so does rounding the terms of f at that point.
        slopes = abs(line.origin.gradient().flat())
        at_x, along_d = backend.read(
            *(
                backend.dot(slopes, abs(line.x.space.facing(v)))
                for v in (line.x, line.d)
            )
        )
        # Four rates within 20%, over steps that shrink 64-fold, are no accident.
        for k in range(len(steps) - 3):
            rates = [misfits[i] / steps[i] for i in range(k, k + 4)]
            is_steady = all(abs(r - rates[0]) < 0.2 * abs(rates[0]) for r in rates)
            # An f that changes too little to leave one float also has steady rates.
            is_moving = all(changes[k : k + 4]) or not any(changes)
            h, error = steps[k + 3], abs(misfits[k + 3])
            if (
                is_steady
                and is_moving
                and noise.rules_out(error - noise.of_values(at_x + h * along_d))
                and error > underflow
                and h > 100 * noise.eps
            ):
                raise Failure(
                    "bad_gradient",
                    f"{self._complaint}: it gives a slope of "
                    f"{inner(line.origin.gradient(), line.d):.6g} where f has "
                    f"{changes[k + 3] / h:.6g}; see check_gradient",
                )


class LossValidator(GradientValidator):
    """The checks for a user's loss, which sees the predictions and never x itself."""

    rounding_probes = Inspector.rounding_probes
    _complaint = "loss.derivative does not belong to loss.value"

    def snap_to_zero(self, y: Vector, x: Vector) -> Vector:
        return y
