"""A data set from a table, whatever its format."""

from collections.abc import Collection

from fwref.datasets.dataset import Dataset
from fwref.datasets.extras import check_no_subtotals, counts_rows, drop_totals, is_index
from fwref.datasets.features import features, matrix
from fwref.datasets.selection import ColumnSelection, column_named, places_named
from fwref.datasets.tables.column import Column
from fwref.datasets.tables.delimited import read_table
from fwref.datasets.tables.head import TARGET_NAMES
from fwref.datasets.tables.parquet import read_parquet
from fwref.datasets.tables.table import Table
from fwref.datasets.tables.workbooks import read_workbook
from fwref.datasets.targets import read_targets
from fwref.files import PathLike, fault


def open_table(
    path: PathLike,
    kind: str,
    header: bool | None,
    is_data: bool,
    encoding: str | None,
    sheet: str | None,
    skip: Collection[int] = (),
) -> Table:
    """Read a file as a table, with the reader for `kind`: Excel, Parquet or text."""
    if kind == "Excel":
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
    by_place = {column.position: column for column in table.columns}
    dropped = places_named(table, selection.drop, "--drop")
    chosen = places_named(table, selection.columns, "--columns")
    categorical = places_named(table, selection.categorical, "--categorical")
    left = [column for column in table.columns if column.position not in dropped]
    if target is not None:
        column = column_named(table, target, "the target")
    else:
        column = _default_target(table, left)
    candidates = [by_place[position] for position in dict.fromkeys(chosen)] or left
    sources = [
        each
        for each in candidates
        if each is not column
        and each.position not in dropped
        and (each.position in chosen + categorical or not is_index(table, each))
    ]
    if not sources:
        raise fault(table.path, None, "no feature is left")
    check_complete(table, [*sources, column], column)
    numeric = [each for each in sources if each.position not in categorical]
    table.check_decimal_marks([*numeric, column])
    for each in numeric:
        check_no_subtotals(table, each)
    columns = [
        feature
        for each in sources
        for feature in features(table, each, each.position in categorical)
    ]
    A, where = matrix(table, columns), f"column {column.label!r}"
    y, classes = read_targets(table, column, where, two_classes)
    names = [each.label for each in columns]
    return Dataset(A, y, names, where, classes, tuple(table.notes))


def _default_target(table: Table, left: list[Column]) -> Column:
    # Beside a column x, a column y is a coordinate.
    """Return the column named like a target, or else the last that is not an id."""
    names = TARGET_NAMES if table.find("x") is None else TARGET_NAMES[:-1]
    named = table.find(*names)
    if named is not None and named in left:
        return named
    if not left:
        raise fault(table.path, None, "no column is left for the target")
    return left[-2] if len(left) > 2 and counts_rows(left[-1]) else left[-1]


def check_complete(
    table: Table, columns: list[Column], target: Column | None = None
) -> None:
    """Raise if the columns have missing values, giving their count and the first."""
    found = [(column.missing(), column) for column in columns]
    if not (found := [(rows, column) for rows, column in found if rows.size]):
        return
    rows, column = min(found, key=lambda pair: (pair[0][0], pair[1].position))
    text, count = table.text(rows[0], column), sum(rows.size for rows, _ in found)
    cause = f"is missing: {text!r}" if column is target else f"holds {text!r}"
    advice = ", or see --drop" if target else ""
    names = ", ".join(column.label for _, column in found)
    raise table.fault(
        rows[0],
        column,
        f"{cause if text else 'is empty'}; {count} missing value{'s' * (count > 1)} in "
        f"all, in {names:.200}: fill in or remove such rows{advice}",
    )
