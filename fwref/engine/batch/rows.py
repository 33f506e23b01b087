"""Records of arrays that have a row for each problem."""

from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from fwref.engine.backend import Array, Backend


class Points(NamedTuple):
    """A flat x for each problem, with f and ∇f there. Scalars have shape (rows, 1)."""

    x: Array
    value: Array
    gradient: Array
    intercept: Array = None


def _map_arrays(function: Any, *records: Any) -> Any:
    """Apply a function to the matching arrays of nested tuples, keeping the nesting."""
    first = records[0]
    if isinstance(first, tuple):
        fields = [_map_arrays(function, *parts) for parts in zip(*records, strict=True)]
        return tuple(fields) if type(first) is tuple else type(first)(*fields)
    return function(*records) if hasattr(first, "ndim") else first


def take(record: Any, rows: np.ndarray, backend: Backend) -> Any:
    """Return a nested tuple of arrays with only these rows of each array.

    Where a new shape is costly, as in JAX, the last row is repeated as padding.
    """
    if padding := backend.rounded_size(rows.size) - rows.size:
        rows = np.pad(rows, (0, padding), mode="edge")
    indices = backend.indices_from_host(rows)
    return _map_arrays(lambda array: backend.take(array, indices), record)


def in_bands(
    function: Any, arguments: tuple[Any, ...], band: int, backend: Backend
) -> Any:
    """Call a function on `band` rows of its arguments at a time; join the results."""
    parts = [
        function(*_map_arrays(itemgetter(slice(start, start + band)), arguments))
        for start in range(0, arguments[0].shape[0], band)
    ]
    return _map_arrays(lambda *arrays: backend.xp.concat(arrays), *parts)


def choose(is_first: Array, first: Any, second: Any, backend: Backend) -> Any:
    """Merge two nested tuples of arrays by rows, taking the first where `is_first`."""
    xp = backend.xp

    def either(a: Array, b: Array) -> Array:
        return a if a is b else xp.where(is_first[(..., *[None] * (a.ndim - 2))], a, b)

    return _map_arrays(either, first, second)


def read(backend: Backend, count: int, *columns: Array) -> np.ndarray:
    """Copy the first `count` entries of some columns to the host, in one transfer."""
    table = backend.xp.stack([backend.cast(column[:, 0]) for column in columns])
    return backend.to_float64(table)[:, :count]


def is_finite(points: Points, backend: Backend) -> Array:
    """Return for each problem whether f and its gradient are both finite."""
    zero_or_nan = backend.row_dot(points.gradient, 0 * points.x)
    return backend.xp.isfinite(points.value + zero_or_nan)


def gather(array: Array, flat_indices: Array, backend: Backend) -> Array:
    """Return the entries at these indices of the flattened array, in their shape."""
    xp = backend.xp
    entries = backend.take(xp.reshape(array, (-1,)), xp.reshape(flat_indices, (-1,)))
    return xp.reshape(entries, flat_indices.shape)
