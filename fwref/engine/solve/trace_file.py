"""The trace's CSV format, for our files and for those of other programs."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from fwref.engine.files import PathLike, fault
from fwref.engine.files.tables.column import MISSING, Column
from fwref.engine.files.tables.delimited import read_table
from fwref.engine.files.tables.table import Table
from fwref.engine.files.writing import replacing
from fwref.engine.solve.trace_columns import (
    COLUMNS,
    COUNTS,
    FINAL,
    INTEGERS,
    MAY_BE_BLANK,
    REQUIRED,
    Columns,
    find_counter,
    is_whole,
)

FORMAT_VERSION = 1
_HEAD = "fwref trace format "
_BLANKS = {"", "none", "nothing", "missing", *MISSING}


def write(path: PathLike, columns: Columns, settings: Mapping[str, Any]) -> None:
    """Write the version, the settings, the names and the rows."""
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    with replacing(path) as draft, draft.open("w", encoding="utf-8") as file:
        file.write(f"# {_HEAD}{FORMAT_VERSION}\n")
        file.writelines(f"# {key} = {value}\n" for key, value in settings.items())
        file.write(",".join(columns) + "\n")
        file.writelines(",".join(map(str, row)) + "\n" for row in rows)


def read(path: PathLike) -> tuple[Columns, dict[str, Any]]:
    """Return the known columns and the settings."""
    table = read_table(path)
    settings = _settings(table)
    if not table.has_names and len(table.columns) == len(REQUIRED):
        table.has_names = True
        for column, name in zip(table.columns, REQUIRED, strict=True):
            column.name = name
    _take_off_last_point(table, settings)
    names = [name for name in COLUMNS if name not in COUNTS]
    places = {name: c for name in names if (c := table.find(name)) is not None}
    if not places:
        raise fault(
            path,
            None,
            f"a trace needs a header with some of the names {', '.join(REQUIRED)}; or "
            "without one, all eight columns in that order",
        )
    named = {column.name: column for column in reversed(table.columns)}
    headings = [column.name for column in table.columns]
    if "t" not in places and (
        counter := find_counter(headings, lambda name: named[name].numbers)
    ):
        places["t"] = named[counter]
    for name in filter(places.__contains__, MAY_BE_BLANK):
        if len(places) > 1 and _is_blank(name, places[name]):
            del places[name]
    columns = {name: _column(table, name, place) for name, place in places.items()}
    for name in COUNTS:
        with suppress(ValueError):
            if (place := table.find(name)) is not None:
                columns[name] = _column(table, name, place)
    if "t" in columns and (backward := np.flatnonzero(np.diff(columns["t"]) <= 0)).size:
        raise table.fault(
            backward[0] + 1, places["t"], "must grow: give one run a file"
        )
    return columns, settings


def _settings(table: Table) -> dict[str, Any]:
    """Read the run's settings from the comment lines, if fwref wrote the file."""
    settings: dict[str, Any] = {}
    # The comments of other programs mean what those programs mean.
    is_ours = any(comment.startswith(_HEAD) for comment in table.comments)
    for comment in table.comments if is_ours else ():
        version = comment.removeprefix(_HEAD)
        if comment.startswith(_HEAD) and version != str(FORMAT_VERSION):
            raise fault(table.path, None, f"format {version} needs a newer fwref")
        key, equals, text = (part.strip() for part in comment.partition("="))
        if equals and key.isidentifier():
            settings[key] = {"True": True, "False": False}.get(text, text)
            with suppress(ValueError):
                settings[key] = float(text.replace(",", "."))
    return settings


def _take_off_last_point(table: Table, settings: dict[str, Any]) -> None:
    """Remove a last row whose step is empty, and put its f and gap in `settings`."""
    last, gamma, f = len(table) - 1, table.find("gamma"), table.find("f")
    if last > 0 and gamma and f and gamma.words.get(last) == "" and not f.words:
        for name, setting in FINAL.items():
            if (column := table.find(name)) and last not in column.words:
                settings[setting] = float(column.numbers[last])
        table.columns = [column.without_last() for column in table.columns]


def _is_blank(name: str, column: Column) -> bool:
    """Whether a column is there only to fill the header."""
    if column.words:
        words = column.words.distinct
        return column.is_all_words and all(word.casefold() in _BLANKS for word in words)
    values = column.numbers
    return bool(name in INTEGERS and values.size and np.isnan(values).all())


def _column(table: Table, name: str, column: Column) -> np.ndarray:
    """Return the values of the trace column `name`, or raise at a bad cell."""
    if name == "kind":
        return np.array([text.lower() for text in table.texts(column)])
    values = table.numbers([column], finite=name in INTEGERS)[:, 0]
    if name in INTEGERS and (wrong := np.flatnonzero(~is_whole(values))).size:
        text = table.text(wrong[0], column)
        raise table.fault(wrong[0], column, f"holds {text}, not an integer")
    return values
