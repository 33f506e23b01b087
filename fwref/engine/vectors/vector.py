"""The vector that the algorithms add and scale."""

from __future__ import annotations

import math
from typing import Any, Protocol

import numpy as np

from fwref.engine.backend import Array, ArrayLike, Backend, adopt
from fwref.engine.backend.arrays import dimensions, is_array
from fwref.engine.vectors.coordinates import Coordinates, Dense
from fwref.engine.vectors.unsupported import refuse, with_advice

# A sum with more terms is added up. A running average that a method keeps from step to
# step would otherwise keep all its history alive.
_MAX_TERMS = 24
_OPERATOR_OF = {
    np.add: "add",
    np.subtract: "sub",
    np.multiply: "mul",
    np.true_divide: "truediv",
}


class SearchLine(Protocol):
    """The line that a step rule is searching. It makes the points x + γ d."""

    x: Vector
    d: Vector

    def point(self, gamma: float) -> Vector:
        """Return x + γ d."""


class Space:
    """What the vectors of one run share.

    With an `operator` A, every point of the run carries its image A x.
    """

    # Whether a point can be written out as an array.
    is_dense = True
    ray: SearchLine | None = None

    def __init__(
        self, backend: Backend, shape: tuple[int, ...], operator: Any = None
    ) -> None:
        self.backend, self.shape, self.operator = backend, shape, operator
        self.size = math.prod(shape)
        self._is_flat = len(shape) == 1
        # Carried images and weights drift, and are computed anew after so many steps.
        self.refresh_every = 1000 if backend.dtype_name == "float64" else 200

    def follow(self, ray: SearchLine | None) -> None:
        """From now on, let this line make the points x + γd, so that it knows them."""
        self.ray = ray

    def vector(self, array: Array) -> Vector:
        """Wrap an array of this space's shape, which nobody may change afterwards."""
        if not self._is_flat:
            array = self.backend.xp.reshape(array, (-1,))
        return Vector(self, Dense(array))

    def as_vector(self, value: ArrayLike, name: str) -> Vector:
        """Return a vector of this space as it is, or check, copy and wrap an array."""
        if isinstance(value, Vector):
            if value.space is not self:
                raise ValueError(
                    f"{name} is a vector of another run: pass its .array() instead"
                )
            return value
        array = adopt(value, name, self.backend, "x")
        if tuple(array.shape) != self.shape:
            raise ValueError(
                f"{name} must have the shape of x, {self.shape}, "
                f"got {tuple(array.shape)}"
            )
        return self.vector(self.backend.copy(array))

    def origin(self) -> Vector:
        return Vector(self, Dense(self.backend.zeros(self.size)))

    def afresh(self, vector: Vector) -> Vector:
        """Return the same point without its carried image or other cached values."""
        return Vector(self, Dense(vector.flat()))

    def dot(self, a: Vector, b: Vector) -> Array:
        """Return ⟨a, b⟩, as a float or as a 0-d array that is still on the device."""
        return a.coordinates().dot(b.coordinates(), self)

    def facing(self, vector: Vector) -> Array:
        """Return the entries of `vector` at the positions that a gradient stores."""
        return vector.flat()

    def all_entries(self, gradient: Vector) -> Array:
        """Return a gradient as a flat array of the size of x, with all its zeros."""
        return gradient.flat()

    def export(self, vector: Vector) -> Array:
        """Return a point in the form in which the user receives x."""
        return self.to_array(vector)

    def describe(self, vector: Vector) -> str:
        """Return the `repr` of a vector."""
        entries = np.array2string(np.asarray(vector), separator=", ", prefix="Vector(")
        return f"Vector({entries})"

    def to_array(self, vector: Vector) -> Array:
        """Return a copy of `vector` in the user's shape, to keep or change."""
        array = self.backend.copy(vector.flat())
        return array if self._is_flat else self.backend.xp.reshape(array, self.shape)


@with_advice
class Vector:
    """A point, direction, atom or gradient. Its value never changes.

    A sum is kept as its terms until its coordinates or its image are needed. So
    ``x + gamma * d`` costs one pass over the image, and none over the coordinates.
    Two vectors are equal only if they are one object.
    """

    __slots__ = (
        "_coordinates",
        "_count",
        "_flat",
        "_image",
        "_inner",
        "_inner_with",
        "_norm2",
        "_terms",
        "space",
    )

    # Vectors are true and hashable, though `__len__` and `__eq__` are defined. These
    # built-in functions cost less than methods would.
    __bool__ = True.__bool__
    __hash__ = object.__hash__

    def __init__(
        self,
        space: Space,
        coordinates: Coordinates | None,
        terms: tuple[Vector | None, float, Vector] | None = None,
    ) -> None:
        self.space = space
        self._coordinates = coordinates
        self._terms = terms  # (a, c, b) stands for a + c b, and (None, c, b) for c b
        self._flat: Array = None
        self._image: Array = None
        self._norm2: float | None = None
        self._inner_with: Vector | None = None
        self._inner, self._count = 0.0, 0
        if terms is not None:
            a, _, b = terms
            self._count = b._count + 1 if a is None else a._count + b._count + 1
            if self._count > _MAX_TERMS:
                if self._carries_image():
                    self.image()
                self.forget_terms()

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of x."""
        return self.space.shape

    def array(self) -> Array:
        """Return a copy as an array of the run's library, device and dtype."""
        with self.space.backend.active():
            return self.space.to_array(self)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        if copy is False:
            raise ValueError("a vector becomes an array only as a copy")
        return np.array(self.space.backend.to_host(self.array()), dtype=dtype)

    def __array_ufunc__(self, ufunc: Any, method: str, *args: Any, **more: Any) -> Any:
        """Take over NumPy's operators, when its array or number stands on the left."""
        name = _OPERATOR_OF.get(ufunc) if method == "__call__" else None
        if name and not more:
            a, b = args
            if a is self:
                return getattr(self, f"__{name}__")(b)
            return getattr(self, f"__r{name}__")(a)
        is_in_place = more.get("out", (None,))[0] is args[0] is not self
        if is_in_place and name in ("add", "sub"):  # array += vector
            return ufunc(args[0], np.asarray(self), **more)
        return refuse(f"numpy.{ufunc.__name__}")

    def __repr__(self) -> str:
        return self.space.describe(self)

    def __eq__(self, other: object) -> bool:
        if isinstance(other, int | float | np.generic | list) or is_array(other):
            refuse("comparisons")
        return self is other

    def _operand(self, value: ArrayLike) -> Vector:
        """Convert the other term of a sum. It may be 0, with which `sum` starts."""
        if dimensions(value):
            return self.space.as_vector(value, "the array in a sum with a vector")
        if isinstance(value, int | float) and value == 0:
            return 0.0 * self
        return refuse(f"a sum with {value!r:.60}")

    def __add__(self, other: Vector | ArrayLike) -> Vector:
        """Return the unevaluated sum. The current line search makes its own x + γd."""
        if type(other) is not Vector:
            other = self._operand(other)
        if other._terms is None or other._terms[0] is not None:
            return Vector(self.space, None, (self, 1.0, other))
        _, gamma, d = other._terms
        ray = self.space.ray
        if ray is not None and ray.d is d and ray.x is self:
            return ray.point(gamma)
        return Vector(self.space, None, (self, gamma, d))

    __radd__ = __add__

    def __sub__(self, other: Vector | ArrayLike) -> Vector:
        if type(other) is not Vector:
            other = self._operand(other)
        return Vector(self.space, None, (self, -1.0, other))

    def __rsub__(self, other: ArrayLike) -> Vector:
        return self._operand(other) - self

    def __mul__(self, c: float) -> Vector:
        try:
            c = float(c)
        except (TypeError, ValueError, RuntimeError):  # each library has its own
            refuse("* or / with anything but a number")
        return Vector(self.space, None, (None, c, self))

    __rmul__ = __mul__

    def __truediv__(self, c: float) -> Vector:
        return self * (1 / c)

    def __neg__(self) -> Vector:
        return self * -1.0

    def coordinates(self) -> Any:
        """Add up the terms, and return the result as `Coordinates`."""
        if self._coordinates is None:
            assert self._terms is not None
            a, c, b = self._terms
            second = b._coordinates or b.coordinates()  # `or` saves a call, for speed
            if a is None:
                self._coordinates = second.scaled(c)
            else:
                first = a._coordinates or a.coordinates()
                self._coordinates = first.plus(c, second, self.space)
        return self._coordinates

    def flat(self) -> Array:
        """Return all entries, in a flat array that must not be changed."""
        if self._flat is None:
            self._flat = (self._coordinates or self.coordinates()).flat(self.space)
        return self._flat

    def take(self, indices: Array) -> Array:
        """Return the entries at these indices."""
        coordinates = self._coordinates
        if isinstance(coordinates, Dense):
            return coordinates.take(indices, self.space)
        return self.space.backend.take(self.flat(), indices)

    def image(self) -> Array:
        """Return A times this vector, from its terms' images if any is known."""
        if self._image is None:
            if self._terms is None or not self._carries_image():
                self._image = self.coordinates().image(self.space)
            else:
                a, c, b = self._terms
                plus = self.space.backend.plus
                self._image = (
                    c * b.image() if a is None else plus(a.image(), c, b.image())
                )
        return self._image

    def _carries_image(self) -> bool:
        """Return whether this vector, or any of its terms, knows its image."""
        if self._image is not None or self._terms is None:
            return self._image is not None
        a, _, b = self._terms
        if a is not None and (a._image is not None or a._carries_image()):
            return True
        return b._image is not None or b._carries_image()

    def inner_product(self, other: Vector | ArrayLike) -> float:
        """Return ⟨self, other⟩. The public `fwref.inner` calls this."""
        if other is self:
            return self._norm2 or self.norm2()  # `or` saves a call, for speed
        if type(other) is not Vector:
            other = self.space.as_vector(other, "the array given to inner")
        # `other` will remember self. If self remembered an earlier vector in turn, a
        # method that compares successive gradients would keep them all alive.
        self._inner_with = None
        return inner(self, other)

    def norm2(self) -> float:
        """Return the squared Euclidean norm."""
        if self._norm2 is None:
            coordinates = self.coordinates()
            self._norm2 = float(coordinates.dot(coordinates, self.space))
        return self._norm2

    def remember_inner(self, gradient: Vector, value: float) -> Vector:
        """Cache ⟨gradient, self⟩, which the caller has computed, and return self."""
        self._inner_with, self._inner = gradient, value
        return self

    def remember_image(self, image: Array) -> Vector:
        """Cache A times this vector, which the caller has computed, and return self."""
        self._image = image
        return self

    def minuend(self, x: Vector) -> Vector | None:
        """Return s if this vector was written as ``s - x``."""
        s, c, b = self._terms or (None, 0.0, None)
        return s if c == -1 and b is x else None

    def forget_terms(self) -> None:
        """Let go of the terms, or every iterate would keep all earlier ones alive."""
        if self._coordinates is None:
            self.coordinates()
        self._terms, self._count = None, 0

    def rounded_to(self, coordinates: Coordinates) -> Vector:
        """Return a vector with these nearly equal coordinates, and the same image."""
        vector = Vector(self.space, coordinates)
        vector._image = self._image
        return vector


def inner(a: Vector, b: Vector) -> float:
    """Return the inner product of two vectors, within a step rule or a method.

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
    if b._terms is None:
        value = float(a.space.dot(a, b))
    else:
        first, c, second = b._terms
        value = c * inner(a, second)
        if first is not None:
            value += inner(a, first)
    b._inner_with, b._inner = a, value
    return value
