"""The trace's CSV format, for our files and for those of other programs."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from fwref.files import PathLike, fault
from fwref.files.table import MISSING, Table, read_table
from fwref.files.writing import replacing
from fwref.solve.trace_columns import COLUMNS as COLUMNS
from fwref.solve.trace_columns import (
    FINAL,
    INTEGERS,
    MAY_BE_BLANK,
    REQUIRED,
    Columns,
    find_counter,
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
    table = read_table(path, numbered=False)
    settings = _settings(table)
    if table.names is None and table.cells.shape[1] == len(REQUIRED):
        table.names = list(REQUIRED)
    places = {name: c for name in COLUMNS if (c := table.find(name)) is not None}
    if not places:
        raise fault(
            path,
            None,
            f"a trace needs a header with some of the names {', '.join(REQUIRED)}; or "
            "without one, all eight columns in that order",
        )
    names = table.names or []
    if "t" not in places and (
        counter := find_counter(names, lambda name: table.cells[:, names.index(name)])
    ):
        places["t"] = names.index(counter)
    _take_off_last_point(table, places, settings)
    for name in filter(places.__contains__, MAY_BE_BLANK):
        if len(places) > 1 and _is_blank(table, name, places[name]):
            del places[name]
    columns = {name: _column(table, name, place) for name, place in places.items()}
    if "t" in columns and (backward := np.flatnonzero(np.diff(columns["t"]) <= 0)).size:
        raise table.fault(
            backward[0] + 1, places["t"], "must grow: give one run a file"
        )
    return columns, settings


def _settings(table: Table) -> dict[str, Any]:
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


def _take_off_last_point(
    table: Table, places: dict[str, int], settings: dict[str, Any]
) -> None:
    """A last row whose step is left empty gives the final f."""
    last = len(table.lines) - 1
    if last > 0 and "gamma" in places and "f" in places:
        has_step = table.text(last, places["gamma"]) != ""
        if not has_step and places["f"] not in table.words:
            for name, setting in FINAL.items():
                if name in places and last not in table.words.get(places[name], ()):
                    settings[setting] = float(table.cells[last, places[name]])
            table.cells, table.lines = table.cells[:last], table.lines[:last]
            for words in table.words.values():
                words.pop(last, None)
            table.words = {
                column: words for column, words in table.words.items() if words
            }


def _is_blank(table: Table, name: str, place: int) -> bool:
    """Whether a column is there only to fill the header."""
    words = table.words.get(place, {})
    if words:
        is_all = len(words) == len(table.lines)
        return is_all and all(word.casefold() in _BLANKS for word in words.values())
    values = table.cells[:, place]
    return bool(name in INTEGERS and values.size and np.isnan(values).all())


def _column(table: Table, name: str, place: int) -> np.ndarray:
    if name == "kind":
        return np.array(
            [table.text(row, place).lower() for row in range(len(table.lines))]
        )
    values = table.numbers([place], finite=name in INTEGERS)[:, 0]
    if (
        name in INTEGERS
        and (wrong := np.flatnonzero((values % 1 != 0) | (abs(values) > 2**53))).size
    ):
        raise table.fault(
            wrong[0], place, f"holds {values[wrong[0]]:g}, not an integer"
        )
    return values
