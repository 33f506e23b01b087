"""Read Excel workbooks with openpyxl, treating a sheet as tab-separated text."""

import re
import zipfile
from collections.abc import Collection
from functools import partial
from typing import Any

from fwref.datasets import limits
from fwref.datasets.tables.delimited import table_of
from fwref.datasets.tables.rows import Row, TextRows
from fwref.datasets.tables.table import Table
from fwref.errors import import_extra
from fwref.files import PathLike, damaged, fault
from fwref.files.text import folded, normalized

_CHUNK = 2**22  # bytes of XML searched at a time, to bound the memory


def read_workbook(
    path: PathLike,
    sheet: str | None,
    header: bool | None,
    is_data: bool,
    skip: Collection[int] = (),
) -> Table:
    """Read the sheet with this name or number, by default the first that has cells."""
    load = import_extra("openpyxl", "tables", "an Excel file").load_workbook
    with open(path, "rb") as file, damaged(path, "an Excel workbook"):
        open_book = partial(load, file, read_only=True, keep_links=False)
        sheets = open_book(data_only=True).worksheets
        titles, rows, title = [each.title for each in sheets], list[Row](), ""
        for number, each in enumerate(sheets, 1):
            is_named = folded(sheet or "") in (folded(each.title), str(number))
            is_default = sheet is None and each.sheet_state == "visible"
            if not rows and (is_named or is_default):
                rows, title = _cells(path, each), each.title
                if _awaits_computing(path):
                    _check_computed(path, open_book()[title], dict(rows), skip)
    if not rows:
        which = "no sheet" if sheet is None else f"no sheet {sheet!r}"
        raise fault(path, None, f"{which} holds cells, of {', '.join(titles):.300}")
    width = max(len(cells) for _, cells in rows)
    lines = [(line, _line(row, width)) for line, row in rows]

    def open_rows() -> TextRows:
        return TextRows(path, (line for line in lines if line[0] not in skip), "\t")

    table = table_of(open_rows, header, is_data, try_pandas=False)
    if sheet is None and len(titles) > 1:
        table.notes.append(f"sheet {title!r} is read, of {len(titles)}; see --sheet")
    return table


def _awaits_computing(path: PathLike) -> bool:
    """Return whether the workbook has formulas, and asks to have them computed.

    openpyxl gives either formulas or their values, so this saves most workbooks a
    second reading. Its own ``fullCalcOnLoad`` is true even where the file has none.
    """
    with zipfile.ZipFile(path) as archive:

        def holds(part: str, pattern: bytes) -> bool:
            with archive.open(part) as file:
                tail = b""
                while chunk := file.read(_CHUNK):
                    if re.search(pattern, tail + chunk):
                        return True
                    tail = chunk[-32:]
            return False

        parts = [name for name in archive.namelist() if name.endswith(".xml")]
        return any(
            holds(part, rb'fullCalcOnLoad="(1|true)"')
            for part in parts
            if "workbook" in part
        ) and any(holds(part, rb"</(\w+:)?f>") for part in parts)


def _check_computed(
    path: PathLike, formulas: Any, texts: dict[int, list[str]], skip: Collection[int]
) -> None:
    """Raise if none of a sheet's formulas has a value among `texts`, its rows."""
    formulas.reset_dimensions()
    results = {
        "".join(texts.get(line, [])[j : j + 1])
        for line, cells in enumerate(formulas.iter_rows(), 1)
        for j, cell in enumerate(cells)
        if cell.data_type == "f" and line not in skip
    }
    # Programs that do not compute formulas save nothing as their values, or 0.
    if results and results <= {"", "0", "False"}:
        cause = "its formulas have never been computed: open it in Excel, and save it"
        raise fault(path, None, cause)


def _cells(path: PathLike, sheet: Any) -> list[Row]:
    sheet.reset_dimensions()  # some programs state them wrongly
    rows, width, visited = [], 1, 0
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        cells = [*map(_text, values)]
        while cells and not cells[-1]:
            cells.pop()
        # Empty cells that only have a style take time, but are no part of the table.
        width, visited = max(width, len(cells)), visited + max(len(values), 1)
        limits.check_cells(path, max(visited, line * width * bool(cells)), line)
        if cells:
            rows.append((line, cells))
    return rows


def _line(cells: list[str], width: int) -> str:
    """Join a row's cells. Quotation marks keep it from passing for a comment."""
    first = f'"{cells[0]}"' if cells[0].startswith("# ") else cells[0]
    return "\t".join([first, *cells[1:], *[""] * (width - len(cells))])


def _text(value: object) -> str:
    if not isinstance(value, str):
        return "" if value is None else str(value)
    return " ".join(normalized(value).replace('"', "'").split())
