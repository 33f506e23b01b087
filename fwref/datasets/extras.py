"""Detect the parts of a table that are not data: id columns and rows of totals."""

import re

import numpy as np

from fwref.engine.files.tables.column import Column, is_missing
from fwref.engine.files.tables.table import Table

_ID_NAME = re.compile(
    r"(?i:(.*[\s_.-])?(id|idx|index|no\.?|nr\.?|key)|row([\s_.]?(num\w*|id|names?))?|obs"
    r"|#|n°|num(ber)?|serial|s/?n)|.*[a-z](Id|ID)"
)
_TOTAL_LABEL = re.compile(
    r"(?i)\W*((grand|sub|overall)[ -]?)?"
    r"(total[es]?|totaal|sum(me|a)?|somme|gesamt\w*|mean|average|all|итого|合计|合計)\b.*"
)
_SUBTOTAL_LABEL = re.compile(r"(?i)total|\bsum(me)?\b|gesamt")
_MIN_ROWS_TO_SUM = 5  # among fewer, a row may be the sum of the others by chance
_MAX_SUBTOTALS = 20  # rows to test, since each test passes over the whole table


def is_row_counter(column: Column) -> bool:
    """Return whether a column is named like an id and holds consecutive integers."""
    return bool(_ID_NAME.fullmatch(column.name)) and _is_consecutive(column.numbers)


def _is_consecutive(values: np.ndarray) -> bool:
    """Return whether the values are consecutive integers, in any order."""
    first = values.min().round()
    return np.array_equal(np.sort(values), first + np.arange(values.size))


def is_index(table: Table, column: Column) -> bool:
    """Return whether a column only identifies the rows, and so is not a feature.

    That holds for consecutive integers under a name like "id", and for row numbers or
    row names under an empty name. Any other column with an empty name raises. The table
    gets a note if the column is an index, or might be one.
    """
    values, n = column.numbers, len(table)
    is_nameless = table.has_names and column.name in ("", "Unnamed: 0")
    has_id_name = bool(_ID_NAME.fullmatch(column.name))
    runs_from_0_or_1 = values[0] in (0, 1) and values[-1] == values[0] + n - 1
    if not (is_nameless or has_id_name or runs_from_0_or_1):
        return False
    is_distinct = (
        not column.words and not (values % 1).any() and np.unique(values).size == n
    )
    is_consecutive = _is_consecutive(values)
    if is_nameless:
        holds_row_names = column.is_all_words and len(set(column.words.distinct)) == n
        is_row_number = is_consecutive and values.min() in (0, 1)
        if not (is_row_number or (holds_row_names and not column.position)):
            cause = "has no name: name it if it is a feature, or leave it out with"
            number = table.columns.index(column) + 1
            raise table.fault(0, column, f"{cause} --drop {number}")
    elif not (is_consecutive and has_id_name):
        if is_distinct and n > 3 and (has_id_name or is_consecutive):
            note = f"column {column.label!r} is a feature; if it is an id, see --drop"
            table.notes.append(note)
        return False
    note = f"column {column.label!r} only identifies the rows, and is left out"
    table.notes.append(f"{note}; see --columns")
    return True


def drop_totals(table: Table) -> None:
    """Remove a last row that sums or averages the others, and add a note.

    A row with a label such as "Total" is removed if that is the only word in its
    column, or if at least half of its numbers are sums or means and the label is not
    one of two classes. A row without a label must hold sums in all its numeric cells.
    """
    last = len(table) - 1
    if last < 2:
        return
    words = [(each, each.words[last]) for each in table.columns if last in each.words]
    codes = (column.words.codes for column, word in words if not is_missing(word))
    if any(each[last] in each[:last] for each in codes):
        return  # it has a label or a category, as the other rows do
    labelled = [column for column, word in words if _TOTAL_LABEL.fullmatch(word)]
    if not labelled and any(not is_missing(word) for _, word in words):
        return
    numeric = [c.numbers for c in table.columns if np.isfinite(c.numbers[last])]
    # A row called a total may be rounded, to 1%. An unnamed one must match to 1e-4.
    if labelled:
        matches = [
            _last_is_sum(v, 1, 1e-2) or _last_is_sum(v, last, 1e-2) for v in numeric
        ]
        is_class_label = any(
            len(set(column.words.canonical())) == 2 < len(column.words)
            for column in labelled
        )
        is_total = any(len(column.words) == 1 for column in labelled) or (
            any(matches) and 2 * sum(matches) >= len(matches) and not is_class_label
        )
    else:
        is_total = (
            (last >= _MIN_ROWS_TO_SUM or bool(words))
            and all(_last_is_sum(values, 1, 1e-4) for values in numeric)
            and any(abs(values[-1]) > abs(values[:-1]).max() for values in numeric)
        )
    if is_total:
        table.notes.append("the last row is taken for totals, and left out")
        table.columns = [column.without_last() for column in table.columns]


def check_no_subtotals(table: Table, column: Column) -> None:
    """Raise if a row that this column labels as a total is the sum of other rows.

    It is compared with the rows since the previous total, and with all rows that are
    not totals. More than half of the numeric columns must match.
    """
    says_total = [bool(_SUBTOTAL_LABEL.search(word)) for word in column.words.distinct]
    if not any(says_total):
        return
    # The extra entry is for code −1, a cell that holds a number.
    is_total_row = np.array([*says_total, False])[column.words.codes]
    totals = np.flatnonzero(is_total_row)
    numeric = [each.numbers for each in table.columns if not each.words]
    for start, row in zip([0, *(totals + 1)], totals[:_MAX_SUBTOTALS], strict=False):
        for addends in np.arange(start, row), np.flatnonzero(~is_total_row):
            matches = [
                v[row] != 0 and _last_is_sum(np.append(v[addends], v[row]), 1, 1e-3)
                for v in numeric
            ]
            if addends.size > 1 and any(matches) and 2 * sum(matches) > len(matches):
                raise table.fault(
                    row,
                    column,
                    f"holds {column.words[row]!r:.60} beside sums of other rows: leave "
                    "such lines out with --skip, or pass --categorical if it is data",
                )


def _last_is_sum(values: np.ndarray, divisor: int, rtol: float) -> bool:
    """Return whether the last value is about the others' sum divided by `divisor`."""
    total, size = np.nansum(values[:-1]), np.nansum(abs(values[:-1]))
    return bool(abs(total - divisor * values[-1]) <= rtol * size)
