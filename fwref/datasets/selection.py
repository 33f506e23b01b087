"""Which columns are features: the arguments `drop`, `columns` and `categorical`."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

from fwref.datasets.dataset import Dataset
from fwref.engine.files import fault
from fwref.engine.files.tables.column import Column
from fwref.engine.files.tables.table import Table


class ColumnSelection(NamedTuple):
    """The columns to drop, to keep (none means all) and to one-hot encode."""

    drop: list[str]
    columns: list[str]
    categorical: list[str]

    @classmethod
    def of(cls, *arguments: Any) -> "ColumnSelection":
        """Build a selection. Each argument is None, a name or number, or a list."""
        return cls(*map(_as_names, arguments))


def _as_names(given: Any) -> list[str]:
    """Return None, one name or number, or several of them as a list of strings."""
    if isinstance(given, str) or not isinstance(given, Iterable):
        given = [] if given is None else [given]
    return [*map(str, given)]


def _split_at_commas(names: list[str]) -> list[str]:
    return [part.strip() for name in names for part in name.split(",")]


def line_numbers(skip: Any) -> set[int]:
    """Parse the argument `skip` into a set of line numbers."""
    parts = _split_at_commas(_as_names(skip))
    if not all(part.isdecimal() and int(part) for part in parts):
        cause = f"--skip (skip) must be numbers of lines, from 1, got {skip!r}"
        raise ValueError(cause)
    return {*map(int, parts)}


def column_named(table: Table, name: str, purpose: str) -> Column:
    """Return the column with this name, or else with this number from 1, or raise.

    `purpose`, such as "--drop", tells in the error what the column was wanted for.
    """
    if (column := table.find(name.strip()) if name.strip() else None) is not None:
        return column
    if name.strip().isdecimal() and 1 <= int(name) <= len(table.columns):
        return table.columns[int(name) - 1]
    known = ", ".join(column.label for column in table.columns)
    raise fault(table.path, None, f"no column {name!r} for {purpose}, in {known:.300}")


def positions_named(table: Table, names: list[str], flag: str) -> list[int]:
    """Return the positions of the columns that were named with the option `flag`.

    "a,b" counts as two names, unless one column has that very name.
    """
    lists = (
        [name] if "," not in name or table.find(name) else name.split(",")
        for name in names
    )
    return [column_named(table, name, flag).position for each in lists for name in each]


def selected(data: Dataset, selection: ColumnSelection, path: Any) -> Dataset:
    """Apply `drop` and `columns` to a data set whose features are known by number."""
    if selection.categorical:
        raise fault(path, None, "--categorical applies to tables, and this is a matrix")
    if not (selection.drop or selection.columns):
        return data
    numbers = data.feature_names

    def indices_of(names: list[str], flag: str) -> list[int]:
        parts = _split_at_commas(names)
        for part in parts:
            if not (part.isdecimal() and int(part) in numbers):
                known = f"{numbers[0]} to {numbers[-1]}"
                raise fault(path, None, f"no feature {part!r} for {flag}, in {known}")
        return [numbers.index(int(part)) for part in parts]

    dropped = set(indices_of(selection.drop, "--drop"))
    chosen = indices_of(selection.columns, "--columns") or range(len(numbers))
    if not (kept := [j for j in dict.fromkeys(chosen) if j not in dropped]):
        raise fault(path, None, "no feature is left")
    return replace(data, A=data.A[:, kept], feature_names=[numbers[j] for j in kept])
