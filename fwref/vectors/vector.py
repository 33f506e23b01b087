"""The vector that the algorithms add and scale."""

from __future__ import annotations

import math
from typing import Any

from fwref.backend import Array, Backend
from fwref.vectors.coordinates import Coordinates, Dense


class Space:
    """What the vectors of one run share.

    With an `operator` A, every point of the run carries its image A x.
    """

    # Set on a device once the search needs slopes. Reading each one together with f
    # then costs less than a second wait would.
    batches_slopes = False

    def __init__(
        self, backend: Backend, shape: tuple[int, ...], operator: Any = None
    ) -> None:
        self.backend, self.shape, self.operator = backend, shape, operator
        self.size = math.prod(shape)
        self._is_flat = len(shape) == 1
        # Carried images and weights drift, and are computed anew after so many steps.
        self.refresh_every = 1000 if backend.dtype_name == "float64" else 200

    def vector(self, array: Array) -> Vector:
        """Wrap an array of this space's shape, which nobody may change afterwards."""
        if not self._is_flat:
            array = self.backend.xp.reshape(array, (-1,))
        return Vector(self, Dense(array))

    def origin(self) -> Vector:
        return Vector(self, Dense(self.backend.zeros(self.size)))

    def afresh(self, vector: Vector) -> Vector:
        """The same point, with nothing carried or remembered."""
        return Vector(self, Dense(vector.flat()))

    def dot(self, a: Vector, b: Vector) -> Array:
        """The inner product, as a float or as a 0-d array still on the device."""
        return a.coordinates().dot(b.coordinates(), self)

    def facing(self, vector: Vector) -> Array:
        """The numbers of `vector` that line up with those of a gradient."""
        return vector.flat()

    def all_entries(self, gradient: Vector) -> Array:
        """A gradient as a flat array of the size of x."""
        return gradient.flat()

    def jittered(self, vector: Vector, seed: int) -> Vector:
        """The same point, with other last bits."""
        return Vector(self, Dense(self.backend.jittered(vector.flat(), seed)))

    def export(self, vector: Vector) -> Array:
        """A copy of `vector` in the user's shape, which the user may keep or change."""
        array = self.backend.copy(vector.flat())
        return array if self._is_flat else self.backend.xp.reshape(array, self.shape)


class Vector:
    """A point, direction, atom or gradient. Its value never changes.

    A sum is kept as its terms until its coordinates or its image are needed, and
    what has been computed about a vector stays with it. So ``x + gamma * d`` costs
    one pass over the image in the line search, and nothing when the step is taken.
    """

    # Class-level defaults make a new vector cheap, and a run makes several a step.
    _flat: Array = None
    _image: Array = None
    _norm2: float | None = None
    _inner_with: Vector | None = None
    _inner = 0.0
    _last_step: tuple[Vector, float, Vector] | None = None
    # For an atom: how much lower ⟨gradient, s⟩ might be for the best one.
    shortfall = 0.0
    # What the objective has found here.
    value: float | None = None
    gradient: Vector | None = None
    byproduct: Any = None

    # Keeps NumPy from treating ``np.float64(2) * vector`` as an array product.
    __array_ufunc__ = None

    def __init__(
        self,
        space: Space,
        coordinates: Coordinates | None,
        terms: tuple[Vector | None, float, Vector] | None = None,
    ) -> None:
        self.space = space
        self._coordinates = coordinates
        self.terms = terms  # (a, c, b) stands for a + c b, and (None, c, b) for c b

    def __add__(self, other: Vector) -> Vector:
        if other.terms is None or other.terms[0] is not None:
            return Vector(self.space, None, (self, 1.0, other))
        _, gamma, d = other.terms
        # The step that an algorithm takes is the last one that its search tried.
        last = d._last_step
        if last is None or last[0] is not self or last[1] != gamma:
            point = Vector(self.space, None, (self, gamma, d))
            last = d._last_step = (self, gamma, point)
        return last[2]

    def __sub__(self, other: Vector) -> Vector:
        return Vector(self.space, None, (self, -1.0, other))

    def __mul__(self, c: float) -> Vector:
        return Vector(self.space, None, (None, float(c), self))

    __rmul__ = __mul__

    def __neg__(self) -> Vector:
        return self * -1.0

    def coordinates(self) -> Any:
        if self._coordinates is None:
            assert self.terms is not None
            a, c, b = self.terms
            if a is None:
                self._coordinates = b.coordinates().scaled(c)
            else:
                self._coordinates = a.coordinates().plus(c, b.coordinates(), self.space)
        return self._coordinates

    def flat(self) -> Array:
        """All the numbers, in a flat array that must not be changed."""
        if self._flat is None:
            self._flat = self.coordinates().flat(self.space)
        return self._flat

    def image(self) -> Array:
        """A times this vector: from the terms' images, if one of them has its own."""
        if self._image is None:
            a, c, b = self.terms or (None, 0.0, self)
            if a is not None and (a._image is not None or b._image is not None):
                self._image = self.space.backend.plus(a.image(), c, b.image())
            else:
                self._image = self.coordinates().image(self.space)
        return self._image

    def norm2(self) -> float:
        """The squared Euclidean norm."""
        if self._norm2 is None:
            coordinates = self.coordinates()
            self._norm2 = float(coordinates.dot(coordinates, self.space))
        return self._norm2

    def remember_inner(self, gradient: Vector, value: float) -> Vector:
        """Keep an inner product that came for free, which saves a read later."""
        self._inner_with, self._inner = gradient, value
        return self

    def forget_terms(self) -> None:
        """Let go of the terms, or every iterate would keep all earlier ones alive."""
        if self._coordinates is None:
            self.coordinates()
        self.terms = None

    def correct(self, coordinates: Coordinates) -> None:
        """Replace the coordinates by ones that differ only in their rounding."""
        self._coordinates, self._flat = coordinates, None


def inner(a: Vector, b: Vector) -> float:
    """Return the inner product of two of the vectors that a step rule is given.

    Parameters
    ----------
    a, b : vector
        Points, directions or gradients. If one is a gradient, put it first.

    Returns
    -------
    float
    """
    if b._inner_with is a:
        return b._inner
    if a is b:
        return a.norm2()
    if b.terms is None:
        value = float(a.space.dot(a, b))
    else:
        first, c, second = b.terms
        value = c * inner(a, second)
        if first is not None:
            value += inner(a, first)
    b._inner_with, b._inner = a, value
    return value
