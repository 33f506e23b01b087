"""The arguments of a polytope, checked and held sparse."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fwref.engine.backend import Array, ArrayLike
from fwref.engine.backend.arrays import is_sparse, to_numpy
from fwref.engine.backend.scipy_sparse import from_entries, stack_rows
from fwref.engine.domains.arguments import checked_copies


@dataclass(frozen=True)
class Constraints:
    """A x ≤ b, or = b in the last rows, and lower ≤ x ≤ upper. All are float64."""

    A: Array
    b: np.ndarray
    is_equality: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    eps: float  # the machine epsilon of the numbers as the user gave them

    @cached_property
    def magnitudes(self) -> Array:
        """The absolute values of A."""
        return abs(self.A)

    @cached_property
    def origin(self) -> np.ndarray:
        """The point within the bounds that is nearest to 0."""
        return np.clip(0.0, self.lower, self.upper)

    @cached_property
    def shifted(self) -> "Constraints":
        """The same constraints on x − origin, where a narrow range keeps its digits."""
        origin = self.origin
        b = self.b - self.A @ origin
        b[abs(b) <= 1e-15 * (self.magnitudes @ abs(origin))] = 0  # only rounding
        return replace(self, b=b, lower=self.lower - origin, upper=self.upper - origin)

    def excess(self, x: np.ndarray) -> np.ndarray:
        """By how much x violates each row; negative where an inequality has room."""
        residual = self.A @ x - self.b
        return np.where(self.is_equality, abs(residual), residual)

    def row_name(self, i: int) -> str:
        """Name row i as the user knows it, for an error message."""
        first = int((~self.is_equality).sum())
        return f"row {i} of A_ub" if i < first else f"row {i - first} of A_eq"


def read_constraints(
    A_ub: ArrayLike,
    b_ub: ArrayLike,
    A_eq: ArrayLike,
    b_eq: ArrayLike,
    bounds: ArrayLike,
) -> Constraints:
    """Check the arguments of `Polytope`, in every form that ``linprog`` takes."""
    A_ub, b_ub, A_eq, b_eq = map(to_numpy, (A_ub, b_ub, A_eq, b_eq))
    pairs = {"ub": _read_A_b(A_ub, b_ub, "ub"), "eq": _read_A_b(A_eq, b_eq, "eq")}
    given = {kind: pair for kind, pair in pairs.items() if pair is not None}
    limits = _read_bounds(bounds)
    sizes = {A.shape[1] for A, _ in given.values()}
    if limits.ndim == 2 and (len(limits) > 1 or not sizes):
        sizes.add(len(limits))
    if len(sizes) != 1 or 0 in sizes:
        raise ValueError(
            "A_ub, A_eq and bounds must agree on the number of variables, and one "
            f"of them must tell it; got {sorted(sizes)}"
        )
    p = sizes.pop()
    lower, upper = np.broadcast_to(limits, (p, 2)).T.astype(np.float64)
    if (is_wrong := (lower > upper) | (lower == np.inf) | (upper == -np.inf)).any():
        j = is_wrong.argmax()
        raise ValueError(
            f"the polytope is empty: x[{j}] lies in ({lower[j]:g}, {upper[j]:g})"
        )
    matrices = [
        from_entries([], [], np.zeros(0), (0, p)),
        *(A for A, _ in given.values()),
    ]
    A = stack_rows(matrices).astype(np.float64)
    A.sum_duplicates()
    A.eliminate_zeros()
    b = np.concatenate([np.zeros(0), *(b for _, b in given.values())])
    first_equality = len(given["ub"][1]) if "ub" in given else 0
    numbers = [limits, *(part for A, b in given.values() for part in (A.data, b))]
    return Constraints(
        A, b, np.arange(b.size) >= first_equality, lower, upper, data_eps(numbers)
    )


def _read_A_b(A: ArrayLike, b: ArrayLike, kind: str) -> tuple[Array, np.ndarray] | None:
    """Check A_ub and b_ub, or A_eq and b_eq. Return A as a CSR matrix, and b."""
    if _is_absent(A) and _is_absent(b):
        return None
    if A is None or b is None:
        raise ValueError(f"A_{kind} and b_{kind} must be given together")
    b = checked_copies(b, f"b_{kind}")[0]
    b = b.reshape(-1) if b.squeeze().ndim <= 1 else b
    if is_sparse(A):
        A = A.tocsr()
        checked_copies(A.data, f"A_{kind}")
    else:
        A = checked_copies(A, f"A_{kind}")[0]
    if A.ndim != 2 or b.shape != A.shape[:1]:
        raise ValueError(
            f"A_{kind} must be a matrix with a row for each entry of b_{kind}, got "
            f"shapes {A.shape} and {b.shape}"
        )
    return stack_rows([A]), b


def _is_absent(value: ArrayLike) -> bool:
    return value is None or (isinstance(value, list | tuple) and not value)


def _read_bounds(bounds: ArrayLike) -> np.ndarray:
    """Return `bounds` as a pair or an array of pairs, with infinities for None."""
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        bounds = np.column_stack(np.broadcast_arrays(*to_numpy([bounds.lb, bounds.ub])))
    try:
        limits = np.array((0, None) if bounds is None else to_numpy(bounds), np.float64)
    except (TypeError, ValueError):
        limits = np.zeros(1)
    if not limits.size:
        limits = np.array([0, np.inf])
    limits = limits.ravel() if limits.shape == (2, 1) else limits
    if limits.shape[-1:] != (2,) or limits.ndim > 2:
        raise ValueError(
            "bounds must be a pair (lower, upper), or one for each variable"
        )
    return np.where(np.isnan(limits), [-np.inf, np.inf], limits)


def data_eps(arrays: list[np.ndarray]) -> float:
    """Return the machine epsilon of the coarsest dtype that these numbers came from."""
    is_coarse = any(map(_was_float32, arrays))
    return float(np.finfo(np.float32 if is_coarse else np.float64).eps)


def _was_float32(values: np.ndarray) -> bool:
    """Return whether these numbers seem to carry the rounding of float32.

    A float32 array does, unless it holds only integers up to 2²⁴. A float64 array does
    if some non-integer in it needs more than 16 bits of mantissa but at most 24.
    """
    if values.dtype == np.float32:
        return bool((values != values.round()).any() or (abs(values) > 2**24).any())
    values = values[np.isfinite(values)]
    mantissas = np.frexp(values[values != values.round()])[0] * 2**24
    return bool(((mantissas == mantissas.round()) & (mantissas % 2**8 != 0)).any())
