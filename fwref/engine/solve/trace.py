"""The table of a run's steps."""

import os
from collections.abc import Iterator, Mapping
from typing import Any, Protocol, Self

import numpy as np

from fwref.engine.backend import Array
from fwref.engine.backend.arrays import to_numpy
from fwref.engine.files import PathLike
from fwref.engine.solve.trace_columns import COLUMNS, INTEGERS, from_memory

_DTYPES = {"kind": np.str_} | dict.fromkeys(INTEGERS, np.int64)


class Trace:
    """A run's steps: row t describes x_t and the step from it.

    ``trace[column]`` is a NumPy array, and ``len(trace)`` the number of steps.

    Parameters
    ----------
    columns : mapping of str to array_like
        Any of ``t``, ``f``, ``g``, ``d_norm2``, ``gamma_max``, ``gamma``,
        ``lipschitz``, ``n_checks``, ``gap``, ``kind``, ``n_active``, ``time``,
        ``nfev``, ``njev`` and ``nlmo``.
    settings : mapping, optional
        How the run was made.

    Attributes
    ----------
    columns : tuple of str
        The names of the columns that it has.
    settings : dict
    """

    def __init__(
        self, columns: Mapping[str, Any], settings: Mapping[str, Any] | None = None
    ) -> None:
        if unknown := sorted(set(columns).difference(COLUMNS)):
            raise ValueError(
                f"columns has unknown names {unknown}; known are {COLUMNS}"
            )
        self.columns = tuple(name for name in COLUMNS if name in columns)
        self.settings = dict(settings or {})
        self._data: dict[str, np.ndarray] = {
            name: np.array(to_numpy(columns[name]), dtype=_DTYPES.get(name, np.float64))
            for name in self.columns
        }
        shapes = {column.shape for column in self._data.values()}
        if len(shapes) != 1 or len(shapes.pop()) != 1:
            raise ValueError("columns must be one or more vectors of the same length")

    def __len__(self) -> int:
        return len(self._data[self.columns[0]])

    def __iter__(self) -> Iterator[str]:
        return iter(self.columns)

    def __getitem__(self, column: str) -> np.ndarray:
        if column not in self._data:
            raise KeyError(f"no column {column!r}; this trace has {self.columns}")
        return self._data[column]

    def __repr__(self) -> str:
        return f"<Trace of {len(self)} steps: {', '.join(self.columns)}>"

    def save(self, path: PathLike) -> None:
        """Write the trace as CSV, with numbers that read back exactly.

        Parameters
        ----------
        path : path-like
            It is replaced only once the new file is complete.
        """
        from fwref.engine.solve import trace_file  # which loads the readers

        trace_file.write(path, self._data, self.settings)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a trace that fwref or another program wrote.

        Parameters
        ----------
        path : path-like
            A table whose header has any of the column names, in any order or letter
            case. Other columns are ignored.

        Returns
        -------
        Trace
        """
        from fwref.engine.solve import trace_file

        return cls(*trace_file.read(path))


def is_good_step(gamma: Array, gamma_max: Array) -> Array:
    """Return whether steps are good in the paper's sense: not γ = γ_max < 1."""
    return (gamma < gamma_max) | (gamma_max >= 1)


class DataFrame(Protocol):
    """A table with named columns, such as pandas and Polars make."""

    @property
    def columns(self) -> Any:
        """The names."""

    def __getitem__(self, name: Any, /) -> Any: ...


TraceLike = Trace | PathLike | Mapping[str, Any] | DataFrame


def as_trace(source: TraceLike, argument: str = "trace") -> Trace:
    """Resolve an argument that is a trace, a path, or columns in memory."""
    if isinstance(source, Trace):
        return source
    if isinstance(source, str | os.PathLike):
        return Trace.load(source)
    return Trace(*from_memory(source, argument))
