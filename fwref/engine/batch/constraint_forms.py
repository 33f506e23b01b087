"""Sets so simple that a method can work with their inequalities, row by row."""

from typing import NamedTuple

from fwref.engine.backend import Array


class Budget(NamedTuple):
    """x ≥ 0 and Σ xᵢ = total, or `at_most` that. If `is_signed`, this holds of |x|."""

    total: float
    at_most: bool
    is_signed: bool


class Bounds(NamedTuple):
    """lower ≤ x ≤ upper, for flat arrays of the size of x."""

    lower: Array
    upper: Array


class NormBound(NamedTuple):
    """‖x‖₂ ≤ radius."""

    radius: float


ConstraintForm = Budget | Bounds | NormBound
