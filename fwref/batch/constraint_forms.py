"""Sets so simple that a method can work with their inequalities, row by row."""

from typing import NamedTuple

from fwref.backend import Array, Backend
from fwref.domains.box import is_in_box


class Budget(NamedTuple):
    """x ≥ 0 and Σ xᵢ = total, or `at_most` that. If `is_signed`, this holds of |x|."""

    total: float
    at_most: bool
    is_signed: bool

    def holds(self, x: Array, rtol: float, backend: Backend) -> Array:
        """Return for each row of x whether it meets the constraint, up to `rtol`."""
        sizes, margin = abs(x) if self.is_signed else x, rtol * self.total
        excess = backend.row_sum(sizes) - self.total
        is_within = (excess if self.at_most else abs(excess)) <= margin
        return is_within & (backend.row_max(-sizes) <= margin)


class Bounds(NamedTuple):
    """lower ≤ x ≤ upper, for flat arrays of the size of x."""

    lower: Array
    upper: Array

    def holds(self, x: Array, rtol: float, backend: Backend) -> Array:
        return is_in_box(x, self.lower, self.upper, rtol, backend)


class NormBound(NamedTuple):
    """‖x‖₂ ≤ radius."""

    radius: float

    def holds(self, x: Array, rtol: float, backend: Backend) -> Array:
        return backend.row_sum((x / self.radius) ** 2) <= (1 + rtol) ** 2


ConstraintForm = Budget | Bounds | NormBound
