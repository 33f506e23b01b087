"""Check a user's gradient, without a run."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fwref.checks.report import Finding, Report
from fwref.checks.tolerances import CLEAR, MARGIN
from fwref.engine.backend import Array, adopt, backend_of, call_user
from fwref.engine.errors import Failure
from fwref.engine.objectives import Function
from fwref.engine.objectives.user import dense_view
from fwref.engine.solve.problem import as_model
from fwref.engine.vectors import Vector, inner
from fwref.engine.vectors.low_rank import LowRank

# One random direction shows almost any wrong gradient, but f may be too rough along it.
_DIRECTIONS = 3
# Each step of a finite difference is a quarter of the last, down to 4e-12 of the first.
_SHRINKING = 0.25 ** np.arange(1, 20)
# A slope's error takes three differences to estimate, and the noise in f a few more.
_FEWEST_DIFFERENCES, _NOISY_DIFFERENCES = 3, 4
# An estimate that is coarser than this share of the largest possible slope confirms
# nothing.
_COARSEST = 0.05


class _Slope(NamedTuple):
    """A directional derivative by the gradient, and by a finite difference ± error."""

    claimed: float
    measured: float
    error: float

    @property
    def is_wrong(self) -> bool:
        return abs(self.claimed - self.measured) > self.error


def check_gradient(fun: Any, x: Array, jac: Any = None) -> Report:
    """Compare a gradient with central differences of f, in seeded random directions.

    Parameters
    ----------
    fun : callable or objective
    x : array_like
        A point around which f is finite.
    jac : callable or True, optional
        As for `minimize`. It may be left out if `fun` returns ``(f, gradient)``.

    Returns
    -------
    Report
        A finding names a wrong entry of the gradient, if one entry shows the fault.

    Examples
    --------
    >>> import numpy as np, fwref
    >>> fwref.check_gradient(lambda x: (x @ x, 2 * x), [1.0, 2.0]).passed
    True
    >>> fwref.check_gradient(lambda x: (x @ x, x), [1.0, 2.0]).passed
    False
    """
    if jac is None and not hasattr(fun, "gradient"):
        backend = backend_of(x, name="x")
        with backend.active():
            sample = call_user(fun, backend.copy(adopt(x, "x", backend, "x")))
        jac = isinstance(sample, tuple) or None
    model = as_model(fun, jac, x)
    with model.backend.active():
        f = Function(dense_view(model))
        space = f.model.space()
        x = x.to_dense() if isinstance(x, LowRank) else x
        point = f.model.vector(x, "x", space)
        try:
            f.set_iterate(f.finite_at(point))
        except Failure as failure:
            raise ValueError(f"at x, {failure}") from None

        def slope(d: np.ndarray) -> _Slope:
            return _measure_slope(f, point, space.vector(space.backend.from_host(d)))

        report, rng = Report(), np.random.default_rng(0)
        for _ in range(_DIRECTIONS):
            d = rng.standard_normal(space.shape)
            found = slope(d)
            if found.is_wrong:
                return Report([_locate_wrong_entry(slope, d, found)], ["gradient"])
            if found.error < np.inf:
                report.checked = ["gradient"]
    if not report.checked:
        report.skipped["gradient"] = "f is too rough, or not finite, around x"
    return report


def _measure_slope(f: Function, x: Vector, d: Vector) -> _Slope:
    """Return the slope of f along d, by the gradient and by a central difference."""
    size = (x.norm2() / d.norm2()) ** 0.5
    found = _best_difference(f, x, d, size or 1.0)
    if size or found.error < np.inf or not (f(x) and found.claimed):
        return found
    # x = 0 suggests no step length, so try the one at which the tangent changes by |f|.
    return _best_difference(f, x, d, abs(f(x) / found.claimed))


def _best_difference(f: Function, x: Vector, d: Vector, length: float) -> _Slope:
    """Return the slope of f along d, with its most accurate central difference.

    The steps tried are `length` / 4, `length` / 16, and so on. The result's `error` is
    infinite if no difference is accurate enough to confirm or refute the gradient.
    """
    eps, gradient = x.space.backend.eps, f.gradient(x)
    claimed, scale = inner(gradient, d), (gradient.norm2() * d.norm2()) ** 0.5
    steps, slopes = list[float](), list[float]()
    for h in length * _SHRINKING:
        ahead, behind = f(x + h * d), f(x + -h * d)
        # Stop when rounding swallows the step. That comes early if f is computed less
        # precisely than its dtype suggests.
        if h < CLEAR * eps * length or (ahead == behind == f(x) and any(slopes)):
            break
        if np.isfinite(ahead - behind):
            steps.append(h)
            slopes.append((ahead - behind) / (2 * h))
    if len(steps) < _FEWEST_DIFFERENCES:
        return _Slope(claimed, np.nan, np.inf)
    # Over the four shortest steps, what still changes is the noise in f.
    changes, h = abs(np.diff(slopes)), np.array(steps)
    noise = max(
        (changes * h[1:])[-_NOISY_DIFFERENCES:].max(),
        eps * (abs(f(x)) + scale * length),
    )
    # The last two changes estimate a slope's truncation error, and noise / h its
    # rounding error. The margins guard against blaming a right gradient.
    errors = MARGIN * changes[1:] + changes[:-1] + 2 * MARGIN * noise / h[2:]
    best = _Slope(claimed, slopes[2 + errors.argmin()], float(errors.min()))
    is_precise = best.error <= max(_COARSEST * scale, eps**0.5 * (scale == 0))
    return best if is_precise or best.is_wrong else best._replace(error=np.inf)


def _locate_wrong_entry(
    slope: Callable[[np.ndarray], _Slope], d: np.ndarray, found: _Slope
) -> Finding:
    """Find a wrong entry of the gradient by bisection, and return the finding.

    `slope` measures the directional derivative along an array, and `found` is its wrong
    result along `d`. That result is reported if no single entry shows the fault.
    """
    low, high, what = 0, d.size, "the slope in a random direction"
    positions = np.arange(d.size).reshape(d.shape)
    while high - low > 1:
        middle = (low + high) // 2
        in_low_half = slope(d * ((low <= positions) & (positions < middle))).is_wrong
        low, high = (low, middle) if in_low_half else (middle, high)
    if (entry := slope(1.0 * (positions == low))).is_wrong:
        found = entry
        what = f"gradient{[int(i) for i in np.unravel_index(low, d.shape)]}"
    claim = f"{what} = its finite difference, within {found.error:.1g}"
    return Finding("gradient", "Algorithm 1, line 4", None, claim, *found[:2])
