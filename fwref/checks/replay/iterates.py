"""The argument `iterates`, as a stream of flat float64 rows."""

import math
import os
from collections.abc import Iterable, Iterator
from contextlib import closing
from typing import Any

import numpy as np

from fwref.checks.precision import DTYPES, NumberFormat
from fwref.engine.backend import adopt, backend_of
from fwref.engine.backend.arrays import is_array, is_sparse, to_numpy
from fwref.engine.files import PathLike, fault
from fwref.engine.files.tables.stream import stream_numbers
from fwref.engine.files.text import folded
from fwref.engine.solve import State
from fwref.engine.vectors.low_rank import LowRank

_COUNTERS = {"", "t", "k", "i", "it", "iter", "iteration", "step"}
# The digits and the dtype are inferred from the first rows. Early iterates are often
# round, so it may take many; but they are held in memory, so only about 2 MB of them.
# However long the rows are, a few are read.
_SAMPLE_ROWS, _SAMPLE_NUMBERS, _FEWEST_ROWS = 64, 2**18, 4


def labelled_points(iterates: Any, size: int | None) -> Iterator[tuple[str, Any]]:
    """Yield each iterate of a file, array or iterable, with a label for errors."""
    if isinstance(iterates, str | os.PathLike):
        with open(iterates, "rb") as file:
            is_npy = file.read(6) == b"\x93NUMPY"
        if not is_npy:
            return _from_text(iterates, size)
        iterates = np.load(iterates, mmap_mode="r", allow_pickle=False)
    if hasattr(iterates, "to_numpy"):  # a data frame would yield its column names
        iterates = iterates.to_numpy()
    if is_sparse(iterates) and iterates.ndim == 2:
        table = to_numpy(iterates).tocsr()
        iterates = (table[[t]] for t in range(table.shape[0]))
    if is_array(iterates):
        if iterates.ndim < 2:
            raise ValueError(
                "iterates must have a row for each of x_0, x_1, ..., got shape "
                f"{tuple(iterates.shape)}"
            )
        rows = iterates  # the standard does not promise that an array iterates
        iterates = (rows[t, ...] for t in range(rows.shape[0]))
    if not isinstance(iterates, Iterable):
        raise TypeError(
            f"iterates must be an array, an iterable or a file, got {iterates!r:.60}"
        )
    points = (x.x if isinstance(x, State) else x for x in iterates)
    arrays = (x.to_dense() if isinstance(x, LowRank) else x for x in points)
    return ((f"row {t} of iterates", x) for t, x in enumerate(arrays))


def _from_text(path: PathLike, size: int | None) -> Iterator[tuple[str, Any]]:
    """Yield labelled iterates from a text table, less any column of step numbers."""
    with closing(stream_numbers(path)) as rows:
        first_count, is_counted = 0.0, None
        for t, (line, names, row) in enumerate(rows):
            if is_counted is None:
                is_named = names is not None and folded(names[0]) in _COUNTERS
                is_counted = row[0] in (0, 1) and (
                    is_named if size is None else row.size == size + 1
                )
                first_count = row[0]
            if is_counted and row[0] != first_count + t:
                message = (
                    f"the first column must count the steps, so {first_count + t:g} is "
                    f"due, not {row[0]:g}: every iterate is needed, and no other column"
                )
                raise fault(path, line, message)
            yield f"{path}, line {line}: row {t}", row[1:] if is_counted else row


def on_host(x: Any, name: str) -> np.ndarray:
    """Copy an array to NumPy float64, since a solver may reuse its buffer."""
    if is_sparse(x := to_numpy(x)):  # which holds a vector as one row or one column
        x = x.toarray().ravel() if 1 in x.shape else x.toarray()
    if type(x) is not np.ndarray or x.dtype.kind != "f":
        backend = backend_of(x, name=name)
        x = backend.to_host(adopt(x, name, backend, name, finite=False))
    return np.array(x, dtype=np.float64)


def flat_rows(
    points: Iterable[tuple[str, Any]], shape: tuple[int, ...]
) -> Iterator[np.ndarray]:
    """Yield each iterate as a flat array, if it is finite and has the right shape."""
    size = math.prod(shape)
    for name, x in points:
        row = on_host(x, name)
        # Two matrices of different shapes are likely each other's transpose.
        is_flat = size in (max(row.shape, default=1), max(shape, default=1))
        if row.shape != shape and not (row.size == size and is_flat):
            raise ValueError(f"{name} has shape {row.shape}, but x has shape {shape}")
        if not np.isfinite(row).all():
            raise ValueError(f"{name} holds NaN or infinity")
        yield row.ravel()


def with_format(
    rows: Iterator[np.ndarray], dtype: str | None, stored: str
) -> tuple[NumberFormat, Iterator[np.ndarray]]:
    """Infer the iterates' precision from the first rows; return it and all rows.

    `dtype` is the one that the user declared, and `stored` that of the arrays, or "".
    An error in reading a row is put off until the iterator reaches that row.
    """
    dtype = dtype or ("float32" if stored.endswith("float32") else None)
    head, errors, has_all_rows = [next(rows)], [], False
    try:
        for row in rows:
            head.append(row)
            if len(head) > _FEWEST_ROWS + _SAMPLE_NUMBERS // max(
                row.size, _SAMPLE_ROWS
            ):
                break
            is_due = len(head) % _SAMPLE_ROWS == 0
            if is_due and str(NumberFormat.of(row, None, False)) == "float64":
                break  # no later row can show more
        else:
            has_all_rows = True
    except ValueError as error:
        errors.append(error)
    if len(head) < 2 and has_all_rows:
        raise ValueError("iterates has no row 1: it needs x_0 and x_1 at least")

    def all_rows() -> Iterator[np.ndarray]:
        yield from head
        if errors:
            raise errors[0]
        yield from rows

    # In text or in lists, the rows after a sample of short numbers may be rounded.
    may_be_exact = has_all_rows or stored.endswith(DTYPES)
    return NumberFormat.of(np.array(head), dtype, may_be_exact), all_rows()
