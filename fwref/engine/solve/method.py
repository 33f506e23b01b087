"""How an algorithm enters the driver: `Method`, and `Generic` for a direction alone."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

from fwref.algorithms.driver import takes_active_set
from fwref.algorithms.generic import generic
from fwref.algorithms.interface import Steps
from fwref.engine.backend import Array, adopt, call_user
from fwref.engine.domains import Oracle
from fwref.engine.errors import check_number
from fwref.engine.objectives import Function
from fwref.engine.vectors import Vector


@dataclass(frozen=True)
class Method:
    """Your own algorithm, to pass as `method`. The built-in ones are made the same way.

    The driver runs it with the same fast vectors, step rules, callbacks and traces. It
    takes none of its claims on trust, but certifies the gap and tests feasibility.

    Parameters
    ----------
    algorithm : generator function
        ``algorithm(f, domain, x, step_size, L, epsilon, delta)``, which yields a `Step`
        for each step, and returns once it finds the gap to be at most δε. Each yield
        gives back the new point, perhaps cleaned of rounding. The generator is started
        again only if it returns before the gap is certified.

        It may use ``f(x)``, ``f.gradient(x)``, ``domain.lmo(gradient)``, `inner`, and
        ``+``, ``-`` and ``*`` on vectors. ``step_size(f, d, x, g, L, gamma_max)`` is
        the run's step rule, and returns ``(gamma, L)``. At first L is NaN. For its
        entries, convert a vector by ``np.asarray(x)`` or ``x.array()``. The same
        function runs on plain arrays in `fwref.algorithms.run`.
    active_set : bool, optional
        Whether `algorithm` takes the active set S as one more argument, after x, and
        keeps it up to date. By default, whether that parameter is named ``S``. It has
        the methods of `fwref.algorithms.ActiveSet`.
    span : bool, optional
        Whether to minimize over the span of the atoms, as matching pursuit does. The
        LMO then draws from the atoms and their negatives.
    name : str, optional
        What results and traces call it. By default, the name of `algorithm`.

    Examples
    --------
    >>> import fwref
    >>> def plain(f, domain, x, step_size, L, epsilon, delta):
    ...     while True:
    ...         grad = f.gradient(x)
    ...         d = domain.lmo(grad) - x
    ...         if (g := -fwref.inner(grad, d)) <= delta * epsilon:
    ...             return
    ...         gamma, L = step_size(f, d, x, g, L, 1.0)
    ...         x = yield fwref.Step("fw", d, g, 1.0, gamma, L, x + gamma * d)
    >>> f = fwref.Quadratic([[2.0, 0.0], [0.0, 2.0]], [0.0, 0.0])
    >>> fwref.minimize(f, fwref.Simplex(), method=fwref.Method(plain)).x.round(6)
    array([0.5, 0.5])
    """

    algorithm: Callable[..., Steps]
    _: KW_ONLY
    active_set: bool = None  # type: ignore[assignment]  # None is read off `algorithm`
    span: bool = False
    name: str = None  # type: ignore[assignment]  # None becomes the algorithm's name

    # Whether its steps are known to keep x in the set, and to match its active set.
    _stays_feasible = False
    # The fewest steps without progress that count as a stall.
    _patience = 1000
    # Whether a result on a polytope lists vertices, though the method keeps none.
    _reports_vertices = False
    # Whether its steps cost less than f does, so that the driver must not evaluate f.
    _is_stochastic = False

    def __post_init__(self) -> None:
        if not callable(self.algorithm):
            raise TypeError(
                f"algorithm must be a generator function, got {self.algorithm!r:.60}"
            )
        if self.active_set is None:
            try:
                has_S = takes_active_set(self.algorithm)
            except ValueError:  # a compiled callable may have no signature
                has_S = False
            object.__setattr__(self, "active_set", has_S)
        for flag in "active_set", "span":
            if getattr(self, flag) not in (False, True):
                raise TypeError(f"{flag} must be True or False")
        if self.active_set and self.span:
            raise ValueError(
                "active_set must be False with span: x is no mixture there"
            )
        if self.name is None:
            name = getattr(self.algorithm, "__name__", "custom")
            object.__setattr__(self, "name", name)
        if not isinstance(self.name, str) or not self.name.isprintable():
            raise TypeError(f"name must be a line of text, got {self.name!r:.60}")


@dataclass(frozen=True)
class Generic:
    """Algorithm 1 with your own direction, to pass as `method`.

    It works on plain arrays, and so is simpler but slower than a `Method`. The run's
    domain gives the default start and certifies the gap.

    Parameters
    ----------
    update_direction : callable
        ``update_direction(x, gradient) -> (d, gamma_max)``, on plain arrays. A
        direction that keeps weights finds each step's γ in the callback's state.
    span : bool, optional
        Whether the feasible set is the span of the atoms, as in matching pursuit.

    Examples
    --------
    >>> import fwref
    >>> simplex = fwref.Simplex()
    >>> method = fwref.Generic(lambda x, grad: (simplex.lmo(grad) - x, 1.0))
    >>> f = fwref.Quadratic([[2.0, 0.0], [0.0, 2.0]], [0.0, 0.0])
    >>> fwref.minimize(f, simplex, method=method).x.round(6)
    array([0.5, 0.5])
    """

    update_direction: Callable[[Array, Array], tuple[Array, float]]
    _: KW_ONLY
    span: bool = False

    def __post_init__(self) -> None:
        if not callable(self.update_direction):
            raise TypeError("update_direction must be callable")

    def _as_method(self) -> Method:
        return Method(self._algorithm, span=bool(self.span), name="generic")

    def _algorithm(self, f: Function, domain: Oracle, *rest: Any) -> Steps:
        if not domain.space.is_dense:
            raise ValueError(
                "method must be 'auto', 'fw', 'mp' or a Method for MatrixCompletion, "
                "since the arrays of Generic would be dense"
            )
        return generic(f, self._direction, *rest)

    def _direction(self, x: Vector, gradient: Vector) -> tuple[Vector, float]:
        """Call the user's function on copies, and check what it returns."""
        space, name = x.space, "update_direction's d"
        d, gamma_max = call_user(
            self.update_direction, space.export(x), space.export(gradient)
        )
        d = adopt(d, name, space.backend, "x")
        if tuple(d.shape) != space.shape:
            raise ValueError(f"{name} must have shape {space.shape}, got {d.shape}")
        gamma_max = check_number("update_direction's gamma_max", gamma_max, "(0, inf]")
        return space.vector(space.backend.copy(d)), gamma_max
