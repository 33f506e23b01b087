"""Read a table from delimited text. Any data left out is reported in its notes."""

import re
from collections.abc import Callable, Collection, Generator
from contextlib import closing
from functools import partial
from itertools import chain, islice

from fwref.engine.files import PathLike
from fwref.engine.files.tables.body import read_body
from fwref.engine.files.tables.by_pandas import read_with_pandas
from fwref.engine.files.tables.column import Column
from fwref.engine.files.tables.head import MAX_TITLE_LINES, read_head
from fwref.engine.files.tables.rows import Row, TextRows, split, without_lines
from fwref.engine.files.tables.table import Table
from fwref.engine.files.text import read_lines


def read_table(
    path: PathLike,
    header: bool | None = None,
    is_data: bool = False,
    encoding: str | None = None,
    skip: Collection[int] = (),
) -> Table:
    """Read a delimited text file, leaving out the lines numbered in `skip`.

    `header` says whether a row names the columns; None detects it. `is_data` turns on
    the rules for tables made by people: rows of units, numeric names, R's row names.
    """

    def open_rows() -> TextRows:
        return TextRows(path, without_lines(read_lines(path, encoding), skip))

    try_pandas = is_data and not (encoding or skip)
    return build_table(open_rows, header, is_data, try_pandas)


def build_table(
    open_rows: Callable[[], TextRows],
    header: bool | None,
    is_data: bool,
    try_pandas: bool,
) -> Table:
    """Build a table from the rows that `open_rows` opens, as `read_table` does.

    The table keeps `open_rows`, to read cells again as they were typed. With
    `try_pandas`, a large file is read by pandas if that gives the same columns.
    """
    with closing(open_rows()) as rows:
        texts = rows.texts()
        head = list(islice(texts, MAX_TITLE_LINES))
        head_cells = [(line, split(text, rows.delimiter)) for line, text in head]
        names, first_data, notes = read_head(rows, head_cells, header, is_data)
        data_start = len(head) - len(first_data)
        width = max(rows.width, len(names or ()))
        columns = read_with_pandas(rows, first_data, width) if try_pandas else None
        columns = columns or read_body(rows, chain(head[data_start:], texts), width)
    if rows.row_like_comments:
        lines = ", ".join(map(str, rows.row_like_comments[:5]))
        if len(rows.row_like_comments) > 5:
            lines += ", ..."
        notes.append(
            f"taken for a comment, and left out: line {lines}; if it is a row, give it "
            "all its cells and put the first in quotation marks"
        )
    comments = [text for _, text in rows.comments]
    reread = partial(_reread, open_rows, data_start)
    table = Table(rows.path, columns, names is not None, reread, comments, notes)
    table.expects_commas = rows.delimiter == ";"
    if not is_data:  # for data, `from_table` checks only the columns that it uses
        table.check_decimal_marks(columns)
    elif table.expects_commas:
        _note_thousands(table, first_data)
    if names is not None:
        is_quoted = any('"' in text for _, text in head[data_start:])
        _set_names(table, names, is_data, is_quoted)
    table.columns = [each for each in columns if each.name or not _is_blank(each)]
    return table


def _note_thousands(table: Table, first_rows: list[Row]) -> None:
    """Add a note if every point in the first rows may group thousands, as in 1.200."""
    cells = [cell for _, row in first_rows for cell in row]
    dotted = [cell for cell in cells if re.fullmatch(r"\s*-?\d+\.\d+\s*", cell)]
    thousands = re.compile(r"\s*-?[1-9]\d{0,2}\.\d{3}\s*")
    if dotted and all(map(thousands.fullmatch, dotted)):
        table.notes.append(f"the point in {dotted[0]!r} is read as a decimal mark")


def _reread(open_rows: Callable[[], TextRows], data_start: int) -> Generator[Row]:
    """Open the file again, and yield its rows from index `data_start` on."""
    with closing(open_rows()) as rows:
        yield from islice(rows, data_start, None)


def _set_names(table: Table, names: list[str], is_data: bool, is_quoted: bool) -> None:
    """Name the columns, dropping a first column of row names as R writes it.

    Raise if any other column that holds data is left without a name. `is_quoted` says
    whether the first rows of data contain quotation marks.
    """
    columns = table.columns
    if len(table) and not all(map(_is_blank, columns[len(names) :])):
        lacks_one_name = len(names) == len(columns) - 1
        if not (is_data and lacks_one_name and _has_row_names(table, is_quoted)):
            cause = f"{len(columns)} cells, but {len(names)} column names"
            raise table.fault(0, None, cause)
        table.notes.append("the first column names the rows, as R writes it: left out")
        del columns[0]
    for column, name in zip(columns, names, strict=False):
        column.name = name


def _has_row_names(table: Table, is_quoted: bool) -> bool:
    """Return whether the first column holds distinct words or row numbers."""
    first = table.columns[0]
    if first.words:
        return len(set(table.texts(first))) == len(table)
    numbers = set(first.numbers.tolist())
    if is_quoted:  # R quotes row numbers, which have gaps if rows were filtered
        return len(numbers) == len(table) and all(n > 0 and n % 1 == 0 for n in numbers)
    return numbers in ({*range(len(table))}, {*range(1, len(table) + 1)})


def _is_blank(column: Column) -> bool:
    """Return whether every cell of the column is empty, as after a stray delimiter."""
    return bool(column.words) and column.is_all_words and not any(column.words.distinct)
