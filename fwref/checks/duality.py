"""Theorem 3's primal-dual certificate."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fwref.engine.backend import Array, call_user
from fwref.engine.errors import Failure, check_choice, check_count, is_overridden
from fwref.engine.objectives import LeastSquares, Quadratic
from fwref.engine.solve.problem import make_oracle, pose
from fwref.engine.solve.run import Run
from fwref.engine.solve.trace import is_good_step
from fwref.engine.vectors import inner


def primal_dual_gaps(
    fun: Any,
    domain: Any,
    x0: Any = None,
    *,
    jac: Any = None,
    conjugate: Callable[[Array], float] | None = None,
    method: str = "fw",
    max_iter: int = 1000,
    approximate_lmo: Any = None,
    delta: float = 1.0,
) -> np.ndarray:
    """Run a method on a convex f, and return f(x_t) − ψ(u_t) for each t.

    ψ(u) = −f*(u) + min ⟨u, s⟩ over the atoms is the dual objective, and u_t averages
    the gradients of the good steps. Each value bounds f(x_t) − f* from above, and
    Theorem 3 bounds it in turn. The averaging weight is δξ_t, as its proof needs.

    Parameters
    ----------
    fun, domain, x0, jac
        As for `minimize`. The domain's LMO must be exact.
    conjugate : callable, optional
        f*(u). `Quadratic` and `LeastSquares` need none.
    method : {"fw", "away", "pairwise"}, optional
    max_iter : int, optional
        The most steps. The run ends earlier at the default tolerance.
    approximate_lmo : callable, optional
        An LMO of quality `delta`, to take the steps with.
    delta : float, optional

    Returns
    -------
    ndarray
        One value for each iterate, from x_0.

    Examples
    --------
    >>> import fwref
    >>> f = fwref.LeastSquares([[1, 2, 0], [0, 1, 3], [2, 0, 1]], [1, 1, 1])
    >>> gaps = fwref.primal_dual_gaps(f, fwref.L1Ball(1), max_iter=50)
    >>> bool(0 <= gaps[-1] < gaps[0] / 100)
    True
    """
    check_choice("method", method, ["fw", "away", "pairwise"])
    max_iter = check_count("max_iter", max_iter, 0)
    is_affine = isinstance(fun, Quadratic | LeastSquares)
    if conjugate is None and (not is_affine or is_overridden(fun, "gradient")):
        raise ValueError("conjugate is needed, unless fun is Quadratic or LeastSquares")
    problem = pose(fun, approximate_lmo or domain, x0, jac, method, delta=delta)
    run, f, space = Run(problem, x0), problem.f, problem.space
    gaps, good_steps = [], 0
    with space.backend.active():
        exact = make_oracle(domain, space, "x")
        u, mean_x = f.here.gradient(), f.here.x
        while True:
            if conjugate is None:
                # The gradient is affine, so u is the gradient at the mean of the x's,
                # where the Fenchel-Young inequality is an equality.
                dual = f.at(space.afresh(mean_x)).value - inner(u, mean_x)
            else:
                dual = -float(call_user(conjugate, space.export(u)))
            gaps.append(f.here.value - dual - inner(u, exact.solve(u).atom))
            x, gradient = f.here.x, f.here.gradient()
            try:
                taken = run.advance() if run.t < max_iter else None
            except Failure as failure:
                if failure.status != "stalled":
                    raise
                taken = None
            if taken is None:
                return np.array(gaps)
            if is_good_step(taken.step.gamma, taken.step.gamma_max):
                weight = 2 * delta / (delta * good_steps + 2)
                u = space.afresh(u + weight * (gradient - u))
                mean_x = space.afresh(mean_x + weight * (x - mean_x))
                good_steps += 1
