"""What counts as rounding, in one run."""

from fwref.algorithms.function import ULPS_OF_VALUE
from fwref.engine.backend import Array

# The rounding error of an inner product in units of ε. Its terms' errors mostly cancel.
_ULPS_OF_SUM = 4


class Noise:
    """Estimates of the rounding errors in f, a slope and the gap, during one run."""

    def __init__(self, eps: float) -> None:
        self.eps = eps
        # How far apart two values of f must be for their order to be trusted.
        self.of_value = 0.0

    def record_value(self, value: float) -> None:
        """Raise the estimate of f's rounding error to suit this value of f."""
        rounding = ULPS_OF_VALUE * self.eps * abs(value)
        if rounding > self.of_value:
            self.of_value = rounding

    def of_values(self, values: Array) -> Array:
        """Return the rounding error of each of these values of f, from its size."""
        return ULPS_OF_VALUE * self.eps * abs(values)

    def record_slope(self, g: float) -> None:
        """Estimate f's rounding error from the slope g, if f has only been 0 so far."""
        if not self.of_value:
            self.of_value = g * self.eps**2

    def record_jump(self, jump: float) -> None:
        """Raise the estimate of f's rounding error, given a jump of f at a fixed x.

        One sample may be far below the worst case, so it is taken with a margin.
        """
        self.of_value = max(self.of_value, 4 * jump)

    def record_misfit(self, misfit: float) -> None:
        """Raise the estimate of f's rounding error so that it explains this misfit.

        A misfit is how far f strayed from its slopes over a very short step. The new
        estimate is twice the smallest that `explains` would accept.
        """
        self.of_value = max(self.of_value, 8 * misfit)

    def explains(self, misfit: float) -> bool:
        """Return whether rounding easily explains f straying so far from its slopes."""
        return 4 * misfit <= self.of_value

    def rules_out(self, misfit: float) -> bool:
        """Return whether a discrepancy in f is far too large to be rounding."""
        return misfit > 4 * self.of_value

    def of_gap(self, size: Array) -> Array:
        """Return the rounding error of an inner product with Σ |terms| = `size`."""
        return _ULPS_OF_SUM * self.eps * size

    def of_slope(self, size: Array) -> Array:
        """Return how far an inner product with Σ |terms| = `size` may be off at most.

        The bound is generous, since a larger error is blamed on the LMO.
        """
        return self.eps**0.5 * size
