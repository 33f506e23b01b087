"""Read Excel workbooks with openpyxl, treating a sheet as tab-separated text."""

from collections.abc import Collection, Iterator
from typing import Any

from fwref.datasets import limits
from fwref.datasets.tables.delimited import table_of
from fwref.datasets.tables.rows import Row, TextRows
from fwref.datasets.tables.table import Table
from fwref.errors import import_extra
from fwref.files import PathLike, damaged, fault
from fwref.files.text import folded, normalized


def read_workbook(
    path: PathLike,
    sheet: str | None,
    header: bool | None,
    is_data: bool,
    skip: Collection[int] = (),
) -> Table:
    """Read the sheet with this name or number, by default the first that has cells."""
    import_extra("openpyxl", "tables", "an Excel file")
    with open(path, "rb") as file, damaged(path, "an Excel workbook"):
        book = _Workbook(path, file)
        titles, rows, title = [each.name for each, _ in book.sheets], list[Row](), ""
        for number, (each, part) in enumerate(book.sheets, 1):
            is_named = folded(sheet or "") in (folded(each.name), str(number))
            is_default = sheet is None and each.state == "visible"
            if not rows and (is_named or is_default):
                rows, title = _cells(path, book.rows(part, skip)), each.name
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


class _Workbook:
    """The sheets of a workbook, read with the parts of openpyxl that concern cells.

    `load_workbook` also reads styles, print areas and extensions, and warns about
    them. A warning cannot be silenced without changing the filters of every thread.
    """

    def __init__(self, path: PathLike, file: Any) -> None:
        from openpyxl.reader.excel import ExcelReader
        from openpyxl.styles.stylesheet import Stylesheet
        from openpyxl.xml.functions import fromstring

        self._path, self._reader = path, ExcelReader(file, keep_links=False)
        reader = self._reader
        reader.read_manifest()
        reader.read_strings()
        reader.read_workbook()
        self.sheets = [
            (sheet, link.target)
            for sheet, link in reader.parser.find_sheets()
            if link.target in reader.valid_files and "chartsheet" not in link.Type
        ]
        # Only its style tells a date from a number.
        self._styles = Stylesheet()
        if "xl/styles.xml" in reader.valid_files:
            tree = fromstring(reader.archive.read("xl/styles.xml"))
            self._styles = Stylesheet.from_tree(tree)
        settings = reader.archive.read(reader.parser.workbook_part_name)
        self._awaits_computing = b'fullCalcOnLoad="1"' in settings

    def rows(self, part: str, skip: Collection[int]) -> Iterator[tuple[int, list[Any]]]:
        """Yield a sheet's row numbers and cells. Raise if no formula was computed."""
        from openpyxl.worksheet import _reader as xml
        from openpyxl.xml.functions import iterparse

        reader, results = self._reader, set[str]()
        dates = self._styles.date_formats, self._styles.timedelta_formats
        with reader.archive.open(part) as file:
            parser = xml.WorkSheetParser(
                file, reader.shared_strings, True, reader.wb.epoch, *dates
            )
            for _, element in iterparse(file):
                if element.tag == xml.ROW_TAG:
                    line, cells = parser.parse_row(element)
                    if self._awaits_computing and line not in skip:
                        formulas = element.iterfind(f"*[{xml.FORMULA_TAG}]")
                        results.update(c.findtext(xml.VALUE_TAG, "") for c in formulas)
                    element.clear()
                    yield line, cells
        # Programs that do not compute formulas save nothing as their values, or 0.
        if results and results <= {"", "0"}:
            cause = (
                "its formulas have never been computed: open it in Excel, and save it"
            )
            raise fault(self._path, None, cause)


def _cells(path: PathLike, found: Iterator[tuple[int, list[Any]]]) -> list[Row]:
    rows, width = [], 1
    for line, cells in found:
        texts = {c["column"]: text for c in cells if (text := _text(c["value"]))}
        if texts:
            width = max(width, *texts)
            limits.check_cells(path, line * width, line)
            rows.append((line, [texts.get(j + 1, "") for j in range(max(texts))]))
    return rows


def _line(cells: list[str], width: int) -> str:
    """Join a row's cells. Quotation marks keep it from passing for a comment."""
    first = f'"{cells[0]}"' if cells[0].startswith("# ") else cells[0]
    return "\t".join([first, *cells[1:], *[""] * (width - len(cells))])


def _text(value: object) -> str:
    if not isinstance(value, str):
        return "" if value is None else str(value)
    return " ".join(normalized(value).replace('"', "'").split())
