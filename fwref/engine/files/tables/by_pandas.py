"""Read a large, regular table with pandas, which is several times as fast as NumPy.

On anything unusual it gives up, and `read_body` reads the file or reports the error.
"""

import importlib.util
import mmap
import os
import re
import threading
from typing import Any

import numpy as np

from fwref.engine.files import PathLike
from fwref.engine.files.tables import limits
from fwref.engine.files.tables.column import Column, Words
from fwref.engine.files.tables.numbers import to_number
from fwref.engine.files.tables.rows import Row, TextRows
from fwref.engine.files.text import LONGEST_LINE, is_plain, normalized

# For a smaller file, importing pandas takes longer than it saves.
_MIN_FILE_BYTES = 2**21
# A word like this may belong to a comment, an empty row, or a cell of several lines.
_NEEDS_OWN_PARSER = re.compile(r'^\s*#|["\r\n\x1a]')
# pandas itself saves and restores the warning filters, which two threads would garble.
_ONE_READ_AT_A_TIME = threading.Lock()


def read_with_pandas(
    rows: TextRows, first_rows: list[Row], width: int
) -> list[Column] | None:
    """Read the columns with pandas, or return None if it cannot be relied on here.

    `first_rows` holds the first rows of data as fwref's own parser split them, and
    `width` is the number of columns.
    """
    size = os.path.getsize(rows.path)
    if not (_MIN_FILE_BYTES <= size <= LONGEST_LINE or _has_short_lines(rows, size)):
        return None
    is_regular = first_rows and all(len(cells) == width for _, cells in first_rows)
    if not (is_regular and len(rows.delimiter) == 1 and is_plain(rows.path)):
        return None
    if importlib.util.find_spec("pandas") is None or _holds_zero_byte(rows):
        return None
    try:
        columns = _read(rows, first_rows)
    except (ValueError, OverflowError):
        return None
    return columns if columns and _starts_with(columns, first_rows[:2]) else None


def _has_short_lines(rows: TextRows, size: int) -> bool:
    """Return whether a very large file is sure to keep to the line and cell limits.

    `size` is in bytes. The lines are short enough if each stretch of half the longest
    allowed line holds a line end.
    """
    if not LONGEST_LINE < size <= 2 * limits.MAX_CELLS:
        return False
    step = LONGEST_LINE // 2
    with _mapped(rows.path) as data:
        starts = range(0, size - step, step)
        return all(data.find(b"\n", i, i + step) >= 0 for i in starts)


def _mapped(path: PathLike) -> mmap.mmap:
    with open(path, "rb") as file:
        return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)


def _holds_zero_byte(rows: TextRows) -> bool:
    with _mapped(rows.path) as data:
        return data.find(b"\0") >= 0  # pandas would end the cell there


def _read(rows: TextRows, first_rows: list[Row]) -> list[Column] | None:
    """Call ``pandas.read_csv``, with types and options inferred from the first rows.

    Return None if fwref's own parser might have given other columns.
    """
    import pandas as pd

    sample_columns = [*zip(*(cells for _, cells in first_rows), strict=True)]
    has_decimal_commas = rows.delimiter == ";" and any(
        "," in cell and to_number(cell) is not None
        for cells in sample_columns
        for cell in cells
    )
    # Before pandas 3.1, the default parser may get a number's last digit wrong.
    is_exact = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)
    options = {} if is_exact else {"float_precision": "round_trip"}
    # Left to infer the types, pandas would warn about a column that mixes them.
    dtypes = {
        j: "category" if to_number(cells[0]) is None else float
        for j, cells in enumerate(sample_columns)
    }
    first_line, _ = first_rows[0]
    with _ONE_READ_AT_A_TIME:
        frame = pd.read_csv(
            os.path.abspath(rows.path),
            sep=r"\s+" if rows.delimiter == " " else rows.delimiter,
            header=None,
            skiprows=first_line - 1,
            decimal="," if has_decimal_commas else ".",
            na_filter=False,
            skipinitialspace=any(cells[0].startswith(" ") for cells in sample_columns),
            compression=None,
            dtype=dtypes,
            **options,
        )
    if frame.shape[1] != len(sample_columns):
        return None
    columns = [_column(j, frame[j]) for j in range(len(sample_columns))]
    return None if None in columns else [*filter(None, columns)]


def _column(position: int, series: Any) -> Column | None:
    """Convert a pandas Series, or return None if it needs fwref's own parser."""
    if series.dtype.kind == "f":
        return Column("", position, series.to_numpy(float))
    codes, distinct = series.factorize()
    words = [normalized(word).strip() for word in distinct]
    if (codes < 0).any() or any(
        to_number(word) is not None or _NEEDS_OWN_PARSER.search(word) or not word
        for word in words
    ):
        return None
    return Column("", position, np.full(codes.size, np.nan), Words(codes, words))


def _starts_with(columns: list[Column], first_rows: list[Row]) -> bool:
    """Return whether the columns start with these rows.

    A quotation mark in a title can make pandas skip too many lines.
    """
    return all(
        row < column.numbers.size
        and (
            column.words.get(row) == cell.strip()
            or column.numbers[row] == to_number(cell)
        )
        for row, (_, cells) in enumerate(first_rows)
        for column, cell in zip(columns, cells, strict=True)
    )
