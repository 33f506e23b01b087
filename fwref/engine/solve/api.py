"""`minimize` and `iterate`."""

import copy
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from math import inf, nan
from typing import Any

from fwref.engine.backend import ArrayLike
from fwref.engine.deadline import until
from fwref.engine.domains.capabilities import CoordinateSupport, Decomposable
from fwref.engine.errors import Failure, check_count, check_number
from fwref.engine.objectives.smoothness import NotSmooth
from fwref.engine.solve.certificate import as_certificate
from fwref.engine.solve.observers import ProgressBar, Recorder
from fwref.engine.solve.problem import pose
from fwref.engine.solve.result import Decomposition, Interrupted, Result, State
from fwref.engine.solve.run import Run
from fwref.engine.solve.stopping import Finding
from fwref.engine.vectors import Dense, Space, Vector
from fwref.engine.vectors.sparse_atoms import as_only_atom

DEFAULT_MAX_ITER = 100_000
# These statuses cast no doubt on f or the LMO, so a gap within `tol` still succeeds.
_HARMLESS = ("max_iter", "max_time", "stopped", "interrupted", "stalled")
_GAP_IS_MEANINGLESS = ("bad_gradient", "bad_lmo")


def minimize(
    fun: Any,
    domain: Any,
    x0: ArrayLike | Result = None,
    *,
    jac: Any = None,
    hessp: Callable[[Any, Any], Any] | None = None,
    method: Any = "auto",
    step: Any = "backtracking",
    tol: float | None = None,
    delta: float = 1.0,
    max_iter: int | None = None,
    max_time: float | None = None,
    callback: Callable[[State], Any] | None = None,
    trace: bool = False,
    progress: bool = False,
) -> Result:
    """Minimize a smooth function over a convex set, by a Frank-Wolfe method.

    "The paper" below is Pedregosa, Négiar, Askari and Jaggi, *Linearly Convergent
    Frank-Wolfe with Backtracking Line-Search*, AISTATS 2020. The LMO is the set's
    linear minimization oracle, and the gap is the Frank-Wolfe gap.

    Parameters
    ----------
    fun : objective or callable
        A built-in objective such as `Logistic`, or ``fun(x) -> float``.
    domain : domain or callable
        A feasible set such as `L1Ball`, or ``lmo(gradient) -> atom``, which
        minimizes ⟨gradient, atom⟩.
    x0 : array_like or Result, optional
        A feasible point. By default, the atom that the LMO gives for ∇f(0), and 0
        for ``"mp"``. It is needed if neither `fun` nor `domain` knows the shape of x.
        An earlier `Result` brings its active set along.
    jac : callable or True, optional
        For a callable `fun`: its gradient, or True if it returns ``(f, gradient)``.
        By default, PyTorch and JAX arrays use their library's autodiff.
    hessp : callable, optional
        ``hessp(x, v)``, the Hessian of `fun` at x times v, as in SciPy. Newton steps
        then use it in place of differences of the gradient. Only ``"corrective"`` and
        ``"projected"``, which ``"auto"`` may choose, take Newton steps.
    method : str, Method, Stochastic or Generic, optional
        ``"fw"``, ``"away"``, ``"pairwise"`` and ``"mp"`` are the paper's Algorithms
        3 to 6. ``"mp"`` minimizes over the span of the atoms. ``"auto"`` takes the
        fastest of ``"corrective"``, ``"projected"`` and ``"factored"`` that applies;
        the certificate is the same. ``"blended"``, ``"lazy"``, ``"dicg"``, ``"block"``
        and ``"stochastic"`` are later variants. `Method` and `Generic` run your own
        algorithm.
    step : str or callable, optional
        ``"backtracking"``, ``"fixed"``, ``"open_loop"``, ``"exact"``, ``"dunn"`` or
        ``"beck"``; or a rule such as `Backtracking`, which is any callable
        ``(f, d, x, g, L, gamma_max) -> (gamma, L)``.
    tol : float, optional
        The paper's ε: the absolute gap to reach. The default is 1e-8 (1e-4 in float32).
        It is tightened by powers of ten if f varies by 0.1 or less across the set, and
        loosened only if the dtype's rounding keeps the gap above it.
    delta : float, optional
        The paper's δ in (0, 1]: the share of the gap that the LMO is sure to find.
    max_iter : int, optional
        The limit on steps. With neither this nor `max_time`, 100,000.
    max_time : float, optional
        The limit in seconds. A run passes it by a few calls of f or the LMO, and
        then computes its gap.
    callback : callable, optional
        Called with the `State` of x_0, x_1, and so on. It ends the run by raising
        StopIteration.
    trace : bool, optional
        Whether to record a `Trace`.
    progress : bool, optional
        Whether to show a progress bar on standard error. It needs the ``cli`` extra.

    Returns
    -------
    Result
        A run that fails returns its last good iterate, and says why in `status`.

    Raises
    ------
    Interrupted
        On Ctrl-C. It is a KeyboardInterrupt that holds the result so far.

    Examples
    --------
    Project a point onto the simplex.

    >>> import numpy as np, fwref
    >>> c = np.array([0.9, 0.5, -1.0])
    >>> def fun(x):
    ...     return (x - c) @ (x - c) / 2, x - c
    >>> result = fwref.minimize(fun, fwref.Simplex(), [0, 0, 1], jac=True)
    >>> result.x.round(6), result.success
    (array([0.7, 0.3, 0. ]), True)
    """
    started = time.perf_counter()
    max_steps, max_seconds = check_limits(max_iter, max_time)
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be callable, got {callback!r:.60}")
    deadline = started + max_seconds
    # Even an infinite deadline is set, for a run inside another run's f or LMO.
    in_time = partial(until, deadline)

    with in_time():
        run = Run(pose(fun, domain, x0, jac, method, step, tol, delta, hessp), x0)
    recorder = Recorder(run, started) if trace else None
    bar = (
        ProgressBar(run, None if max_iter is None else int(max_steps))
        if progress
        else None
    )
    observers = [observer for observer in (recorder, bar) if observer is not None]
    ending, backend = None, run.problem.space.backend
    try:
        with in_time(), ExitStack() as backend_settings:
            backend_settings.enter_context(backend.active())
            while True:
                if callback is not None:
                    state = run.state()
                    backend_settings.close()  # the callback runs with the user's own
                    _call_back(callback, state)
                    backend_settings.enter_context(backend.active())
                if run.t == max_steps:
                    raise Failure("max_iter", f"reached max_iter = {max_steps}")
                if deadline < inf and time.perf_counter() >= deadline:
                    raise Failure("max_time", f"reached max_time = {max_seconds:g} s")
                taken = run.advance()
                if taken is None:
                    break
                for observer in observers:
                    observer.record(taken)
    except Failure as failure:
        ending = failure
    except KeyboardInterrupt:
        ending = Failure("interrupted", "interrupted")
        # With the deadline set to now, a slow LMO cannot hold up the final gap.
        with until(time.perf_counter()):
            raise Interrupted(_conclude(run, ending, recorder)) from None
    finally:
        if bar is not None:
            bar.close()
    with in_time():
        return _conclude(run, ending, recorder)


def iterate(
    fun: Any,
    domain: Any,
    x0: ArrayLike | Result = None,
    *,
    jac: Any = None,
    hessp: Callable[[Any, Any], Any] | None = None,
    method: Any = "auto",
    step: Any = "backtracking",
    tol: float | None = None,
    delta: float = 1.0,
) -> Iterator[State]:
    """Yield x_0, x_1, and so on, until the gap is within `tol` or stops falling.

    Parameters
    ----------
    fun, domain, x0, jac, hessp, method, step, tol, delta
        As for `minimize`. They are checked at once.

    Returns
    -------
    iterator of State
        It has no limit on steps. Where `minimize` would report a failure, such as a
        gradient that turns NaN, it raises RuntimeError.

    Examples
    --------
    >>> import fwref
    >>> f = fwref.Quadratic([[2.0, 0.0], [0.0, 2.0]], [0.0, 0.0])
    >>> state = next(fwref.iterate(f, fwref.Simplex(), method="fw"))
    >>> state.t, state.x, state.fun, state.gap
    (0, array([1., 0.]), 1.0, 2.0)
    """
    return _states(Run(pose(fun, domain, x0, jac, method, step, tol, delta, hessp), x0))


def check_limits(max_iter: int | None, max_time: float | None) -> tuple[float, float]:
    """Return the limits on steps and seconds. `max_time` lifts the default on steps."""
    steps, seconds = DEFAULT_MAX_ITER if max_time is None else inf, inf
    if max_iter is not None:
        steps = check_count("max_iter", max_iter, 0)
    if max_time is not None:
        seconds = check_number("max_time", max_time, "[0, inf]")
    return steps, seconds


def _states(run: Run) -> Iterator[State]:
    """Yield each iterate of a run. A stall ends it quietly; other failures raise."""
    try:
        with run.problem.space.backend.active():
            state = run.state()
        while True:
            yield state
            with run.problem.space.backend.active():
                if run.advance() is None:
                    return
                state = run.state()
    except Failure as failure:
        if failure.status != "stalled":
            raise


def _call_back(callback: Callable[[State], Any], state: State) -> None:
    try:
        callback(state)
    except StopIteration:
        raise Failure("stopped", "stopped by the callback") from None


def _conclude(run: Run, ending: Failure | None, recorder: Recorder | None) -> Result:
    """Compute the last iterate's gap and build the result.

    `ending` is the failure or limit that stopped the run, or None if it converged.
    """
    problem, f = run.problem, run.problem.f
    with problem.space.backend.active():
        found = Finding(f.here.value, nan, 0.0, nan, problem.oracle.basis)
        try:
            ending = ending and run.diagnose(ending)
            found = run.certify()
            if ending and ending.status in _GAP_IS_MEANINGLESS:
                found = found._replace(gap=nan)
            if ending and ending.status in _HARMLESS and found.is_within(problem.tol):
                ending = None
        except Failure as failure:
            timed_out = failure.status == "max_time"  # which leaves the gap unknown
            if ending is None or (ending.status in _HARMLESS and not timed_out):
                ending = failure
        except KeyboardInterrupt:
            if ending is None or ending.status != "interrupted":
                raise
        certificate = as_certificate(found)
        return Result(
            x=problem.space.export(f.here.x),
            fun=certificate.fun,
            gap=certificate.gap,
            success=ending is None,
            status="converged" if ending is None else ending.status,
            message=_message(run, ending, certificate.gap, found.rounding),
            nit=run.t,
            nfev=f.tally.values,
            njev=f.tally.gradients,
            nlmo=problem.oracle.n_calls,
            method=problem.method.name,
            intercept=f.model.intercept(f.here),
            active_set=_active_set(run),
            tol=problem.tol,
            trace=None if recorder is None else recorder.trace(),
            certificate=certificate,
            _is_over_span=problem.oracle.span,
        )


def _active_set(run: Run) -> Decomposition | None:
    """Return the atoms and weights of x, or None if the result is to list none."""
    oracle, here = run.problem.oracle, run.problem.f.here
    if run.active is not None:
        return Decomposition(run.active.hand_over())
    if not (run.problem.method._reports_vertices and oracle.is_polytope):
        return None
    # The method kept no active set, so the vertices have to be found from x alone.
    x = Vector(Space(oracle.backend, oracle.space.shape), Dense(here.x.flat()))
    if (support := oracle.offers(CoordinateSupport)) is not None:
        return Decomposition(support.atoms_of(x))
    if oracle.offers(Decomposable) is None:
        return Decomposition(as_only_atom(x, x))
    # Given a domain and x, it finds them on first use, since that can be costly.
    return Decomposition((copy.copy(oracle.domain), x))


def _message(run: Run, ending: Failure | None, gap: float, rounding: float) -> str:
    """Say in words why a run ended, and at what gap."""
    tol, dtype = run.problem.tol, run.problem.space.backend.dtype_name
    if ending is None and run.problem.tolerance.is_floor:
        return (
            f"the gap {gap:.2g} is within tol = {tol:g}. The default gave way to this "
            f"floor, which rounding sets in {dtype}"
        )
    if ending is None:
        return f"the gap {gap:.2g} is within tol = {tol:g}"
    if isinstance(ending, NotSmooth):
        return f"stopped at a gap of {gap:.2g}, with tol = {tol:g}: {ending}"
    reached = f"{ending} at a gap of {gap:.2g}"
    if gap - rounding <= tol:
        reached += f", of which {rounding:.1g} may be rounding"
    if ending.status == "stalled":
        return (
            f"{reached}: this method and step rule do not reach tol = {tol:g} in "
            f"{dtype}"
        )
    if ending.status in _HARMLESS:
        return f"{reached}, with tol = {tol:g}"
    return f"stopped at step {run.t}: {ending}"
