"""The `Backend`: how a run computes with one array library, device and dtype.

It has the few operations that the standard lacks, and the settings under which they
run. This class works on any array API library. Subclasses replace what their library
does faster, or with fewer waits for the device.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from contextvars import ContextVar
from functools import cached_property, partial
from typing import Any, TypeVar

import array_api_extra as xpx
import numpy as np

# An array of any library that follows the array API standard.
Array = Any
# What users may pass for one: also a list, a number, a data frame or a sparse matrix.
ArrayLike = Any
# Gives f(x), and a function that gives the gradient there if it turns out to be needed.
Differentiated = Callable[[Array], tuple[Any, Callable[[], Array]]]
# A dense matrix is copied to column order, which speeds up reading a column, only up to
# 128 MiB. Beyond that, doubling the data might exhaust the memory.
COPY_UP_TO_BYTES = 2**27
# From here on, log(1 + exp(u)) rounds to u, even in float64.
SOFTPLUS_IS_LINEAR = 40.0
_T = TypeVar("_T")
_Settings = Callable[[], AbstractContextManager[Any]]
_DEFAULT = {"divide": "warn", "over": "warn", "under": "ignore", "invalid": "warn"}
_IGNORED = dict.fromkeys(_DEFAULT, "ignore")
# The caller's ``np.geterr()``; None if that is NumPy's default.
_user_errstate: ContextVar[Any] = ContextVar("user_errstate", default=None)


def zero_padded(vector: np.ndarray, length: int) -> np.ndarray:
    """Extend a NumPy vector with zeros. One of that length is returned as it is."""
    if vector.size == length:
        return vector
    return np.concatenate([vector, np.zeros(length - vector.size, vector.dtype)])


@contextmanager
def silenced() -> Iterator[None]:
    """Turn off NumPy's floating-point warnings, since trial points may overflow."""
    state = np.geterr()
    if state == _IGNORED:  # nothing to do, as in a nested call
        yield
        return
    token = _user_errstate.set(None if state == _DEFAULT else state)
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        _user_errstate.reset(token)


class _Overrides(threading.local):
    """Each override in force in this thread, with the stack that can undo it."""

    def __init__(self) -> None:
        self.held: list[tuple[_Settings, ExitStack]] = []


_overrides = _Overrides()


@contextmanager
def overriding(ours: _Settings) -> Iterator[None]:
    """Put a library under the settings ``ours()``, except within `call_user`."""
    with ExitStack() as stack:
        stack.enter_context(ours())
        _overrides.held.append((ours, stack))
        try:
            yield
        finally:
            _overrides.held.pop()


def call_user(function: Callable[..., _T], *arguments: Any) -> _T:
    """Call a user's function under the settings that they had when they called us.

    If they set no ``np.errstate``, NumPy's warnings stay off: it was we who chose the
    points to evaluate.
    """
    state, held = _user_errstate.get(), _overrides.held
    if state is None and not held:
        return function(*arguments)
    try:
        _overrides.held = []  # the function may call fwref in turn
        for _, stack in reversed(held):
            stack.close()
        with np.errstate(**state or {}):
            return function(*arguments)
    finally:
        _overrides.held = held
        for ours, stack in held:
            stack.enter_context(ours())


class Backend:
    """A problem's array library, device and dtype, with operations on its arrays."""

    # Whether the arrays are NumPy's, so that reading an entry waits for no device.
    on_host = False
    # A vector that will grow starts with this length. It is enough for the active set
    # of a short run, which then never resizes.
    first_length = 16
    # Whether each new operation is compiled first, so that work done once is dear.
    compiles = False

    def __init__(self, library: str, xp: Any, device: Any, dtype: Any) -> None:
        self.library, self.xp, self.device, self.dtype = library, xp, device, dtype
        self.dtype_name = "float32" if dtype == xp.float32 else "float64"
        self.eps = float(np.finfo(self.dtype_name).eps)
        # The squares of numbers below this come near underflow, and may lose digits.
        self.tiny = float(np.finfo(self.dtype_name).tiny) ** 0.5 / self.eps
        defaults = xp.__array_namespace_info__().default_dtypes(device=device)
        self.index_dtype = defaults["indexing"]

    def active(self) -> AbstractContextManager[Any]:
        """Return a context manager that sets the library up for our computations.

        Every way into fwref that computes needs it, and `call_user` is the way out.
        """
        return silenced()

    def has_float64(self) -> bool:
        info = self.xp.__array_namespace_info__()
        return "float64" in info.dtypes(device=self.device)

    def accepts(self, array: Array, device: Any) -> bool:
        """Return whether an array on `device` can be combined with this backend's."""
        return device == self.device

    def holds(self, value: object) -> bool:
        """Return True only if `value` is known to have this library and dtype."""
        return False

    def cast(self, array: Array) -> Array:
        """Convert an array of this library to our dtype, copying only if needed."""
        return self.xp.astype(array, self.dtype, copy=False)

    def copy(self, array: Array) -> Array:
        return self.xp.asarray(array, copy=True)

    def zeros(self, shape: int | tuple[int, ...]) -> Array:
        return self.xp.zeros(shape, dtype=self.dtype, device=self.device)

    def identity(self, size: int) -> Array:
        return self.xp.eye(size, dtype=self.dtype, device=self.device)

    def padded(self, array: Array, length: int) -> Array:
        """Extend an array along its first axis with zeros of its own dtype."""
        if array.shape[0] == length:
            return array
        shape = (length - array.shape[0], *array.shape[1:])
        zeros = self.xp.zeros(shape, dtype=array.dtype, device=self.device)
        return self.xp.concat([array, zeros])

    def arange(self, stop: int) -> Array:
        return self.xp.arange(stop, dtype=self.index_dtype, device=self.device)

    def from_host(self, values: ArrayLike) -> Array:
        """Copy a list or a NumPy array to our library, device and dtype."""
        host = np.array(values, dtype=self.dtype_name)
        return self.xp.asarray(host, dtype=self.dtype, device=self.device)

    def padded_from_host(self, values: ArrayLike, length: int) -> Array:
        """Copy a vector to the device with zeros after it, `length` entries in all.

        Padding on the device would make JAX compile for each number of values.
        """
        return self.from_host(zero_padded(np.asarray(values), length))

    def indices_from_host(self, values: ArrayLike) -> Array:
        """Copy integers to our library and device, as an index array."""
        host = np.array(values, dtype=np.int64)
        return self.xp.asarray(host, dtype=self.index_dtype, device=self.device)

    @staticmethod
    def to_host(array: Array) -> np.ndarray:
        """Return a NumPy array, which may share memory and must not be changed.

        It needs no `active` around it. A sparse matrix becomes one of SciPy's.
        """
        try:
            return np.from_dlpack(array)
        except (BufferError, RuntimeError):  # it is on a device, and must be copied
            return np.from_dlpack(array, device="cpu")

    def to_float64(self, array: Array) -> np.ndarray:
        """Return a float64 NumPy array, which must not be changed."""
        return self.to_host(array).astype(np.float64, copy=False)

    def converted(self, array: Array, source: "Backend") -> Array:
        """Return an array of another backend as one of ours."""
        if source.library == self.library:
            return self.cast(array)
        return self.from_host(source.to_host(array))

    def random(self, size: int, seed: int) -> Array:
        """Return a standard normal vector that is the same on every backend."""
        return self.from_host(np.random.default_rng(seed).standard_normal(size))

    def signs(self, size: int, seed: int) -> Array:
        """Return a vector of random signs that is the same on every backend."""
        return self.from_host(
            np.random.default_rng(seed).integers(2, size=size) * 2 - 1
        )

    def read(self, *scalars: Array) -> Sequence[float]:
        """Convert 0-d arrays to floats, waiting for the device only once."""
        return [float(scalar) for scalar in scalars]

    def all_finite(self, array: Array) -> bool:
        return bool(self.xp.all(self.xp.isfinite(array)))

    def plus(self, a: Array, c: float, b: Array) -> Array:
        """Return a + c b, as a new array."""
        return a + c * b

    def minus_rows(self, vector: Array, weights: Array, matrix: Array) -> Array:
        """Return ``vector - weights @ matrix``, as a new array."""
        return vector - weights @ matrix

    def dot(self, a: Array, b: Array) -> Array:
        return a @ b

    def leading_product(self, matrix: Array, count: int, vector: Array) -> Array:
        """Return ``matrix @ vector``, given that rows from `count` on are 0."""
        return matrix @ vector

    def total(self, vector: Array) -> Array:
        return self.xp.sum(vector)

    def total_log1p(self, vector: Array) -> Array:
        """Return Σ log(1 + vᵢ), for a vector v ≥ 0."""
        return self.total(self.xp.log1p(vector))

    def softplus(self, u: Array) -> Array:
        """Return log(1 + exp(u)) for each entry, without overflow."""
        return self.xp.logaddexp(u, self._zero)

    def sigmoid(self, u: Array) -> Array:
        """Return the logistic function 1 / (1 + exp(−u)) of each entry."""
        return self.xp.exp(u - self.softplus(u))

    @cached_property
    def _zero(self) -> Array:
        return self.zeros(())

    def where_weighted(self, weights: Array, scores: Array) -> Array:
        """Return `scores` with −∞ where the weight is 0, so that argmax skips it."""
        return self.xp.where(weights > 0.0, scores, -np.inf)

    def clip(self, array: Array, low: float, high: float) -> Array:
        return self.xp.clip(array, low, high)

    def positive_part(self, array: Array) -> Array:
        return self.xp.where(array > 0, array, 0.0)

    def row_sum(self, array: Array) -> Array:
        """Sum along the last axis, and keep that axis with length 1."""
        return self.xp.sum(array, axis=-1, keepdims=True)

    def row_dot(self, a: Array, b: Array) -> Array:
        """Return inner products along the last axis, which keeps length 1."""
        return self.row_sum(a * b)

    def rounded_size(self, count: int) -> int:
        """Return the length to which an axis of `count` entries should be padded.

        It is `count` itself, unless the library compiles again for each new shape.
        """
        return count

    def doubled_size(self, count: int) -> int:
        """Like `rounded_size`, but with less padding: up to a power of two."""
        return count

    def running_sum(self, array: Array) -> Array:
        return self.xp.cumulative_sum(array, axis=-1)

    def sign(self, array: Array) -> Array:
        """Return the signs, or NaN. Unlike ``xp.sign``, it waits for no device."""
        return self.xp.sign(array)

    def row_max(self, array: Array) -> Array:
        return self.xp.max(array, axis=-1, keepdims=True)

    def descending(self, array: Array) -> Array:
        """Sort along the last axis, from the largest entry to the smallest."""
        return -self.xp.sort(-array, axis=-1, stable=False)

    def pick(self, vector: Array, position: Array) -> Array:
        """Return ``vector[position]`` without reading the 0-d position to the host."""
        return self.take(vector, self.xp.reshape(position, (1,)))[0]

    def take(self, vector: Array, indices: Array) -> Array:
        return self.xp.take(vector, indices, axis=0)

    def argmax(self, vector: Array) -> Array:
        return self.xp.argmax(vector)

    def best_entry(self, merits: Array, vector: Array) -> tuple[int, float]:
        """Return j = argmax(merits) and ``vector[j]``, as Python numbers."""
        best = self.argmax(merits)
        j, entry = self.read(best, self.pick(vector, best))
        return int(j), entry

    def argmax_by_rank(self, vector: Array, ranks: Array) -> Array:
        """Return the argmax of `vector`. Ties go to the lowest of `ranks`."""
        xp = self.xp
        return xp.argmin(xp.where(vector == xp.max(vector), ranks, xp.max(ranks) + 1))

    def entry(self, array: Array, i: int) -> Array:
        """Return ``array[i]``: an entry of a vector, or a view of a matrix's row."""
        return array[i, ...]

    def column(self, matrix: Array, j: int) -> Array:
        return matrix[:, j]

    def set_at(self, array: Array, i: int, value: Array | float) -> Array:
        """Return the array with ``array[i] = value``; in place if the library can."""
        return xpx.at(array)[i, ...].set(value)

    def add_at(self, vector: Array, i: int, value: float) -> Array:
        """Return the vector with `value` added at i; in place if the library can."""
        return xpx.at(vector)[i].add(value)

    def add_entries(self, vector: Array, c: float, entries: dict[int, float]) -> Array:
        """Add c times a sparse vector {index: value}; in place if possible."""
        for i, value in entries.items():
            vector = self.add_at(vector, i, c * value)
        return vector

    def scatter_add(self, size: int, indices: Array, values: Array) -> Array:
        """Return a vector of `size` whose entry j sums the values with index j."""
        sums = np.bincount(self.to_host(indices), self.to_host(values), minlength=size)
        return self.from_host(sums)

    def eigh(self, matrix: Array) -> tuple[Array, Array]:
        return self._factor(self.xp.linalg.eigh, matrix)

    def svd(self, matrix: Array) -> tuple[Array, Array, Array]:
        """Return the thin singular value decomposition U, s, Vᵀ."""
        return self._factor(partial(self.xp.linalg.svd, full_matrices=False), matrix)

    def qr(self, matrix: Array) -> tuple[Array, Array]:
        """Return the thin QR factorization."""
        return self._factor(self.xp.linalg.qr, matrix)

    def eigvalsh(self, matrix: Array) -> Array:
        return self._factor(lambda M: [self.xp.linalg.eigvalsh(M)], matrix)[0]

    def svdvals(self, matrix: Array) -> Array:
        return self._factor(lambda M: [self.xp.linalg.svdvals(M)], matrix)[0]

    def solve(self, matrix: Array, vector: Array) -> Array:
        """Solve a linear system. If it is singular, the result is not finite."""
        try:
            return self.xp.linalg.solve(matrix, vector[:, None])[:, 0]
        except (RuntimeError, ValueError):  # the standard names no error for this
            return vector * np.nan

    def solve_definite(self, matrix: Array, right: Array) -> Array:
        """Solve ``matrix @ X = right``. Raise LinAlgError unless positive definite."""
        try:
            if self.all_finite(self.xp.linalg.cholesky(matrix)):
                return self.xp.linalg.solve(matrix, right)
        except (RuntimeError, ValueError):  # other libraries return NaN instead
            pass
        raise np.linalg.LinAlgError

    def _factor(self, method: Callable[[Array], Any], matrix: Array) -> Any:
        """Run a matrix factorization. A subclass may move it to another device."""
        return tuple(method(matrix))

    def differentiate(self, fun: Callable[[Array], Any]) -> Differentiated:
        """Wrap a user's `fun`, to give its gradient by autodiff, in `call_user`."""
        raise ValueError(
            f"jac is needed, since {self.library} has no autodiff: pass jac=gradient_"
            "function, or jac=True if fun returns (f, gradient)"
        )
