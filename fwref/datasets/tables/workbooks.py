"""Read Excel workbooks with openpyxl, treating a sheet as tab-separated text."""

import re
import warnings
import zipfile
from collections.abc import Collection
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
    with (
        open(path, "rb") as file,
        warnings.catch_warnings(action="ignore"),  # openpyxl warns about styles
        damaged(path, "an Excel workbook"),
    ):
        _check_computed(path)
        sheets = load(file, read_only=True, data_only=True, keep_links=False).worksheets
        titles, rows, title = [each.title for each in sheets], list[Row](), ""
        for number, each in enumerate(sheets, 1):
            is_named = folded(sheet or "") in (folded(each.title), str(number))
            is_default = sheet is None and each.sheet_state == "visible"
            if not rows and (is_named or is_default):
                rows, title = _cells(path, each), each.title
    if not rows:
        which = "no sheet" if sheet is None else f"no sheet {sheet!r}"
        raise fault(path, None, f"{which} holds cells, of {', '.join(titles):.300}")
    width = max(len(cells) for _, cells in rows)
    lines = [(line, "\t".join(row + [""] * (width - len(row)))) for line, row in rows]

    def open_rows() -> TextRows:
        return TextRows(path, (line for line in lines if line[0] not in skip), "\t")

    table = table_of(open_rows, header, is_data, try_pandas=False)
    if sheet is None and len(titles) > 1:
        table.notes.append(f"sheet {title!r} is read, of {len(titles)}; see --sheet")
    return table


def _check_computed(path: PathLike) -> None:
    """Raise if the workbook's formulas were saved without their computed values."""
    with zipfile.ZipFile(path) as archive:
        with archive.open("xl/workbook.xml") as file:
            if b'fullCalcOnLoad="1"' not in file.read(_CHUNK):
                return
        values = set()
        for name in archive.namelist():
            if name.startswith("xl/worksheets/"):
                with archive.open(name) as file:
                    while chunk := file.read(_CHUNK):
                        values.update(re.findall(rb"</f><v ?/?>([^<]*)<", chunk))
    if values and values <= {b"", b"0"}:
        cause = "its formulas have never been computed: open it in Excel, and save it"
        raise fault(path, None, cause)


def _cells(path: PathLike, sheet: Any) -> list[Row]:
    sheet.reset_dimensions()  # some programs state them wrongly
    rows, width = [], 0
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        cells = [*map(_text, values)]
        while cells and not cells[-1]:
            cells.pop()
        width = max(width, len(values), 1)
        limits.check_cells(path, line * width, line)
        if cells:
            rows.append((line, cells))
    return rows


def _text(value: object) -> str:
    if not isinstance(value, str):
        return "" if value is None else str(value)
    return " ".join(normalized(value).replace('"', "'").split())
