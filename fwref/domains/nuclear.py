"""The nuclear-norm ball, whose LMO is a top singular pair."""

import math
from dataclasses import dataclass

from fwref.backend import Array, ArrayLike
from fwref.domains.base import Answer, FeasibleSet
from fwref.domains.nearest import Nearest
from fwref.domains.oracle import Oracle, oracle_for
from fwref.domains.spectral import on_flat, onto_nuclear_ball
from fwref.errors import check_number
from fwref.vectors import Dense, Space, Vector
from fwref.vectors.factors import RankOne
from fwref.vectors.lanczos import ritz_vector, top_eigenpair
from fwref.vectors.low_rank import LowRank, as_vector

_FIRST_STEPS, _MOST_STEPS = 8, 96
# A matrix with a side this short is solved tightly at every step.
_SMALL = 24
# Up to this side, an eigendecomposition gives a dense gradient's gap sooner.
_LARGEST_FACTORED = 256
_NOISE_VECTORS = 7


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
    _is_symmetric = _projects = True
    _is_polytope = False

    def __post_init__(self) -> None:
        self.radius = check_number("radius", self.radius, "(0, inf)")

    def _check_shape(self, shape: tuple[int, ...], owner: str) -> None:
        super()._check_shape(shape, owner)
        if len(shape) != 2:
            raise ValueError(
                f"NuclearBall holds matrices, but {owner} has shape {shape}"
            )

    def _check_space(self, space: Space, owner: str) -> None:
        self._check_shape(space.shape, owner)

    def _diameter(self, shape: tuple[int, ...]) -> float:
        return 2 * self.radius

    def _vector(self, value: ArrayLike, name: str) -> Vector:
        if isinstance(value, LowRank):
            return as_vector(value)
        return super()._vector(value, name)

    def _best_atom(self, gradient: Vector) -> Vector:
        return self._solve(gradient).atom

    def _solve(self, gradient: Vector) -> Answer:
        backend, G = gradient.space.backend, _Gradient(gradient)
        if gradient.space.is_dense and _SMALL < G.dim <= _LARGEST_FACTORED:
            M = backend.xp.reshape(G.values, gradient.space.shape)
            vectors = backend.eigh(M @ M.T if G.is_wide else M.T @ M)[1]
            return Answer(G.atom(vectors[:, -1], self.radius))
        rtol = max(backend.eps**0.8, 50 * backend.eps)
        top = top_eigenpair(G.gram, backend.random(G.dim, seed=0), backend, rtol)
        atom = G.atom(top.vector, self.radius)
        if top.residual > rtol * top.value:  # Lanczos gave up, so σ₁ may be larger
            excess = math.sqrt(1 + top.residual / top.value) - 1
            return Answer(atom, excess * self.radius * G.sigma)
        return Answer(atom)

    def _project(self, z: Array, space: Space) -> Nearest:
        return on_flat(onto_nuclear_ball, z, space.shape, self.radius, space.backend)

    def _size(self, x: Vector) -> float:
        xp, coordinates = x.space.backend.xp, x.coordinates()
        if isinstance(coordinates, Dense):
            singular_values = x.space.backend.svdvals(
                xp.reshape(x.flat(), x.space.shape)
            )
        else:
            singular_values = coordinates.singular_values()
        return float(xp.sum(singular_values)) / self.radius

    def _contains(self, x: Vector, rtol: float) -> bool:
        return self._size(x) <= 1 + rtol


class LanczosOracle(Oracle):
    """For a step, a few Lanczos steps from the last step's vector and seeded noise."""

    is_exact = False

    def __init__(self, domain: NuclearBall, space: Space, span: bool) -> None:
        super().__init__(domain, space, span)
        dim, self._radius = min(space.shape), domain.radius
        self._steps, self._calls = _FIRST_STEPS, 0
        self._warm = space.backend.zeros(dim)
        # Without noise, a singular vector that the start lacks is never found.
        self._noise = [
            space.backend.random(dim, seed) * (0.1 / math.sqrt(dim))
            for seed in range(_NOISE_VECTORS)
        ]
        self._quick: tuple[Vector, Vector] | None = None

    def lmo(self, gradient: Vector) -> Vector:
        if self._quick is None or self._quick[0] is not gradient:
            G = _Gradient(gradient)
            start = self._warm + self._noise[self._calls % _NOISE_VECTORS]
            self._calls += 1
            self._warm = ritz_vector(G.gram, start, self.space.backend, self._steps)
            self._quick = gradient, G.atom(self._warm, self._radius)
        return self._quick[1]

    def try_harder(self) -> None:
        if self._solved is not None:  # the next step takes the exact atom
            self._quick = self._solved[0], self._solved[1].atom
        self._steps = min(2 * self._steps, _MOST_STEPS)


@oracle_for.register
def _oracle(domain: NuclearBall, space: Space, span: bool, delta: float) -> Oracle:
    kind = LanczosOracle if min(space.shape) > _SMALL else Oracle
    return kind(domain, space, span)


class _Gradient:
    """A gradient G as products, on its shorter side and scaled to entries of 1."""

    def __init__(self, gradient: Vector) -> None:
        self._gradient, space = gradient, gradient.space
        xp, values = space.backend.xp, gradient.flat()
        self._scale = xp.max(abs(values))
        values = self.values = values / xp.where(self._scale > 0, self._scale, 1.0)
        if not space.is_dense:
            products = space.operator.products(values)
        else:
            G = xp.reshape(values, space.shape)
            products = (lambda v: G @ v), (lambda u: u @ G)
        self.is_wide, self.dim = space.shape[0] <= space.shape[1], min(space.shape)
        self._to_short, self._to_long = products if self.is_wide else products[::-1]

    def gram(self, short: Array) -> Array:
        return self._to_short(self._to_long(short))

    def atom(self, short: Array, radius: float) -> Vector:
        """The best atom whose factor on the shorter side is along `short`."""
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
