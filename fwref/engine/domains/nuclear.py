"""The nuclear-norm ball, whose LMO is a top singular pair."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from fwref.certificates import spectral
from fwref.certificates.verify import ConvexSet
from fwref.engine.backend import Array, ArrayLike, Backend
from fwref.engine.backend.arrays import HOST
from fwref.engine.backend.pattern import Product
from fwref.engine.backend.scipy_sparse import from_entries
from fwref.engine.domains.base import FeasibleSet
from fwref.engine.domains.capabilities import FactoredBall, Projection, RadiusOracle
from fwref.engine.domains.oracle import Answer, Claim, Oracle, Weighted
from fwref.engine.domains.projections import ProjectedPoint
from fwref.engine.domains.spectral import on_flat, onto_nuclear_ball
from fwref.engine.errors import check_number
from fwref.engine.vectors import Dense, Space, Vector
from fwref.engine.vectors.factors import Factors, RankOne, split
from fwref.engine.vectors.lanczos import (
    FIRST_SEED,
    full_accuracy,
    ritz_vectors,
    top_eigenpair,
)
from fwref.engine.vectors.low_rank import LowRank, as_vector

# Lanczos steps for one step of a method. From a warm start a few are enough, until the
# top singular values cluster near the optimum.
_FIRST_STEPS, _MAX_STEPS = 8, 96
# A matrix with a side this short gets the accurate LMO at every step.
_SMALL_SIDE = 24
# Up to this side, an eigendecomposition gives a dense gradient's gap sooner.
_MAX_SIDE_FOR_EIGH = 256
# Drawing a random vector at each step would cost a transfer to the device, so this many
# are drawn once and used in turn.
_PERTURBATIONS = 7


@dataclass
class NuclearBall(FeasibleSet):
    """The matrices whose singular values sum to at most radius.

    Its atoms are radius u vᵀ, for unit vectors u and v. During a run the LMO is a
    few steps of Lanczos' method; before a gap is reported it is solved tightly.

    Parameters
    ----------
    radius : float

    Examples
    --------
    >>> import fwref
    >>> fwref.NuclearBall(2.0).lmo([[1.0, 0.0], [0.0, -3.0]]).round(9) + 0
    array([[0., 0.],
           [0., 2.]])
    """

    radius: float

    def __post_init__(self) -> None:
        self.radius = check_number("radius", self.radius, "(0, inf)")

    def _check_shape(self, shape: tuple[int, ...], owner: str) -> None:
        super()._check_shape(shape, owner)
        if len(shape) != 2:
            raise ValueError(
                f"NuclearBall holds matrices, but {owner} has shape {shape}"
            )

    def _oracle(self, space: Space, delta: float) -> Oracle:
        kind = LanczosOracle if min(space.shape) > _SMALL_SIDE else NuclearOracle
        return kind(self, space)

    def _diameter(self, shape: tuple[int, ...]) -> float:
        return 2 * self.radius

    def _vector(self, value: ArrayLike, name: str) -> Vector:
        if isinstance(value, LowRank):
            return as_vector(value)
        return super()._vector(value, name)


class NuclearOracle(RadiusOracle):
    """The best atom is the top singular pair, which `solve` finds to full accuracy."""

    is_symmetric, is_polytope = True, False

    def __init__(self, domain: NuclearBall, space: Space) -> None:
        super().__init__(domain, space)
        self._seeds = count(FIRST_SEED)

    def offers(self, protocol: type[Any]) -> Any:
        # A projection needs the whole matrix, and the factored method its factors.
        missing = FactoredBall if self.space.is_dense else Projection
        return None if protocol is missing else super().offers(protocol)

    def nuclear_radius(self) -> float:
        return self.radius

    def minimize_linear(self, gradient: Vector) -> Answer:
        """Return the atom −radius u vᵀ, for the gradient's top singular vectors u, v.

        If Lanczos' method misses its tolerance, the answer's error says how much better
        the best atom may be.
        """
        backend, G = gradient.space.backend, _Gradient(gradient)
        if gradient.space.is_dense and _SMALL_SIDE < G.dim <= _MAX_SIDE_FOR_EIGH:
            M = backend.xp.reshape(G.values, gradient.space.shape)
            vectors = backend.eigh(M @ M.T if G.is_wide else M.T @ M)[1]
            return Answer(G.atom(vectors[:, -1], self.radius))
        rtol = full_accuracy(backend)
        # Each solve has a new start. With a fixed one, and a repeated singular value,
        # the run would use up what that start can see, and then see nothing.
        start = backend.random(G.dim, next(self._seeds))
        top = top_eigenpair(G.gram, start, backend, rtol)
        atom = G.atom(top.vector, self.radius)
        if top.error > rtol * top.value:  # σ₁ may be larger than the atom shows
            excess = math.sqrt(1 + top.error / top.value) - 1
            return Answer(atom, excess * self.radius * G.sigma)
        return Answer(atom)

    @property
    def projection_work(self) -> float:
        return self.space.size * min(self.space.shape)

    def project(self, z: Array) -> ProjectedPoint:
        return on_flat(
            onto_nuclear_ball, z, self.space.shape, self.radius, self.backend
        )

    def plain_set(self, wide: Backend) -> ConvexSet:
        return spectral.NuclearBall(self.space.shape, self.radius)

    def claim(self, x: Vector, mixture: Weighted | None = None) -> Claim:
        """Hand x to the verifier. In matrix completion it stays in factors."""
        if self.space.is_dense:
            return super().claim(x)
        (rows, cols), shape = self.space.operator.on_host(), self.space.operator.shape
        ball = spectral.Completion(
            *self._host_factors(x), rows, cols,
            lambda values: from_entries(rows, cols, values, shape),
            self.radius, self.accuracy,
        )  # fmt: skip
        return Claim(ball, ball.entries(), HOST, lambda a: a.astype(np.float64))

    def contains(self, x: Vector, rtol: float) -> bool:
        if not isinstance(x.coordinates(), Factors | RankOne):
            flat = self.backend.xp.reshape(x.space.to_array(x), (1, -1))
            return bool(self.contains_rows(flat, rtol)[0])
        return spectral.factored_violation(*self._host_factors(x), self.radius) <= rtol

    def _host_factors(self, x: Vector) -> tuple[np.ndarray, np.ndarray]:
        left, right = map(self.backend.to_float64, x.coordinates().parts())
        return left, right

    def gauge(self, x: Vector) -> float:
        """Return the nuclear norm of x, divided by the radius."""
        xp, coordinates = self.backend.xp, x.coordinates()
        if isinstance(coordinates, Factors | RankOne):
            values = coordinates.singular_values()
        else:
            values = self.backend.svdvals(x.space.to_array(x))
        return float(xp.sum(values)) / self.radius


class _LmoCall(NamedTuple):
    gradient: Vector
    atom: Vector


class LanczosOracle(NuclearOracle):
    """The oracle for large matrices, whose `lmo` is cheap and approximate."""

    has_free_gap = False

    def __init__(self, domain: NuclearBall, space: Space) -> None:
        super().__init__(domain, space)
        self._lanczos_steps, self._quick_calls = _FIRST_STEPS, 0
        self._last_singular_vector = space.backend.zeros(min(space.shape))
        self._last_lmo: _LmoCall | None = None

    @cached_property
    def _start_perturbations(self) -> list[Array]:
        """Random vectors of norm about 0.1, to add to the start of Lanczos' method.

        The method never finds a singular vector that is orthogonal to its start.
        """
        dim, random = self._last_singular_vector.shape[0], self.backend.random
        return [random(dim, i) * (0.1 / math.sqrt(dim)) for i in range(_PERTURBATIONS)]

    def lmo(self, gradient: Vector | ArrayLike) -> Vector:
        """Return an approximately best atom, from a few steps of Lanczos' method.

        They start at the singular vector of the previous call, slightly perturbed. A
        second call with the same gradient returns the same atom. An array, or a matrix
        with a low-rank part, need not resemble the last gradient, and is solved fully.
        """
        if type(gradient) is not Vector or split(gradient.coordinates())[1]:
            return super().lmo(gradient)
        if self._last_lmo is None or self._last_lmo.gradient is not gradient:
            G = _Gradient(gradient)
            perturbation = self._start_perturbations[self._quick_calls % _PERTURBATIONS]
            self._quick_calls += 1
            self.count_call()
            start = self._last_singular_vector + perturbation
            top = ritz_vectors(G.gram, start, self.backend, self._lanczos_steps)[0, :]
            self._last_singular_vector = top
            self._last_lmo = _LmoCall(gradient, G.atom(top, self.radius))
        return self._last_lmo.atom

    def try_harder(self) -> None:
        """Double the Lanczos steps, and let `lmo` reuse the last accurate atom."""
        if self.last is not None:
            gradient, answer = self.last
            self._last_lmo = _LmoCall(gradient, answer.atom)
        self._lanczos_steps = min(2 * self._lanczos_steps, _MAX_STEPS)


class _Gradient:
    """Products with a gradient G, which is scaled so that no entry exceeds 1.

    In matrix completion, a method may have added low-rank factors to the `values`.
    """

    def __init__(self, gradient: Vector) -> None:
        self._gradient, space = gradient, gradient.space
        xp, (entries, factors) = space.backend.xp, split(gradient.coordinates())
        if entries is None:
            entries = Dense(space.backend.zeros(space.operator.rows.shape[0]))
        self._scale = xp.max(abs(entries.array))
        if factors:
            left, right = factors.parts()
            self._scale = self._scale + xp.sum(abs(left))  # `right` has unit rows
        divisor = xp.where(self._scale > 0, self._scale, 1.0)
        values = self.values = entries.array / divisor
        products: tuple[Product, Product]
        if factors:
            times, transposed_times = space.operator.products(values)
            left = left / divisor
            products = (
                lambda v: times(v) + left.T @ (right @ v),
                lambda u: transposed_times(u) + right.T @ (left @ u),
            )
        elif not space.is_dense:
            products = space.operator.products(values)
        else:
            G = xp.reshape(values, space.shape)
            products = (lambda v: G @ v), (lambda u: u @ G)
        self.is_wide, self.dim = space.shape[0] <= space.shape[1], min(space.shape)
        self._to_short: Product = products[not self.is_wide]
        self._to_long: Product = products[self.is_wide]

    def gram(self, short: Array) -> Array:
        """Multiply by G Gᵀ or Gᵀ G, whichever is smaller."""
        return self._to_short(self._to_long(short))

    def atom(self, short: Array, radius: float) -> Vector:
        """Return the best atom −radius u vᵀ that has one given factor.

        `short` is the direction of u or v, whichever has fewer entries. This also sets
        `sigma` to uᵀ G v, which estimates the unscaled gradient's top singular value.
        """
        space, backend = self._gradient.space, self._gradient.space.backend
        short = short / backend.xp.linalg.vector_norm(short)
        long = self._to_long(short)
        length, scale = backend.read(backend.xp.linalg.vector_norm(long), self._scale)
        if length > 0:
            long, self.sigma = long / length, length * scale
        else:  # for a zero gradient any atom will do
            short = backend.set_at(backend.zeros(short.shape[0]), 0, 1.0)
            long = backend.set_at(backend.zeros(long.shape[0]), 0, 1.0)
            self.sigma = 0.0
        atom = RankOne(-radius, *((short, long) if self.is_wide else (long, short)))
        vector = Vector(space, Dense(atom.flat(space)) if space.is_dense else atom)
        return vector.remember_inner(self._gradient, -radius * self.sigma)
