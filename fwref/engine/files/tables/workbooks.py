"""Read Excel workbooks with openpyxl, treating a sheet as tab-separated text."""

import re
import zipfile
from collections.abc import Collection
from functools import partial
from typing import Any

from fwref.engine.errors import import_extra
from fwref.engine.files import PathLike, damaged, fault
from fwref.engine.files.tables import limits
from fwref.engine.files.tables.delimited import build_table
from fwref.engine.files.tables.rows import Row, TextRows
from fwref.engine.files.tables.table import Table
from fwref.engine.files.text import folded, normalized

_CHUNK = 2**22  # bytes of XML searched at a time, to bound the memory


def read_workbook(
    path: PathLike,
    sheet: str | None,
    header: bool | None,
    is_data: bool,
    skip: Collection[int] = (),
) -> Table:
    """Read the sheet with this name or number, by default the first that has cells."""
    load_workbook = import_extra("openpyxl", "tables", "an Excel file").load_workbook
    with open(path, "rb") as file, damaged(path, "an Excel workbook"):
        open_book = partial(load_workbook, file, read_only=True, keep_links=False)
        sheets = open_book(data_only=True).worksheets
        titles, rows, title = [worksheet.title for worksheet in sheets], list[Row](), ""
        for number, worksheet in enumerate(sheets, 1):
            is_named = folded(sheet or "") in (folded(worksheet.title), str(number))
            is_default = sheet is None and worksheet.sheet_state == "visible"
            if not rows and (is_named or is_default):
                rows, title = _sheet_rows(path, worksheet), worksheet.title
                if _awaits_computing(path):
                    _check_computed(path, open_book()[title], dict(rows), skip)
    if not rows:
        which = "no sheet" if sheet is None else f"no sheet {sheet!r}"
        raise fault(path, None, f"{which} holds cells, of {', '.join(titles):.300}")
    width = max(len(cells) for _, cells in rows)
    lines = [(line, _tab_separated(row, width)) for line, row in rows]

    def open_rows() -> TextRows:
        return TextRows(path, (line for line in lines if line[0] not in skip), "\t")

    table = build_table(open_rows, header, is_data, try_pandas=False)
    if sheet is None and len(titles) > 1:
        table.notes.append(f"sheet {title!r} is read, of {len(titles)}; see --sheet")
    return table


def _awaits_computing(path: PathLike) -> bool:
    """Return whether the workbook has formulas, and asks Excel to compute them.

    openpyxl gives either formulas or their values, so this test saves most workbooks a
    second reading. It searches the XML itself, since openpyxl reports
    ``fullCalcOnLoad`` as true even where the file does not set it.
    """
    with zipfile.ZipFile(path) as archive:

        def holds(part: str, pattern: bytes) -> bool:
            with archive.open(part) as file:
                overlap = b""
                while chunk := file.read(_CHUNK):
                    if re.search(pattern, overlap + chunk):
                        return True
                    overlap = chunk[-32:]  # a match may span two chunks
            return False

        parts = [name for name in archive.namelist() if name.endswith(".xml")]
        return any(
            holds(part, rb'fullCalcOnLoad="(1|true)"')
            for part in parts
            if "workbook" in part
        ) and any(holds(part, rb"</(\w+:)?f>") for part in parts)


def _check_computed(
    path: PathLike,
    formula_sheet: Any,
    texts: dict[int, list[str]],
    skip: Collection[int],
) -> None:
    """Raise if a sheet has formulas, but a saved value for none of them.

    `formula_sheet` is the sheet opened for its formulas, and `texts` maps each line
    number to that row's saved values. The lines in `skip` are ignored.
    """
    formula_sheet.reset_dimensions()
    saved_values = {
        "".join(texts.get(line, [])[j : j + 1])
        for line, cells in enumerate(formula_sheet.iter_rows(), 1)
        for j, cell in enumerate(cells)
        if cell.data_type == "f" and line not in skip
    }
    # Programs that do not compute formulas save nothing as their values, or 0.
    if saved_values and saved_values <= {"", "0", "False"}:
        cause = "its formulas have never been computed: open it in Excel, and save it"
        raise fault(path, None, cause)


def _sheet_rows(path: PathLike, sheet: Any) -> list[Row]:
    """Return the line number and cell texts of each row that is not empty."""
    sheet.reset_dimensions()  # some programs state them wrongly
    rows, width, n_visited = [], 1, 0
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        cells = [*map(_text, values)]
        while cells and not cells[-1]:
            cells.pop()
        # Empty cells that only have a style take time, but are no part of the table.
        width, n_visited = max(width, len(cells)), n_visited + max(len(values), 1)
        limits.check_cells(path, max(n_visited, line * width * bool(cells)), line)
        if cells:
            rows.append((line, cells))
    return rows


def _tab_separated(cells: list[str], width: int) -> str:
    """Join cells into a line of `width` cells, quoted if it would read as a comment."""
    first = f'"{cells[0]}"' if cells[0].startswith("# ") else cells[0]
    return "\t".join([first, *cells[1:], *[""] * (width - len(cells))])


def _text(value: object) -> str:
    """Return a cell's value as text without tabs, line ends or double quotes."""
    if not isinstance(value, str):
        return "" if value is None else str(value)
    return " ".join(normalized(value).replace('"', "'").split())
