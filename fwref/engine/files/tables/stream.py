"""Read a numeric table one row at a time, for files too long to hold in memory."""

from collections.abc import Generator
from contextlib import closing, suppress

import numpy as np

from fwref.engine.files import PathLike, fault
from fwref.engine.files.tables.head import MAX_TITLE_LINES
from fwref.engine.files.tables.numbers import DecimalMarks, to_number
from fwref.engine.files.tables.rows import TextRows


def stream_numbers(
    path: PathLike,
) -> Generator[tuple[int, list[str] | None, np.ndarray]]:
    """Yield each row's line, the header if there is one, and the row's numbers."""
    with closing(TextRows(path)) as rows:
        marks = DecimalMarks(path, commas_expected=rows.delimiter == ";")
        names, data_has_begun = None, False
        for index, (line, cells) in enumerate(rows):
            cells = _trimmed(cells)
            numbers = _numbers(cells)
            if not data_has_begun and index < MAX_TITLE_LINES and _is_heading(numbers):
                names = cells
                continue
            if None in numbers:
                column = numbers.index(None)
                cause = f"cell {column + 1} holds {cells[column]!r:.60}, not a number"
                raise fault(path, line, cause)
            data_has_begun = True
            marks.record(line, cells)
            yield line, names, np.array(numbers)
        marks.check()


def _trimmed(cells: list[str]) -> list[str]:
    """Remove trailing empty cells, and the brackets around a printed list."""
    cells[0], cells[-1] = cells[0].lstrip(" ["), cells[-1].rstrip(" ]")
    while len(cells) > 1 and not cells[-1].strip():
        cells.pop()
    return cells


def _numbers(cells: list[str]) -> list[float | None]:
    """Parse each cell as a number, with None for a cell that is not one."""
    if "_" not in "".join(cells):  # float() would read 1_0 as 10
        with suppress(ValueError):
            return [*map(float, cells)]
    return [*map(to_number, cells)]


def _is_heading(numbers: list[float | None]) -> bool:
    """Return whether a row is a title, a header of words, or pandas' ",0,1,2".

    `numbers` holds the row's parsed cells, with None for each that is not a number.
    """
    rest = numbers[1:]
    is_mostly_words = 2 * numbers.count(None) >= len(numbers)
    return numbers[0] is None and (is_mostly_words or rest == [*range(len(rest))])
