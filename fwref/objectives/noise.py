"""What counts as rounding, in one run."""

from fwref.backend import Array

_ULPS_OF_VALUE, _ULPS_OF_SUM = 32, 4


class Noise:
    """The rounding of f, of a slope and of the gap. That of f only ever grows."""

    def __init__(self, eps: float) -> None:
        self.eps = eps
        # How far apart two values of f must be for their order to be trusted.
        self.of_value = 0.0

    def see_value(self, value: float) -> None:
        """Take in f at an iterate."""
        rounding = _ULPS_OF_VALUE * self.eps * abs(value)
        if rounding > self.of_value:
            self.of_value = rounding

    def of_values(self, values: Array) -> Array:
        """The rounding of each of these values of f, from its size alone."""
        return _ULPS_OF_VALUE * self.eps * abs(values)

    def see_slope(self, g: float) -> None:
        """Take the scale from g, for as long as f has been exactly 0."""
        if not self.of_value:
            self.of_value = g * self.eps**2

    def see_jump(self, jump: float) -> None:
        """Take in a change of f between two points that differ in rounding alone."""
        self.of_value = max(self.of_value, 4 * jump)

    def see_misfit(self, misfit: float) -> None:
        """Take in how far f strayed from its slopes, over steps too short to bend."""
        self.of_value = max(self.of_value, 8 * misfit)

    def explains(self, misfit: float) -> bool:
        """Whether such a misfit is well within the known rounding."""
        return 4 * misfit <= self.of_value

    def rules_out(self, misfit: float) -> bool:
        """Whether it is well beyond."""
        return misfit > 4 * self.of_value

    def of_gap(self, size: Array) -> Array:
        """The rounding of a sum of products, whose sizes add up to `size`."""
        return _ULPS_OF_SUM * self.eps * size

    def of_slope(self, size: Array) -> Array:
        """The most that such a sum may err, before an oracle is blamed for it."""
        return self.eps**0.5 * size
