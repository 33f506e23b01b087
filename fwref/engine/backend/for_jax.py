"""JAX. Indices are arguments of jitted functions, so a new index compiles nothing."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from fwref.engine.backend.base import (
    Array,
    Backend,
    Differentiated,
    call_user,
    overriding,
)
from fwref.engine.backend.matrix import (
    Columns,
    DenseMatrix,
    Matrix,
    Products,
    wrap_matrix,
)
from fwref.engine.backend.pattern import DEVICE_CHUNK, HOST_CHUNK, Pattern, make_pattern

# JAX compiles again for each new shape, so lengths are padded. Most working sets start
# below this one, where padding costs next to nothing.
_SHORTEST = 64
# Where a longer axis adds little time, its lengths are the powers of this number.
_GROWTH = 8


@contextmanager
def _our_settings() -> Iterator[None]:
    """Ask for full precision, and turn off the checks meant for the user's code."""
    with (
        # On an accelerator, float32 products would otherwise keep only 10 bits.
        jax.default_matmul_precision("highest"),
        # We broadcast and mix types as the array API allows.
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        # Trial points may overflow, and padding is masked by infinities.
        jax.debug_nans(False),
        jax.debug_infs(False),
        # The host makes the decisions, so numbers pass both ways at each step.
        jax.transfer_guard("allow"),
    ):
        yield


class JaxBackend(Backend):
    """JAX arrays, outside ``jit``: the loop's decisions are made on the host."""

    # Each new length of the active set costs some 20 compilations, or about a second,
    # while a call on a thousand entries takes hardly longer than one on 16.
    first_length = 1024
    compiles = True

    plus = staticmethod(jax.jit(lambda a, c, b: a + c * b))
    pick = take = entry = staticmethod(jax.jit(lambda array, i: array[i]))
    column = staticmethod(jax.jit(lambda matrix, j: matrix[:, j]))
    set_at = staticmethod(jax.jit(lambda array, i, value: array.at[i].set(value)))
    add_at = staticmethod(jax.jit(lambda array, i, value: array.at[i].add(value)))

    @contextmanager
    def active(self) -> Iterator[None]:
        with super().active(), overriding(_our_settings):
            yield

    def accepts(self, array: Array, device: Any) -> bool:
        # JAX itself moves an array that is not committed to a device.
        if None in (device, self.device):
            return True
        return _devices(device) == _devices(self.device)

    def cast(self, array: Array) -> Array:
        """Convert an array to the backend's dtype, and put it on the backend's device.

        If the backend has no fixed device, an array that is split over several is
        copied whole to each of them.
        """
        array = super().cast(array)
        if self.device is None and len(array.devices()) > 1:
            return jax.device_put(array, device_of(array))
        return array if self.device is None else jax.device_put(array, self.device)

    def copy(self, array: Array) -> Array:
        return array  # immutable

    def rounded_size(self, count: int) -> int:
        exponent = math.ceil(math.log2(count) / math.log2(_GROWTH))
        return max(_SHORTEST, _GROWTH**exponent)

    def doubled_size(self, count: int) -> int:
        return max(_SHORTEST, 1 << (count - 1).bit_length())

    @staticmethod
    def to_host(array: Array) -> np.ndarray:
        with jax.transfer_guard_device_to_host("allow"):
            return np.asarray(array)

    def read(self, *scalars: Array) -> Sequence[float]:
        return super().read(*jax.device_get(scalars))

    def scatter_add(self, size: int, indices: Array, values: Array) -> Array:
        return self.add_at(self.zeros(size), indices, values)

    def differentiate(self, fun: Callable[[Array], Any]) -> Differentiated:
        def evaluate(x: Array) -> tuple[Any, Callable[[], Array]]:
            value, pullback = call_user(jax.vjp, fun, x)
            return value, lambda: call_user(pullback, self.xp.ones_like(value))[0]

        return evaluate


def _devices(device_or_sharding: Any) -> set[Any]:
    return set(getattr(device_or_sharding, "device_set", [device_or_sharding]))


@wrap_matrix.register
def _wrap(backend: JaxBackend, A: Array) -> Matrix:
    if len(A.devices()) > 1:
        return ShardedMatrix(backend, A.astype(backend.dtype))
    return JaxMatrix(backend, backend.cast(A))


_scaled_columns = jax.jit(lambda A, indices, factors: A[:, indices] * factors)


class JaxMatrix(DenseMatrix):
    """A dense matrix whose operations each compile once for a new number of columns.

    Outside ``jit``, every step of an operation would be compiled by itself.
    """

    _plus_gram = staticmethod(jax.jit(DenseMatrix._plus_gram))

    def scaled_columns(self, indices: np.ndarray, factors: np.ndarray) -> Columns:
        factors = factors.astype(self.backend.dtype_name)
        return JaxMatrix(self.backend, _scaled_columns(self.array, indices, factors))


class ShardedMatrix(DenseMatrix):
    """A dense matrix that is split over devices. Each device gets the whole product.

    It is viewed on a mesh with automatic axes, where JAX plans the exchanges itself.
    """

    def __init__(self, backend: Backend, A: Array) -> None:
        mesh, spec = A.sharding.mesh, A.sharding.spec
        self._mesh = Mesh(mesh.devices, mesh.axis_names)
        super().__init__(backend, jax.device_put(A, NamedSharding(self._mesh, spec)))

    def _apply(self, function: Callable[..., Array], *operands: Array) -> Array:
        """Compute ``function(A, *operands)`` across A's devices."""
        replicated = NamedSharding(self._mesh, PartitionSpec())
        with jax.set_mesh(self._mesh):
            result = function(self.array, *jax.device_put(operands, replicated))
        return jax.device_put(result, self.backend.device)

    def values(self) -> Array:
        return self._apply(lambda A: abs(A).max())  # enough to test for NaN and inf

    def matvec(self, x: Array) -> Array:
        return self._apply(lambda A, x: A @ x, x)

    def rmatvec(self, r: Array) -> Array:
        return self._apply(lambda A, r: r @ A, r)

    def combine_columns(self, entries: dict[int, float]) -> Array:
        column = self.backend.column
        return self._apply(lambda A: sum(c * column(A, j) for j, c in entries.items()))

    def symmetric_part(self) -> Matrix:
        with jax.set_mesh(self._mesh):
            mean = jax.device_put((self.array + self.array.T) / 2, self.array.sharding)
        return ShardedMatrix(self.backend, mean)

    def scaled_columns(self, indices: np.ndarray, factors: np.ndarray) -> Columns:
        factors = factors.astype(self.backend.dtype_name)
        return JaxMatrix(self.backend, self._apply(_scaled_columns, indices, factors))

    def some_rows(self, indices: np.ndarray) -> Products:
        return DenseMatrix(self.backend, self._apply(lambda A: A[indices, :]))

    column_range = Matrix.column_range  # a slice would stay split over the devices


class JaxPattern(Pattern):
    """A `Pattern` whose loop over the chunks is compiled, and so costs one call."""

    def weighted_rows(self, weights: Array, matrix: Array, cols: Array) -> Array:
        size = self._chunk_size(cols.shape[1] * matrix.shape[1])
        return _weighted_rows(weights, matrix, cols, size)

    def sample(self, left: Array, right: Array) -> Array:
        if not left.shape[0]:
            return super().sample(left, right)
        size = self._chunk_size(left.shape[0])
        return _sample(left, right, self.rows, self.cols, size)

    def _chunk_size(self, width: int) -> int:
        """Return how many items of `width` numbers to gather at a time."""
        is_cpu = next(iter(self.rows.devices())).platform == "cpu"
        return max(1, (HOST_CHUNK if is_cpu else DEVICE_CHUNK) // width)


@partial(jax.jit, static_argnames="size")
def _weighted_rows(weights: Array, matrix: Array, cols: Array, size: int) -> Array:
    """Compute `Pattern.weighted_rows`, for `size` rows of the result at a time."""
    return jax.lax.map(lambda p: p[0] @ matrix[p[1]], (weights, cols), batch_size=size)


@partial(jax.jit, static_argnames="size")
def _sample(left: Array, right: Array, rows: Array, cols: Array, size: int) -> Array:
    """Return the entries (rows, cols) of ``left.T @ right``, `size` at a time."""
    U, V = left.T, right.T
    return jax.lax.map(lambda p: U[p[0]] @ V[p[1]], (rows, cols), batch_size=size)


make_pattern.register(JaxBackend, JaxPattern)


def device_of(array: Array) -> Any:
    """Return the device on which to compute with a JAX array.

    It is None if JAX is free to move the array. For an array that is split over
    devices, it is the sharding that puts a whole copy on each of them.
    """
    if isinstance(array, jax.core.Tracer) or not array.committed:
        return None
    if isinstance(array.sharding, jax.sharding.NamedSharding):
        replicated = jax.sharding.PartitionSpec()
        return jax.sharding.NamedSharding(array.sharding.mesh, replicated)
    return array.device
