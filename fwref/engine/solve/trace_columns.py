"""A trace's columns, and how to find them in what other programs record."""

import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from fwref.engine.backend.arrays import to_numpy

REQUIRED = ("t", "f", "g", "d_norm2", "gamma_max", "gamma", "lipschitz", "n_checks")
# No check reads these, and other programs use the names freely. So a column of theirs
# that holds anything but counts is ignored, as an unknown one is.
COUNTS = "nfev", "njev", "nlmo"
COLUMNS = (*REQUIRED, "gap", "kind", "n_active", "time", *COUNTS)
INTEGERS = "t", "n_checks", "n_active", *COUNTS
# Step rules without a search have nothing to put in these.
MAY_BE_BLANK = "lipschitz", "n_checks"
# What a last row without a step can tell, and the setting that keeps it.
FINAL = {"f": "final_f", "gap": "final_gap"}
_COUNTER = re.compile(r"iter(ation)?(n|nr|no|num|number|count|idx|index)?")
# These may also name something else, such as the step's size.
_MAYBE_COUNTER = re.compile(
    r"(n|num|outer|fw)?(it|itn|itr|iter|iteration|step)s?(nr|no|num|number|count)?"
    r"|k|i|n|epoch|round|counter"
)

Columns = dict[str, np.ndarray]


def is_whole(values: np.ndarray) -> np.ndarray:
    """Return which values are integers that a float holds exactly."""
    return (values == values.round()) & (abs(values) <= 2**53)


def find_counter(names: Iterable[str], values: Callable[[str], Any]) -> str | None:
    """Return the name of the column that counts iterations, if there is one.

    ``values(name)`` gives a column's entries, which decide if its name is ambiguous.
    """
    letters = {name: re.sub("[^a-z0-9]", "", name.lower()) for name in names}
    for name, word in letters.items():
        if _COUNTER.fullmatch(word):
            return name
    for name, word in letters.items():
        if _MAYBE_COUNTER.fullmatch(word) and _counts_up(values(name)):
            return name
    return None


def _counts_up(values: Any) -> bool:
    """Return whether these are increasing whole numbers, from 0 or more."""
    try:
        t = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError):
        return False
    is_column = t.ndim == 1 and t.size > 1
    return bool(
        is_column and is_whole(t).all() and t[0] >= 0 and (np.diff(t) > 0).all()
    )


def from_memory(table: Any, argument: str) -> tuple[Columns, dict[str, Any]]:
    """Read a trace from a mapping or a data frame. Return its columns and settings."""
    given = _named_columns(table, argument)
    if "t" not in given and (counter := find_counter(given, given.__getitem__)):
        given["t"] = given[counter]
    columns = {
        name: _vector(given[name], name, argument)
        for name in COLUMNS
        if name in given and name not in COUNTS
    }
    if not columns:
        raise ValueError(
            f"{argument} needs some of the columns {', '.join(REQUIRED)}, got "
            f"{', '.join(given) or 'none'}"
        )
    if "n_checks" in columns and np.isnan(columns["n_checks"]).all():
        del columns["n_checks"]
    settings = _take_off_last_point(columns)
    lengths = {name: len(values) for name, values in columns.items()}
    if len(set(lengths.values())) != 1:
        raise ValueError(f"{argument}'s columns must have one length, got {lengths}")
    (steps,) = set(lengths.values())
    for name in filter(given.__contains__, COUNTS):
        with suppress(ValueError):
            counts = _vector(given[name], name, argument)[:steps]
            if counts.size == steps and is_whole(counts).all():
                columns[name] = counts
    for name in filter(columns.__contains__, INTEGERS):
        values = columns[name]
        if not is_whole(values).all():
            row = is_whole(values).argmin()
            raise ValueError(
                f"{argument}, row {row}: column {name!r} holds {values[row]:g}, "
                "not an integer"
            )
    if (backward := np.flatnonzero(np.diff(columns.get("t", [])) <= 0)).size:
        raise ValueError(
            f"{argument}, row {backward[0] + 1}: column 't' must grow: give one run"
        )
    return columns, settings


def _named_columns(table: Any, argument: str) -> dict[str, Any]:
    """Return the columns of any kind of table, by their names in lower case."""
    fields = getattr(getattr(table, "dtype", None), "names", None)
    names = table if isinstance(table, Mapping) else getattr(table, "columns", fields)
    if names is None:
        raise TypeError(
            f"{argument} must be a Trace, a path, a dict of columns or a data frame, "
            f"got {type(table).__name__}"
        )
    columns = {}
    for name in names:
        folded = str(name).strip().lower()
        if folded in columns and folded in COLUMNS and folded not in COUNTS:
            raise ValueError(f"{argument} has two columns named {folded!r}")
        columns[folded] = to_numpy(table[name])
    index = getattr(table, "index", None)
    if isinstance(name := getattr(index, "name", None), str):
        columns.setdefault(name.strip().lower(), index)
    return columns


def _vector(values: Any, name: str, argument: str) -> np.ndarray:
    """Convert the column `name` to a 1-D array: lower-case text or float64."""
    problem = f"{argument}'s column {name!r} must be a vector"
    try:
        vector = np.array(values, dtype=np.str_ if name == "kind" else np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{problem} of numbers: {error}") from None
    if vector.ndim != 1:
        raise ValueError(f"{problem}, got shape {vector.shape}")
    return np.char.lower(vector.astype(np.str_)) if name == "kind" else vector


def _take_off_last_point(columns: Columns) -> dict[str, Any]:
    """Remove a last row that has f but no step, and return its values as settings."""
    steps = len(columns.get("f", ())) - 1
    if steps < 1 or "gamma" not in columns:
        return {}
    of_step = [columns[name] for name in ("gamma", *MAY_BE_BLANK) if name in columns]
    if any(not np.isnan(values[steps:]).all() for values in of_step):
        return {}
    if any(len(values) - steps not in (0, 1) for values in columns.values()):
        return {}
    final = {
        setting: float(columns[name][steps])
        for name, setting in FINAL.items()
        if len(columns.get(name, ())) > steps
    }
    columns.update({name: values[:steps] for name, values in columns.items()})
    return final
