"""JAX. An index is an argument of a compiled function, so none compiles anew."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import jax
import numpy as np

from fwref.backend.base import Backend, Differentiated
from fwref.backend.home import Array

_plus = jax.jit(lambda a, c, b: a + c * b)
_entry = jax.jit(lambda array, i: array[i])
_column = jax.jit(lambda matrix, j: matrix[:, j])
_set_at = jax.jit(lambda array, i, value: array.at[i].set(value))
_add_at = jax.jit(lambda array, i, value: array.at[i].add(value))


class JaxBackend(Backend):
    """JAX arrays, outside ``jit``: the loop's decisions are made on the host."""

    @contextmanager
    def active(self) -> Iterator[None]:
        # On an accelerator, float32 products would otherwise keep only 10 bits.
        with super().active(), jax.default_matmul_precision("highest"):
            yield

    def copy(self, array: Array) -> Array:
        return array  # immutable

    def to_host(self, array: Array) -> np.ndarray:
        return np.asarray(array)

    def read(self, *scalars: Array) -> Sequence[float]:
        return super().read(*jax.device_get(scalars))

    def plus(self, a: Array, c: float, b: Array) -> Array:
        return _plus(a, c, b)

    def pick(self, vector: Array, position: Array) -> Array:
        return _entry(vector, position)

    def take(self, vector: Array, indices: Array) -> Array:
        return _entry(vector, indices)

    def entry(self, array: Array, i: int) -> Array:
        return _entry(array, i)

    def column(self, matrix: Array, j: int) -> Array:
        return _column(matrix, j)

    def set_at(self, array: Array, i: int, value: Array | float) -> Array:
        return _set_at(array, i, value)

    def add_at(self, vector: Array, i: int, value: float) -> Array:
        return _add_at(vector, i, value)

    def scatter_add(self, size: int, indices: Array, values: Array) -> Array:
        return _add_at(self.zeros(size), indices, values)

    def differentiate(self, fun: Callable[[Array], Any]) -> Differentiated:
        def evaluate(x: Array) -> tuple[Any, Callable[[], Array]]:
            value, pullback = jax.vjp(fun, x)
            return value, lambda: pullback(self.xp.ones_like(value))[0]

        return evaluate
