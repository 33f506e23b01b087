"""All that an algorithm asks of its vectors, f, domain and S, and what it yields."""

from collections.abc import Callable, Generator
from typing import Any, NamedTuple, Protocol

from array_api_compat import array_namespace

# An array, or any other object that has +, - and multiplication by a number.
Vector = Any


class Smooth(Protocol):
    """The paper's smooth function f. `Function` describes each member."""

    @property
    def eps(self) -> float: ...
    @property
    def rounding(self) -> float: ...
    def __call__(self, x: Vector) -> float: ...
    def gradient(self, x: Vector) -> Vector: ...
    def is_finite(self, x: Vector) -> bool: ...
    def slope_change(self, x: Vector, gamma: float, d: Vector) -> float: ...


class Domain(Protocol):
    """The feasible set, known by its linear minimization oracle (LMO)."""

    def lmo(self, gradient: Vector) -> Vector: ...


class WeightedAtoms(Protocol):
    """The paper's S and α. `ActiveSet` describes each member."""

    def away_atom(self, grad: Vector, x: Vector) -> tuple[Vector, float]: ...
    def best_atom(self, grad: Vector, x: Vector) -> tuple[Vector, float]: ...
    def move_toward(self, s: Vector, gamma: float) -> None: ...
    def move_away(self, v: Vector, gamma: float, gamma_max: float) -> None: ...
    def transfer(self, v: Vector, s: Vector, gamma: float) -> None: ...


class Step(NamedTuple):
    """The step from x_t, which an algorithm yields.

    Attributes
    ----------
    kind : str
        A label, such as ``"fw"``, ``"away"`` or ``"pairwise"``.
    d : vector
        The direction.
    g : float
        −⟨∇f(x_t), d⟩, the rate at which f falls along d.
    gamma_max, gamma : float
        The largest step that stays feasible, and the step taken.
    L : float
        The Lipschitz estimate, or NaN if the method keeps none.
    x : vector
        The new point, ``x + gamma * d``.
    """

    kind: str
    d: Vector
    g: float
    gamma_max: float
    gamma: float
    L: float
    x: Vector


Steps = Generator[Step, Vector, None]
# step_size(f, d, x, g, L, gamma_max) -> (gamma, L)
StepSize = Callable[[Any, Vector, Vector, float, float, float], tuple[float, float]]


def inner(a: Vector, b: Vector) -> float:
    """Return the inner product ⟨a, b⟩, the sum of the products of all entries.

    Parameters
    ----------
    a, b : array or vector
        A vector that is no array has a method ``inner_product``, which is called.
        Those of `fwref.minimize` are faster if the gradient comes first.

    Returns
    -------
    float
    """
    if hasattr(a, "inner_product"):
        return a.inner_product(b)
    if hasattr(b, "inner_product"):
        return b.inner_product(a)
    if a.ndim != 1:
        reshape = array_namespace(a).reshape
        a, b = reshape(a, (-1,)), reshape(b, (-1,))
    return float(a @ b)


class Failure(RuntimeError):
    """A run cannot go on. `fwref.minimize` reports it in the result's status."""

    def __init__(self, status: str, message: str) -> None:
        super().__init__(message)
        self.status = status

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.status, str(self))


class SearchFailure(Failure):
    """A line search has rejected every step that could move x."""
