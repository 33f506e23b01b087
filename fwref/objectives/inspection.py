"""How far an objective is taken at its word."""

from math import isfinite

from fwref.errors import Failure
from fwref.objectives.evaluation import Evaluation
from fwref.objectives.line import Line
from fwref.objectives.noise import Noise
from fwref.vectors import Dense, Vector, inner


class Inspector:
    """For our own objectives, which are finite everywhere and have right gradients."""

    # How often to move the last bits of x, to measure the gradient's rounding.
    rounding_probes = 3

    def has_gradient(self, point: Evaluation) -> bool:
        """Whether the gradient is finite, at a point where f is."""
        return True

    def land(self, y: Vector, x: Vector) -> Vector:
        """The point to evaluate for y, the end of a drop step from x."""
        return y

    def misfit(self, line: Line, h: float) -> float:
        """How far f's change over the step h d lies outside what its end slopes allow.

        It is 0 wherever f is convex or concave, but for rounding.
        """
        end = line.trial(line.point(h))
        if end is None or not (isfinite(end.value) and self.has_gradient(end)):
            return 0.0
        start = inner(line.origin.gradient(), line.d)
        low, high = sorted((start, start + line.slope_change(h)))
        change = end.value - line.origin.value
        return change - min(max(change, h * low), h * high)

    def doubts(self, line: Line, noise: Noise, gamma: float, g: float) -> bool:
        """Whether the step just taken calls for `examine`."""
        return False

    def doubts_a_start(self) -> bool:
        """Whether an x0 that looks optimal calls for it."""
        return False

    def examine(self, line: Line, noise: Noise, taken: float) -> float:
        """Raise if the gradient is not that of f on the line, or return the noise in f.

        Over ever shorter steps, the misfit of a wrong gradient shrinks in proportion,
        that of a non-convex f faster, and that of rounding not at all.
        """
        eps, steps = noise.eps, [min(line.gamma_max, 1.0)]
        while steps[-1] > max(min(eps, taken / 64), eps**2):
            steps.append(steps[-1] / 4)
        errors, changes = [], []
        for h in steps:
            errors.append(self.misfit(line, h))
            end = line.trial(line.point(h))
            assert end is not None
            changes.append(end.value - line.origin.value)
        self._judge(line, noise, steps, errors, changes)
        pairs = zip(steps, errors, strict=True)
        short = max(eps ** (1 / 3), 1024 * taken)
        return max((abs(error) for h, error in pairs if h <= short), default=0.0)

    def _judge(
        self,
        line: Line,
        noise: Noise,
        steps: list[float],
        errors: list[float],
        changes: list[float],
    ) -> None:
        pass


class Sceptic(Inspector):
    """For a user's code, which may be undefined in places, or wrong."""

    # A user's gradient is taken at its word about its rounding.
    rounding_probes = 0
    _suspect = "the gradient does not belong to f"

    def has_gradient(self, point: Evaluation) -> bool:
        # One entry that is not finite spoils the product, which the gap needs anyway.
        return isfinite(inner(point.gradient(), point.x))

    def land(self, y: Vector, x: Vector) -> Vector:
        # Where a drop step overshoots 0 by rounding, a user's f may not be defined.
        backend, xp = y.space.backend, y.space.backend.xp
        after, before = y.flat(), x.flat()
        is_tiny = abs(after) <= 1000 * backend.eps * xp.max(abs(before))
        overshoots = is_tiny & (xp.sign(after) == -xp.sign(before))
        return y.rounded_to(Dense(xp.where(overshoots, 0.0, after)))

    def doubts(self, line: Line, noise: Noise, gamma: float, g: float) -> bool:
        return noise.rules_out(abs(self.misfit(line, gamma)) - 0.01 * gamma * g)

    def doubts_a_start(self) -> bool:
        return True

    def _judge(
        self,
        line: Line,
        noise: Noise,
        steps: list[float],
        errors: list[float],
        changes: list[float],
    ) -> None:
        # Near underflow, as on separable classes, f and its slope lose their digits.
        backend = line.x.space.backend
        least = float(backend.xp.finfo(backend.dtype).smallest_normal) / noise.eps
        for k in range(len(steps) - 3):
            rates = [errors[i] / steps[i] for i in range(k, k + 4)]
            is_steady = all(abs(r - rates[0]) < 0.2 * abs(rates[0]) for r in rates)
            # An f that is stuck on one float misfits steadily too.
            is_moving = all(changes[k : k + 4]) or not any(changes)
            h, error = steps[k + 3], abs(errors[k + 3])
            if (
                is_steady
                and is_moving
                and noise.rules_out(error)
                and error > least
                and h > 100 * noise.eps
            ):
                raise Failure(
                    "bad_gradient",
                    f"{self._suspect}: it gives a slope of "
                    f"{inner(line.origin.gradient(), line.d):.6g} where f has "
                    f"{changes[k + 3] / h:.6g}; see check_gradient",
                )


class LossSceptic(Sceptic):
    """For a user's loss, which sees the image and not x."""

    rounding_probes = Inspector.rounding_probes
    _suspect = "loss.derivative does not belong to loss.value"

    def land(self, y: Vector, x: Vector) -> Vector:
        return y
