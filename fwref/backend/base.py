"""One array library, device and dtype, and the few operations that the standard lacks.

This class works on any array API library. Subclasses replace what their library
does faster, or with fewer waits for the device.
"""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from functools import cached_property, partial
from typing import Any

import array_api_extra as xpx
import numpy as np

from fwref.backend.arrays import Array, ArrayLike, array_info
from fwref.backend.settings import silenced

# Gives f(x), and a function that gives the gradient there if it turns out to be needed.
Differentiated = Callable[[Array], tuple[Any, Callable[[], Array]]]
# Up to this size, a copy of a dense matrix with contiguous columns is worth its memory.
COPY_UP_TO_BYTES = 2**27


class Backend:
    """Where a problem's arrays live."""

    # Whether reading a number costs nothing, so that reads need no batching.
    on_host = False

    def __init__(self, library: str, xp: Any, device: Any, dtype: Any) -> None:
        self.library, self.xp, self.device, self.dtype = library, xp, device, dtype
        self.dtype_name = "float32" if dtype == xp.float32 else "float64"
        self.eps = float(np.finfo(self.dtype_name).eps)
        # Below this, a square has lost digits.
        self.tiny = float(np.finfo(self.dtype_name).tiny) ** 0.5 / self.eps
        defaults = xp.__array_namespace_info__().default_dtypes(device=device)
        self.index_dtype = defaults["indexing"]

    def __getstate__(self) -> tuple[Array]:
        # A namespace is a module, which pickle refuses; an array names it as well.
        return (self.zeros(0),)

    def __setstate__(self, state: tuple[Array]) -> None:
        Backend.__init__(self, *array_info(state[0]), state[0].dtype)

    def active(self) -> AbstractContextManager[Any]:
        """The context to compute in."""
        return silenced()

    def accepts(self, array: Array, device: Any) -> bool:
        """Whether an array of this library, which is on `device`, can join ours."""
        return device == self.device

    def holds(self, value: object) -> bool:
        """A quick test that `value` needs no conversion. It may say no when unsure."""
        return False

    def cast(self, array: Array) -> Array:
        """Give an array of this library our dtype, without a copy if it has it."""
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
        """Copy numbers from the host, in our dtype."""
        host = np.array(values, dtype=self.dtype_name)
        return self.xp.asarray(host, dtype=self.dtype, device=self.device)

    def indices_from_host(self, values: ArrayLike) -> Array:
        host = np.array(values, dtype=np.int64)
        return self.xp.asarray(host, dtype=self.index_dtype, device=self.device)

    def to_host(self, array: Array) -> np.ndarray:
        """Return a NumPy array, which may share memory and must not be changed."""
        try:
            return np.from_dlpack(array)
        except (BufferError, RuntimeError):  # it is on a device, and must be copied
            return np.from_dlpack(array, device="cpu")

    def to_float64(self, array: Array) -> np.ndarray:
        """The same in float64."""
        return self.to_host(array).astype(np.float64, copy=False)

    def random(self, size: int, seed: int) -> Array:
        """Normal deviates that are the same on every backend."""
        return self.from_host(np.random.default_rng(seed).standard_normal(size))

    def jittered(self, vector: Array, seed: int) -> Array:
        """Move each entry by an ulp or two, up or down at random."""
        signs = self.xp.sign(self.random(vector.shape[0], seed))
        return vector + self.eps * signs * vector

    def read(self, *scalars: Array) -> Sequence[float]:
        """Bring 0-d arrays to the host, with one wait for the device."""
        return [float(scalar) for scalar in scalars]

    def all_finite(self, array: Array) -> bool:
        return bool(self.xp.all(self.xp.isfinite(array)))

    def plus(self, a: Array, c: float, b: Array) -> Array:
        """a + c b."""
        return a + c * b

    def dot(self, a: Array, b: Array) -> Array:
        return a @ b

    def leading_product(self, matrix: Array, count: int, vector: Array) -> Array:
        """``matrix @ vector``, where only the first `count` rows are not 0."""
        return matrix @ vector

    def total(self, vector: Array) -> Array:
        return self.xp.sum(vector)

    def total_log1p(self, vector: Array) -> Array:
        """Σ log(1 + vᵢ), for v ≥ 0."""
        return self.total(self.xp.log1p(vector))

    def softplus(self, u: Array) -> Array:
        """log(1 + exp(u))."""
        return self.xp.logaddexp(u, self._zero)

    def sigmoid(self, u: Array) -> Array:
        """Its derivative."""
        return self.xp.exp(u - self.softplus(u))

    @cached_property
    def _zero(self) -> Array:
        return self.zeros(())

    def where_weighted(self, weights: Array, scores: Array) -> Array:
        """The scores, and −∞ where the weight is 0."""
        return self.xp.where(weights > 0, scores, -np.inf)

    def clip(self, array: Array, low: float, high: float) -> Array:
        return self.xp.clip(array, low, high)

    def positive_part(self, array: Array) -> Array:
        return self.xp.where(array > 0, array, 0.0)

    def row_sum(self, array: Array) -> Array:
        """Along the last axis, which stays."""
        return self.xp.sum(array, axis=-1, keepdims=True)

    def row_dot(self, a: Array, b: Array) -> Array:
        """The inner products along the last axis, which stays."""
        return self.row_sum(a * b)

    def rounded_size(self, count: int) -> int:
        """The length to give an array of so many rows, whose number keeps changing."""
        return count

    def running_sum(self, array: Array) -> Array:
        return self.xp.cumulative_sum(array, axis=-1)

    def sign(self, array: Array) -> Array:
        return self.xp.sign(array)

    def row_max(self, array: Array) -> Array:
        return self.xp.max(array, axis=-1, keepdims=True)

    def descending(self, array: Array) -> Array:
        """Sorted along the last axis."""
        return -self.xp.sort(-array, axis=-1, stable=False)

    def pick(self, vector: Array, position: Array) -> Array:
        """``vector[position]`` for a 0-d position, which stays on the device."""
        return self.take(vector, self.xp.reshape(position, (1,)))[0]

    def take(self, vector: Array, indices: Array) -> Array:
        return self.xp.take(vector, indices, axis=0)

    def argmax(self, vector: Array) -> Array:
        return self.xp.argmax(vector)

    def best_entry(self, merits: Array, vector: Array) -> tuple[int, float]:
        """The first position of the largest merit, and the vector's entry there."""
        best = self.argmax(merits)
        j, entry = self.read(best, self.pick(vector, best))
        return int(j), entry

    def argmax_by_rank(self, vector: Array, ranks: Array) -> Array:
        """The position of the largest entry; of several, the one of lowest rank."""
        xp = self.xp
        return xp.argmin(xp.where(vector == xp.max(vector), ranks, xp.max(ranks) + 1))

    def entry(self, array: Array, i: int) -> Array:
        """``array[i]``: an entry of a vector, or a view of a row."""
        return array[i, ...]

    def column(self, matrix: Array, j: int) -> Array:
        return matrix[:, j]

    def set_at(self, array: Array, i: int, value: Array | float) -> Array:
        """``array[i] = value``, in place if the library can. Use what it returns."""
        return xpx.at(array)[i, ...].set(value)

    def add_at(self, vector: Array, i: int, value: float) -> Array:
        """``vector[i] += value``, in place if the library can. Use what it returns."""
        return xpx.at(vector)[i].add(value)

    def add_entries(self, vector: Array, c: float, entries: dict[int, float]) -> Array:
        """The same for c times each of a few entries."""
        for i, value in entries.items():
            vector = self.add_at(vector, i, c * value)
        return vector

    def scatter_add(self, size: int, indices: Array, values: Array) -> Array:
        """Sum `values` by index into a new vector."""
        sums = np.bincount(self.to_host(indices), self.to_host(values), minlength=size)
        return self.from_host(sums)

    def eigh(self, matrix: Array) -> tuple[Array, Array]:
        return self._factor(self.xp.linalg.eigh, matrix)

    def svd(self, matrix: Array) -> tuple[Array, Array, Array]:
        """The thin one."""
        return self._factor(partial(self.xp.linalg.svd, full_matrices=False), matrix)

    def eigvalsh(self, matrix: Array) -> Array:
        return self._factor(lambda M: [self.xp.linalg.eigvalsh(M)], matrix)[0]

    def svdvals(self, matrix: Array) -> Array:
        return self._factor(lambda M: [self.xp.linalg.svdvals(M)], matrix)[0]

    def _factor(self, method: Callable[[Array], Any], matrix: Array) -> Any:
        return tuple(method(matrix))

    def differentiate(self, fun: Callable[[Array], Any]) -> Differentiated:
        """Use the library's autodiff."""
        raise ValueError(
            f"jac is needed, since {self.library} has no autodiff: pass jac=gradient_"
            "function, or jac=True if fun returns (f, gradient)"
        )
