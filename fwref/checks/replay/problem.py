"""f and the set, on the host and in float64, wherever the user's arrays live."""

import math
from typing import Any

import numpy as np

from fwref.checks.replay.atom_hints import outward_normal
from fwref.checks.replay.iterates import flat_rows, on_host
from fwref.checks.tolerances import ULPS_OF_UPDATE
from fwref.engine.backend import backend_of
from fwref.engine.backend.arrays import is_array, is_sparse
from fwref.engine.domains.capabilities import Verifiable
from fwref.engine.domains.oracle import probe
from fwref.engine.domains.user import has_points_of_shape
from fwref.engine.errors import Failure
from fwref.engine.objectives import Function
from fwref.engine.objectives.evaluation import Tally
from fwref.engine.objectives.model import Model, is_built_in
from fwref.engine.objectives.user import UserModel
from fwref.engine.solve.problem import as_model, hints, make_oracle, shape_of
from fwref.engine.vectors import Dense, Entries, Space, Vector


def known_shape(fun: Any, domain: Any) -> tuple[int, ...] | None:
    """Return the shape of x, if the objective or the set tells it."""
    return shape_of(fun) or hints(domain)[0]


def _model_of(fun: Any, jac: Any, domain: Any, x0: Any, row: np.ndarray) -> Model:
    """Return the model of f, in the first shape of x that f can be evaluated at.

    `x0` is the first iterate as the user gave it, and `row` its NumPy copy. The shapes
    tried are the one that f or the set declares, the row's, flat and square.
    """
    if is_built_in(fun):
        return as_model(fun, jac, None)
    use_numpy = isinstance(x0, np.ndarray) or not is_array(x0) or is_sparse(x0)
    convert, errors = np.asarray if use_numpy else backend_of(x0).from_host, []
    shapes = [known_shape(fun, domain) or row.shape, row.shape, (row.size,)]
    if (side := math.isqrt(row.size)) ** 2 == row.size:
        shapes.append((side, side))
    for shape in dict.fromkeys(shapes):
        model = as_model(fun, jac, convert(np.zeros(shape)), None, hints(domain)[1])
        with model.backend.active():
            x = model.vector(row.reshape(shape).tolist(), "x", model.space())
        try:
            with model.backend.active(), np.errstate(all="ignore"):
                if math.isfinite((point := model.evaluate(x, Tally())).value):
                    point.gradient()
        except (Failure, IndexError, RuntimeError, TypeError, ValueError) as error:
            errors.append(error)  # which is how f says that it wants another shape
        else:
            return model
    raise ValueError(str(errors[0])) if isinstance(errors[0], Failure) else errors[0]


def _shape_for_set(domain: Any, *shapes: tuple[int, ...]) -> tuple[int, ...]:
    """Return the first shape that the set accepts: these, its own, or flat."""
    size, own = math.prod(shapes[0]), hints(domain)[0]
    options = *shapes, *([own] if own and math.prod(own) == size else []), (size,)
    return next((s for s in options if has_points_of_shape(domain, s)), shapes[0])


class HostProblem:
    """The problem of a run. Over a span, the atoms include their negatives.

    f, the set and the rows may each arrange the entries of x in a shape of their own.
    """

    def __init__(
        self, fun: Any, domain: Any, jac: Any, first: tuple[str, Any], span: bool
    ) -> None:
        self.span, (name, x0) = span, first
        row = on_host(x0, name)
        next(flat_rows([first], known_shape(fun, domain) or row.shape))  # checks it
        self.model = _model_of(fun, jac, domain, x0, row)
        self.backend, host = self.model.backend, backend_of()
        self._own_space = self.model.space()
        self.shape = self._own_space.shape
        shape = _shape_for_set(domain, self.shape, row.shape)
        self._plain_space = Space(self.backend, shape)
        self.oracle = make_oracle(domain, self._plain_space, name, span)
        if self.backend.holds(np.zeros(0)) and self._own_space.is_dense:
            self.f, self.space = Function(self.model), self._own_space
        else:
            size = (math.prod(self.shape),)
            self.f = Function(UserModel(self._evaluate, True, host, size))
            self.space = Space(host, size)
        # Whether the LMO and the feasibility test are right up to rounding.
        hull = getattr(self.oracle, "hull", self.oracle)
        self.is_exact = hull.offers(Verifiable) is None
        # Whether atoms are told apart exactly, and a move to no atom is a mistake.
        self.is_polytope = self.oracle.is_polytope and self.is_exact

    def _evaluate(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """Return f and its gradient at a NumPy point, computed on f's own device."""
        model, space = self.model, self._own_space
        # Every backend accepts a list, whereas only NumPy's accepts a NumPy array.
        entries = x.reshape(self.shape).tolist()
        with self.backend.active():  # since it is called as a user's function
            point = model.evaluate(model.vector(entries, "x", space), Tally())
            return point.value, self._to_host(space.all_entries(point.gradient()))

    def _to_host(self, array: Any) -> np.ndarray:
        return self.backend.to_host(array).astype(np.float64, copy=False)

    def on_device(self, array: np.ndarray) -> Vector:
        """Convert a flat NumPy array to a vector that the oracle takes."""
        if not self.backend.holds(array):
            array = self.backend.from_host(array)
        return Vector(self._plain_space, Dense(array))

    def vector(self, array: np.ndarray) -> Vector:
        """Wrap a flat NumPy array as a vector that f and the algorithms take."""
        return Vector(self.space, Dense(array))

    def lmo(self, gradient: np.ndarray) -> Vector:
        """Return the atom s that minimizes ⟨gradient, s⟩, as a vector on the host."""
        return self.on_host(self.oracle.best(self.on_device(gradient)).atom)

    def can_ask(self, direction: np.ndarray) -> bool:
        """Return whether the LMO accepts a direction that is not a gradient."""
        vector = self.on_device(direction)
        safe, xp = self.oracle.admissible(vector), self.backend.xp
        return safe is vector or bool(xp.all(safe.flat() == vector.flat()))

    def probe(self, direction: np.ndarray) -> Vector:
        """Return the LMO's atom for a direction that is not a gradient of f.

        It minimizes ⟨direction, s⟩ only if `can_ask` holds. An LMO may have absolute
        tolerances, so the direction is scaled to a largest entry of 1.
        """
        scaled = self.on_device(direction / (abs(direction).max() or 1))
        return self.on_host(probe(self.oracle, scaled))

    def farthest(self, direction: np.ndarray) -> float:
        """Return an upper bound on ⟨direction, s⟩ over the atoms s."""
        if not self.can_ask(-direction):
            return math.inf
        return float(direction @ self.probe(-direction).flat())

    def on_host(self, atom: Vector) -> Vector:
        """Convert an atom of the oracle to a vector that f and the algorithms take."""
        if isinstance(entries := atom.coordinates(), Entries):
            return Vector(self.space, entries)
        return self.vector(self._to_host(atom.flat()))

    def outward(self, z: np.ndarray) -> np.ndarray | None:
        """Return an outward normal of the set at the atom near z, or None."""
        direction = outward_normal(self.oracle, self.on_device(z))
        return None if direction is None else self._to_host(direction)

    def contains(self, z: np.ndarray, rtol: float) -> bool | None:
        """Return whether z is feasible within `rtol`, or None if that is unknown."""
        if self.span or not self.oracle.tests_membership:
            return None
        rtol = max(rtol, ULPS_OF_UPDATE * self.backend.eps)
        is_inside = self.oracle.contains(self.on_device(z), rtol)
        # A user's test has a tolerance of its own, which printed digits may exceed.
        return is_inside if is_inside or self.is_exact else None
