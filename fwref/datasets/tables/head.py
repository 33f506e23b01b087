"""Tell titles, the header and a row of units from data. Raise if it is ambiguous."""

from itertools import pairwise
from typing import NamedTuple

from fwref.datasets.tables.column import MISSING, is_missing
from fwref.datasets.tables.numbers import to_number
from fwref.datasets.tables.rows import Row, TextRows, split
from fwref.files import PathLike, fault
from fwref.files.text import folded

MAX_TITLE_LINES = 20  # room for an export's preamble, and for some data below it
# Names that mark a column or an array as the target, the most certain first.
TARGET_NAMES = "label", "labels", "target", "class", "outcome", "response", "y"
_LONGEST_UNIT = 24  # characters; a longer cell is taken for a sentence


class Head(NamedTuple):
    """The column names if there are any, the first rows of data, and any notes."""

    names: list[str] | None
    data: list[Row]
    notes: list[str]


def read_head(
    rows: TextRows, first: list[Row], header: bool | None, is_data: bool
) -> Head:
    """Separate the first rows into column names and data, dropping titles and units.

    Numeric column names and a row of units are recognized only with `is_data`.
    """
    data, notes = _after_title(list(first), rows.width), []
    comment, names = _commented_header(rows, data) or (0, None)
    if header is None:
        header = bool(data) and _is_header(rows.path, data, is_data)
    elif header and names and _is_plainly_data(rows.path, data, is_data):
        header = False  # The header that was promised is the comment.
        notes.append(
            f"line {comment}, a comment, names the columns; if line {data[0][0]} "
            f"does, pass --skip {comment}"
        )
    if comment in rows.doubtful:
        rows.doubtful.remove(comment)  # It is the header, or gets a note below.
        if not (header or notes or _numeric_columns([cells for _, cells in data])):
            notes.append(
                f"line {comment} is taken for the names of the columns; if it is a "
                "row, put a header above it"
            )
    if header and data:
        if names:
            notes.append(
                f"line {data[0][0]} is taken for the names of the columns; if it is a "
                f"row, and line {comment} names them, pass --no-header"
            )
        names = data.pop(0)[1]
    if is_data and names and _holds_units(data):
        notes.append(f"line {data.pop(0)[0]} is taken for units, and left out")
    return Head(names and [name.strip() for name in names], data, notes)


def _after_title(head: list[Row], width: int) -> list[Row]:
    """Return the rows that remain once the title lines at the top are dropped."""
    full_rows = 0
    for i, (_, cells) in enumerate(head):
        if _names_all(cells, width):
            if not (i and MISSING.intersection(c.strip().casefold() for c in cells)):
                return head[i:]  # lines above a header that are not data are titles
            break
        numbers = [to_number(cell) is not None for cell in cells]
        full_rows += len(cells) == width and any(numbers)
        if numbers[0] or sum(numbers) > 1 or full_rows > 1:
            break
    while len(head) > 1 and _is_prose(head[0][1], head[-1][1], width):
        head.pop(0)
    return head


def _names_all(cells: list[str], width: int) -> bool:
    """Return whether the cells could be a header: words in nearly all columns."""
    filled = [cell for cell in cells if cell.strip()]
    is_full = len(cells) == width or (
        len(filled) == width - 1 and not cells[-1].strip()
    )
    is_full &= len(filled) >= max(2, width - 2)
    return is_full and all(to_number(cell) is None for cell in filled)


def _is_prose(cells: list[str], data: list[str], width: int) -> bool:
    """Return whether a line is a title rather than a broken row like `data`."""
    if not cells[0].strip() or to_number(cells[0]) is not None:
        return False
    if not any(cell.strip() for cell in cells[1:]):
        is_above_number = to_number(data[0]) is not None
        return len(cells) < width or " " in cells[0].strip() or is_above_number
    is_spaced = all(cell.startswith(" ") for cell in cells[1:])
    is_spaced &= not data[-1].startswith(" ")
    return len(cells) != width and (is_spaced or " " in cells[0].strip())


def _is_header(path: PathLike, head: list[Row], is_data: bool) -> bool:
    """Return whether the first row names the columns. Raise if that is ambiguous."""
    (line, first), below = head[0], [cells for _, cells in head[1:]]
    values = [to_number(cell) for cell in first]
    numbers = [value for value in values if value is not None]
    words = [j for j, value in enumerate(values) if value is None and first[j].strip()]
    recurring = sum(_recurs(first[j], j, below) for j in words)
    if not numbers:
        if any(cell.strip().casefold() in MISSING for cell in first):
            return False
        if not (is_data and len(first) / 2 < recurring and not _numeric_columns(below)):
            return True
    elif not (is_data and _are_names(values, below)):
        return False
    elif set(words) & set(_numeric_columns(below[:1])) or (
        words and not recurring and numbers[0] > 1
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


def _are_names(values: list[float | None], below: list[list[str]]) -> bool:
    """Return whether a row's numbers label the columns, as 0, 1, 2 or years do."""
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
    is_axis = len(numbers) > 2 and _is_equispaced(values)
    is_only_axis = not any(map(_is_equispaced, rows))
    if are_years:  # unless the rows below hold years too
        years_below = any(1800 <= cell <= 2200 and cell % 1 == 0 for _, cell in sizes)
        return not years_below or (
            len(numbers) > 2 and len(steps) == 1 and is_only_axis
        )
    # Data rarely starts with a monotone row that is 20 times all the rows below it.
    # Equal spacing is evidence too: with it, 3 times is enough, or 8 columns.
    is_apart = len(sizes) > 2 * len(numbers) and all(a > 20 * b for a, b in sizes)
    is_above = len(sizes) >= 2 * len(numbers) and all(a > 3 * b for a, b in sizes)
    is_long = len(numbers) > 7 and is_only_axis
    return (len(numbers) > 2 and is_apart) or (is_axis and (is_above or is_long))


def _is_equispaced(values: list[float | None]) -> bool:
    numbers = [value for value in values if value is not None]
    return len({round(b - a, 9) for a, b in pairwise(numbers)}) == 1


def _recurs(cell: str, place: int, rows: list[list[str]]) -> bool:
    """Return whether the cell's text occurs in column `place` of any of the rows."""
    word = cell.strip().casefold()
    return word in (row[place].strip().casefold() for row in rows if place < len(row))


def _numeric_columns(rows: list[list[str]]) -> list[int]:
    """Return the indices of the columns in which most of the rows have a number."""
    columns = ([*map(to_number, cells)] for cells in zip(*rows, strict=False))
    return [j for j, cells in enumerate(columns) if 2 * cells.count(None) < len(cells)]


def _holds_units(data: list[Row]) -> bool:
    """Return whether the first row looks like units: short words above numbers."""
    if len(data) < 2 or any(to_number(cell) is not None for cell in data[0][1]):
        return False
    cells, below = [cell.strip() for cell in data[0][1]], [row for _, row in data[1:]]
    numeric = _numeric_columns(below)
    words = [j for j, cell in enumerate(cells) if not is_missing(cell)]
    is_full = len(cells) > 1 and abs(len(cells) - len(below[0])) <= 1
    if not (is_full and set(words) & set(numeric)):
        return False
    return not any(
        _recurs(cells[j], j, below)
        or len(cells[j]) > _LONGEST_UNIT
        or folded(cells[j]) in TARGET_NAMES[:-1]  # "y" may be a unit, for years
        for j in words
    )


def _commented_header(rows: TextRows, head: list[Row]) -> Row | None:
    """Return a comment above the data that names the columns, as ``savetxt``'s may."""
    above = [each for each in rows.comments if head and each[0] < head[0][0]]
    # Between spaces, any sentence would pass for names, so only the last line counts.
    for line, text in above[-1:] if rows.delimiter == " " else above[::-1]:
        names = split(text, rows.delimiter)
        if _names_all(names, rows.width) and "=" not in text:
            return line, names
    return None
