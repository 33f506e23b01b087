"""A data set from a table, whatever its format."""

from collections.abc import Collection

from fwref.datasets.dataset import Dataset
from fwref.datasets.extras import (
    check_no_subtotals,
    drop_totals,
    is_index,
    is_row_counter,
)
from fwref.datasets.features import data_matrix, feature_columns
from fwref.datasets.selection import ColumnSelection, column_named, positions_named
from fwref.datasets.targets import read_targets
from fwref.engine.files import PathLike, fault
from fwref.engine.files.tables.column import Column
from fwref.engine.files.tables.delimited import read_table
from fwref.engine.files.tables.head import CLEAR_TARGET_NAMES, TARGET_NAMES
from fwref.engine.files.tables.parquet import read_parquet
from fwref.engine.files.tables.table import Table
from fwref.engine.files.tables.workbooks import read_workbook


def open_table(
    path: PathLike,
    kind: str,
    header: bool | None,
    is_data: bool,
    encoding: str | None,
    sheet: str | int | None,
    skip: Collection[int] = (),
) -> Table:
    """Read a file as a table, with the reader for `kind`: Excel, Parquet or text."""
    if kind == "Excel":
        sheet = None if sheet is None else str(sheet)
        return read_workbook(path, sheet, header, is_data, skip)
    if kind == "Parquet":
        return read_parquet(path)
    return read_table(path, header, is_data, encoding, skip)


def from_table(
    table: Table, target: str | None, two_classes: bool, selection: ColumnSelection
) -> Dataset:
    """Build a data set. Every selected column but the target and ids is a feature."""
    if not len(table) or len(table.columns) < 2:
        raise fault(table.path, None, "no rows with a target and at least one feature")
    drop_totals(table)
    by_position = {column.position: column for column in table.columns}
    dropped = positions_named(table, selection.drop, "--drop")
    chosen = positions_named(table, selection.columns, "--columns")
    categorical = positions_named(table, selection.categorical, "--categorical")
    undropped = [column for column in table.columns if column.position not in dropped]
    if target is not None:
        target_column = column_named(table, target, "the target")
    else:
        target_column = _default_target(table, undropped)
    candidates = [by_position[j] for j in dict.fromkeys(chosen)] or undropped
    sources = [
        each
        for each in candidates
        if each is not target_column
        and each.position not in dropped
        and (each.position in chosen + categorical or not is_index(table, each))
    ]
    if not sources:
        raise fault(table.path, None, "no feature is left")
    check_complete(table, [*sources, target_column], target_column)
    numeric = [each for each in sources if each.position not in categorical]
    table.check_decimal_marks([*numeric, target_column])
    for each in numeric:
        check_no_subtotals(table, each)
    features = [
        feature
        for each in sources
        for feature in feature_columns(table, each, each.position in categorical)
    ]
    A, target_name = data_matrix(table, features), f"column {target_column.label!r}"
    y, classes = read_targets(table, target_column, target_name, two_classes)
    names = [each.label for each in features]
    return Dataset(A, y, names, target_name, classes, tuple(table.notes))


def _default_target(table: Table, candidates: list[Column]) -> Column:
    """Return the column to take as the target when the user names none.

    `candidates` are the columns that were not dropped. One with a name such as "label"
    is preferred. Otherwise it is the last, or the one before if the last only numbers
    the rows and a feature would remain.
    """
    # In a table with a column x, a column y is taken for a coordinate.
    names = TARGET_NAMES if table.find("x") is None else CLEAR_TARGET_NAMES
    named = table.find(*names)
    if named is not None and named in candidates:
        return named
    if not candidates:
        raise fault(table.path, None, "no column is left for the target")
    ends_with_id = len(candidates) > 2 and is_row_counter(candidates[-1])
    return candidates[-2] if ends_with_id else candidates[-1]


def check_complete(
    table: Table, columns: list[Column], target: Column | None = None
) -> None:
    """Raise if the columns have missing values, giving their count and the first.

    `target` says which of the columns is the target, and only changes the message.
    """
    missing = [(column.missing(), column) for column in columns]
    if not (missing := [(rows, column) for rows, column in missing if rows.size]):
        return
    rows, column = min(missing, key=lambda pair: (pair[0][0], pair[1].position))
    text, count = table.text(rows[0], column), sum(rows.size for rows, _ in missing)
    cause = f"is missing: {text!r}" if column is target else f"holds {text!r}"
    advice = ", or see --drop" if target else ""
    names = ", ".join(column.label for _, column in missing)
    raise table.fault(
        rows[0],
        column,
        f"{cause if text else 'is empty'}; {count} missing value{'s' * (count > 1)} in "
        f"all, in {names:.200}: fill in or remove such rows{advice}",
    )
