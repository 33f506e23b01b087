"""Dask: a matrix in row blocks, which stay on the workers."""

from __future__ import annotations

import sys
from collections.abc import Callable
from typing import Any

import dask
import dask.array
import numpy as np
import scipy.sparse

from fwref.engine.backend.arrays import is_array
from fwref.engine.backend.base import Array, ArrayLike

# A task adds this many partial sums: few tasks, yet little for one worker to fetch.
_FAN_IN = 8


class RowBlocks:
    """A data matrix in blocks of rows, each with its part of the targets and weights.

    On a cluster the blocks stay in the workers' memory, and Dask computes a lost one
    again. Without a cluster nothing is kept, so the data need not fit in memory.
    """

    def __init__(
        self,
        user_arrays: list[Any],
        graphs: list[Any],
        faster_graphs: list[Any] | None = None,
    ) -> None:
        """Persist the blocks on the current Dask client, if there is one.

        `graphs` has a task graph for each block, which computes it on any client from
        the Dask arrays that the user passed, `user_arrays`. If given, `faster_graphs`
        compute the same blocks from others that this client already holds.
        """
        _check_clients_still_run(user_arrays)
        self._sources, self._recipes, self._client = user_arrays, graphs, _client()
        to_persist = faster_graphs or graphs
        self._kept = list(dask.persist(*to_persist)) if self._client else graphs

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_client": None, "_kept": self._recipes}

    def _blocks(self) -> list[Any]:
        """Return each block as a delayed pair (rows, vectors) for the current client.

        The blocks in `_kept` belong to the client that persisted them. If the client
        has changed, they are built again by the task graphs in `_recipes`. Those read
        the user's own Dask arrays, `_sources`, whose data must therefore still exist.
        """
        if (client := _client()) is not self._client:
            _check_clients_still_run(self._sources)
            self._kept = list(dask.persist(*self._recipes)) if client else self._recipes
            self._client = client
        return self._kept

    def transformed(self, function: Callable[..., Any], *arguments: Any) -> RowBlocks:
        """Return new blocks, each made by ``function(rows, vectors, *arguments)``."""
        graphs = _map(self._recipes, function, arguments)
        faster_graphs = _map(self._blocks(), function, arguments)
        return RowBlocks(self._sources, graphs, faster_graphs)

    def collect(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        """Compute ``function(rows, vectors, *arguments)`` for each block."""
        return list(dask.compute(*_map(self._blocks(), function, arguments)))

    def total(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        """Sum over the blocks the tuples ``function(rows, vectors, *arguments)``."""
        parts = _map(self._blocks(), function, arguments)
        while len(parts) > 1:
            groups = (parts[i : i + _FAN_IN] for i in range(0, len(parts), _FAN_IN))
            parts = [dask.delayed(_add)(*group) for group in groups]
        return dask.compute(*parts)[0]


def _map(blocks: list[Any], function: Callable[..., Any], arguments: Any) -> list[Any]:
    """Return a delayed call of `function` on each block."""
    shared = dask.delayed(_Shared(function, arguments), traverse=False)
    return [dask.delayed(_apply)(block, shared) for block in blocks]


def _check_clients_still_run(arrays: list[Any]) -> None:
    """Raise if one of these Dask arrays was persisted on a client that has closed.

    The array's chunks went with that client, and Dask would wait for them forever.
    """
    distributed = sys.modules.get("distributed")
    futures = distributed.futures_of(arrays) if distributed else ()
    if any(getattr(each.client, "status", None) != "running" for each in futures):
        raise RuntimeError(
            "A's blocks are gone: it was persisted on a Dask client that has closed. "
            "Make A and the objective again"
        )


class _Shared:
    """A function and its arguments, as one graph node that Dask does not look into."""

    def __init__(self, function: Callable[..., Any], arguments: Any) -> None:
        self.function, self.arguments = function, arguments


def _apply(block: tuple[Any, Any], shared: _Shared) -> Any:
    with np.errstate(all="ignore"):
        return shared.function(*block, *shared.arguments)


def _add(*parts: tuple[Any, ...]) -> list[Any]:
    return [sum(terms) for terms in zip(*parts, strict=True)]


def _client() -> Any:
    """Return the default client of ``dask.distributed``, or None without one."""
    try:
        return sys.modules["distributed"].default_client()
    except (KeyError, ValueError):
        return None


def split_rows(A: Array, vectors: dict[str, ArrayLike], dtype: Any) -> RowBlocks:
    """Split the Dask array A, and vectors with an entry per row, into row blocks."""
    if any(np.isnan(side) for side in A.shape):
        raise ValueError("A's chunk sizes are unknown: call A.compute_chunk_sizes()")
    if A.ndim != 2 or 0 in A.shape:
        raise ValueError(f"A must be a matrix with a row and a column, got {A.shape}")
    chunked = [_chunk_like_rows(vector, name, A) for name, vector in vectors.items()]
    grid = A.to_delayed(optimize_graph=not _client())
    graphs = [
        dask.delayed(_join)(list(row), parts, list(vectors), dtype)
        for row, height, *parts in zip(grid, A.chunks[0], *chunked, strict=True)
        if height
    ]
    return RowBlocks([A, *filter(dask.is_dask_collection, vectors.values())], graphs)


def _chunk_like_rows(vector: ArrayLike, name: str, A: Array) -> Any:
    """Check a vector with an entry per row of A, and chunk it as A's rows are."""
    if not isinstance(vector, dask.array.Array):
        if is_array(vector) and not isinstance(vector, np.ndarray):
            raise TypeError(
                f"{name} must be a Dask or NumPy array, since A is a Dask array"
            )
        vector = dask.array.from_array(np.asarray(vector), chunks=-1)
    if vector.shape != A.shape[:1]:
        raise ValueError(
            f"{name} must have shape {A.shape[:1]}, an entry for each row of A, "
            f"got {vector.shape}"
        )
    return vector.rechunk(A.chunks[:1]).to_delayed()


def _join(
    pieces: list[Array], vectors: list[np.ndarray], names: list[str], dtype: Any
) -> tuple[Array, list[np.ndarray]]:
    """Join one row block's column chunks, `pieces`, into a dense or CSC matrix."""
    for name, part in zip(["A"] * len(pieces) + names, pieces + vectors, strict=True):
        if np.ma.is_masked(part):
            raise ValueError(f"{name} has masked entries: fill them in, or drop them")
    vectors = [np.asarray(vector) for vector in vectors]
    if all(isinstance(piece, np.ndarray) for piece in pieces):
        rows = pieces[0] if len(pieces) == 1 else np.hstack(pieces)
        return np.asarray(rows, dtype=dtype), vectors
    if not all(map(scipy.sparse.issparse, pieces)):
        kind = type(pieces[0])
        raise TypeError(f"A's blocks must be NumPy or SciPy sparse, got {kind}")
    rows = scipy.sparse.hstack(pieces, format="csc")
    return scipy.sparse.csc_array(rows, dtype=dtype), vectors
