"""Tell titles, the header and a row of units from data. Raise if it is ambiguous."""

from itertools import pairwise
from typing import NamedTuple

from fwref.engine.files import PathLike, fault
from fwref.engine.files.tables.column import MISSING, is_missing
from fwref.engine.files.tables.numbers import to_number
from fwref.engine.files.tables.rows import Row, TextRows, split
from fwref.engine.files.text import folded

MAX_TITLE_LINES = 20  # room for an export's preamble, and for some data below it
# Names that mark a column or an array as the target, the most certain first.
CLEAR_TARGET_NAMES = "label", "labels", "target", "class", "outcome", "response"
TARGET_NAMES = *CLEAR_TARGET_NAMES, "y"  # y may also be a coordinate, or mean years
_LONGEST_UNIT = 24  # characters; a longer cell is taken for a sentence


class Head(NamedTuple):
    """The column names if there are any, the first rows of data, and any notes."""

    names: list[str] | None
    data: list[Row]
    notes: list[str]


def read_head(
    rows: TextRows, first_rows: list[Row], header: bool | None, is_data: bool
) -> Head:
    """Separate the first rows into column names and data, dropping titles and units.

    `header` says whether a row names the columns; None detects it. A comment above the
    data may name them instead. Numeric column names and a row of units are recognized
    only with `is_data`.
    """
    data, notes = _after_title(list(first_rows), rows.width), []
    comment_line, names = _commented_header(rows, data) or (0, None)
    first_line = data[0][0] if data else None
    if header is None:
        header = bool(data) and _is_header(rows.path, data, is_data)
    elif header and names and _is_plainly_data(rows.path, data, is_data):
        header = False  # The header that was promised is the comment.
        notes.append(
            f"line {comment_line}, a comment, names the columns; if line {first_line} "
            f"does, pass --skip {comment_line}"
        )
    if comment_line in rows.row_like_comments:
        # This comment is either the header, or gets a note of its own below.
        rows.row_like_comments.remove(comment_line)
        if not (header or notes or _numeric_columns([cells for _, cells in data])):
            notes.append(
                f"line {comment_line} is taken for the names of the columns; if it "
                "is a row, put a header above it"
            )
    if header and data:
        if names:
            notes.append(
                f"line {first_line} is taken for the names of the columns; if it is a "
                f"row, and line {comment_line} names them, pass --no-header"
            )
        _, names = data.pop(0)
    if is_data and names and _holds_units(data):
        units_line, _ = data.pop(0)
        notes.append(f"line {units_line} is taken for units, and left out")
    return Head(names and [name.strip() for name in names], data, notes)


def _after_title(head: list[Row], width: int) -> list[Row]:
    """Return the rows that remain once the title lines at the top are dropped.

    If a header comes before any data, all that is above it is dropped. Otherwise only
    the leading lines that read like titles are. `width` is the number of columns.
    """
    n_data_rows = 0
    for i, (_, cells) in enumerate(head):
        if _could_be_header(cells, width):
            # Below the first line, a cell such as NA marks the row as data.
            if not (i and MISSING.intersection(c.strip().casefold() for c in cells)):
                return head[i:]  # lines above a header that are not data are titles
            break
        is_number = [to_number(cell) is not None for cell in cells]
        n_data_rows += len(cells) == width and any(is_number)
        if is_number[0] or sum(is_number) > 1 or n_data_rows > 1:
            break
    for i, (_, cells) in enumerate(head[:-1]):
        _, last_row = head[-1]
        if not _is_title(cells, last_row, width):
            return head[i:]
    return head[-1:]


def _could_be_header(cells: list[str], width: int) -> bool:
    """Return whether the cells could be a header: words in nearly all columns."""
    filled = [cell for cell in cells if cell.strip()]
    is_full = len(cells) == width or (
        len(filled) == width - 1 and not cells[-1].strip()
    )
    is_full &= len(filled) >= max(2, width - 2)
    return is_full and all(to_number(cell) is None for cell in filled)


def _is_title(cells: list[str], data_row: list[str], width: int) -> bool:
    """Return whether a line's cells are a title, rather than a broken row of data.

    `data_row` is a later row to compare with. A title starts with a word. It fills only
    the first cell, or it is a sentence that the delimiter cut into other than `width`
    cells.
    """
    if not cells[0].strip() or to_number(cells[0]) is not None:
        return False
    if not any(cell.strip() for cell in cells[1:]):
        is_above_number = to_number(data_row[0]) is not None
        return len(cells) < width or " " in cells[0].strip() or is_above_number
    is_spaced = all(cell.startswith(" ") for cell in cells[1:])
    is_spaced &= not data_row[-1].startswith(" ")
    return len(cells) != width and (is_spaced or " " in cells[0].strip())


def _is_header(path: PathLike, head: list[Row], is_data: bool) -> bool:
    """Return whether the first row names the columns. Raise if that is ambiguous.

    A row without numbers is a header, unless it marks a missing value. A row with
    numbers is data. With `is_data`, two cases get a closer look: words that recur in
    their columns may be categories, and numbers such as years may be names.
    """
    (line, first), below = head[0], [cells for _, cells in head[1:]]
    values = [to_number(cell) for cell in first]
    numbers = [value for value in values if value is not None]
    word_columns = [
        j for j, value in enumerate(values) if value is None and first[j].strip()
    ]
    n_recurring = sum(_occurs_in(first[j], j, below) for j in word_columns)
    if not numbers:
        if any(cell.strip().casefold() in MISSING for cell in first):
            return False
        if not (
            is_data and len(first) / 2 < n_recurring and not _numeric_columns(below)
        ):
            return True
    elif not (is_data and _numbers_are_names(values, below)):
        return False
    elif set(word_columns) & set(_numeric_columns(below[:1])) or (
        word_columns and not n_recurring and numbers[0] > 1
    ):
        return True
    verb = "number" if numbers[:1] in ([0], [1]) else "name"
    cause = f"this line may {verb} the columns or hold data"
    advice = "pass --header or --no-header (header=True or False)"
    raise fault(path, line, f"{cause}: {advice}")


def _is_plainly_data(path: PathLike, head: list[Row], is_data: bool) -> bool:
    """Return whether the first row would be read as data, without any doubt."""
    try:
        return not _is_header(path, head, is_data)
    except ValueError:
        return False


def _numbers_are_names(values: list[float | None], below: list[list[str]]) -> bool:
    """Return whether a row's numbers label the columns, as 0, 1, 2 or years do.

    `values` holds the row's parsed cells, with None for a word, and `below` the next
    rows. The numbers must be monotone, and either count from 0 or 1, or differ from the
    rows below by being years, far larger, or equally spaced.
    """
    numbers = [value for value in values if value is not None]
    steps = {b - a for a, b in pairwise(numbers)}
    if len(numbers) > 2 and numbers[0] in (0, 1) and steps == {1}:
        return True
    if not steps or not (min(steps) > 0 or max(steps) < 0):
        return False
    are_years = all(value % 1 == 0 and 1800 <= value <= 2200 for value in numbers)
    rows = [[*map(to_number, cells)] for cells in below]
    sizes = [
        (abs(value), abs(cell))
        for row in rows
        for value, cell in zip(values, row, strict=False)
        if value is not None and cell is not None
    ]
    is_grid = len(numbers) > 2 and _is_equispaced(values)
    no_grid_below = not any(map(_is_equispaced, rows))
    if are_years:  # unless the rows below hold years too
        years_below = any(1800 <= cell <= 2200 and cell % 1 == 0 for _, cell in sizes)
        return not years_below or (
            len(numbers) > 2 and len(steps) == 1 and no_grid_below
        )
    # Data rarely starts with a monotone row that is 20 times all the rows below it.
    # Equal spacing is evidence too: with it, 3 times is enough, or 8 columns.
    is_huge = len(sizes) > 2 * len(numbers) and all(a > 20 * b for a, b in sizes)
    is_larger = len(sizes) >= 2 * len(numbers) and all(a > 3 * b for a, b in sizes)
    is_long_grid = len(numbers) > 7 and no_grid_below
    return (len(numbers) > 2 and is_huge) or (is_grid and (is_larger or is_long_grid))


def _is_equispaced(values: list[float | None]) -> bool:
    numbers = [value for value in values if value is not None]
    return len({round(b - a, 9) for a, b in pairwise(numbers)}) == 1


def _occurs_in(cell: str, j: int, rows: list[list[str]]) -> bool:
    """Return whether the cell's text occurs in column j of any of the rows."""
    word = cell.strip().casefold()
    return word in (row[j].strip().casefold() for row in rows if j < len(row))


def _numeric_columns(rows: list[list[str]]) -> list[int]:
    """Return the indices of the columns in which most of the rows have a number."""
    columns = ([*map(to_number, cells)] for cells in zip(*rows, strict=False))
    return [j for j, cells in enumerate(columns) if 2 * cells.count(None) < len(cells)]


def _holds_units(data: list[Row]) -> bool:
    """Return whether the first row looks like units: short words above numbers."""
    if len(data) < 2:
        return False
    first_row, *below = (row for _, row in data)
    if any(to_number(cell) is not None for cell in first_row):
        return False
    cells = [cell.strip() for cell in first_row]
    numeric_columns = _numeric_columns(below)
    word_columns = [j for j, cell in enumerate(cells) if not is_missing(cell)]
    is_full = len(cells) > 1 and abs(len(cells) - len(below[0])) <= 1
    if not (is_full and set(word_columns) & set(numeric_columns)):
        return False
    return not any(
        _occurs_in(cells[j], j, below)
        or len(cells[j]) > _LONGEST_UNIT
        or folded(cells[j]) in CLEAR_TARGET_NAMES
        for j in word_columns
    )


def _commented_header(rows: TextRows, head: list[Row]) -> Row | None:
    """Return a comment above the data that names the columns, as ``savetxt``'s may."""
    first_line = head[0][0] if head else 0
    above = [(line, text) for line, text in rows.comments if line < first_line]
    # Split at spaces, any sentence would pass for names, so only the last line counts.
    for line, text in above[-1:] if rows.delimiter == " " else above[::-1]:
        names = split(text, rows.delimiter)
        if _could_be_header(names, rows.width) and "=" not in text:
            return line, names
    return None
