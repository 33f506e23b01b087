"""The table that the readers of text, Excel, Parquet and arrays all return."""

from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from itertools import islice
from math import isnan
from typing import Any

import numpy as np

from fwref.engine.files import PathLike, fault
from fwref.engine.files.tables.column import Column
from fwref.engine.files.tables.numbers import DecimalMarks
from fwref.engine.files.text import folded


@dataclass
class Table:
    """The columns of a file. Errors that quote a line or cell read the file again."""

    path: PathLike
    columns: list[Column]
    has_names: bool
    # Yields each row's line and cells. None for a format without lines.
    reread: Callable[[], Any] | None = None
    comments: list[str] = field(default_factory=list)
    # What was left out or assumed, for the user to see.
    notes: list[str] = field(default_factory=list)
    # Whether a comma in a number is sure to be a decimal mark.
    expects_commas: bool = False

    def __len__(self) -> int:
        return self.columns[0].numbers.size if self.columns else 0

    def find(self, *names: str) -> Column | None:
        """Return the column with the first of these names that occurs, or None."""
        known = [folded(column.name) for column in self.columns if self.has_names]
        for name in names:
            if known.count(folded(name)) > 1:
                cause = f"two columns are named {name!r}: give the number of one"
                raise fault(self.path, None, cause)
            if folded(name) in known:
                return self.columns[known.index(folded(name))]
        return None

    def _rows(self, start: int, stop: int) -> Iterator[tuple[int, list[str]]]:
        """Read the file again, and yield the rows of data from `start` up to `stop`."""
        assert self.reread is not None
        with closing(self.reread()) as rows:
            yield from islice(rows, start, stop)

    def texts(
        self, column: Column, start: int = 0, stop: int | None = None
    ) -> list[str]:
        """Return a column's cells from row `start` up to `stop`, as they were typed."""
        rows = range(start, len(self) if stop is None else stop)
        if column.texts is not None:
            return [column.texts[row].strip() for row in rows]
        if self.reread is None or column.is_all_words:
            return [
                column.words[row]
                if row in column.words
                else _format_number(column.numbers[row])
                for row in rows
            ]
        found = self._rows(rows.start, rows.stop)
        return [[*cells, ""][column.position].strip() for _, cells in found]

    def text(self, row: int, column: Column) -> str:
        """Return one cell as it was typed."""
        return self.texts(column, row, row + 1)[0]

    def where(self, row: int) -> str:
        """Return a row's position for a message, such as "line 7" or "row 6"."""
        if self.reread is None:
            return f"row {row + 1}"
        ((line, _),) = self._rows(row, row + 1)
        return f"line {line}"

    def fault(self, row: int, column: Column | None, cause: str) -> ValueError:
        """Return a ValueError that names the file, the row and any column."""
        subject = "" if column is None else f"column {column.label!r}"
        return self.fault_at(row, subject, cause)

    def fault_at(self, row: int, subject: str, cause: str) -> ValueError:
        """Return a ValueError that names the file and row, and blames `subject`."""
        cause = f"{subject} {cause}".lstrip()
        return ValueError(f"{self.path}, {self.where(row)}: {cause}")

    def check_decimal_marks(self, columns: list[Column]) -> None:
        """Raise if a comma in these columns could mark either decimals or thousands."""
        if not any(column.has_comma for column in columns):
            return
        marks = DecimalMarks(self.path, self.expects_commas)
        if self.reread is None:
            rows: Any = enumerate(zip(*map(self.texts, columns), strict=True), 1)
        else:
            rows = (
                (line, ["".join(cells[c.position : c.position + 1]) for c in columns])
                for line, cells in self._rows(0, len(self))
            )
        for row, (line, cells) in enumerate(rows):
            pairs = zip(cells, columns, strict=True)
            marks.record(line, [cell for cell, c in pairs if not isnan(c.numbers[row])])
        marks.check()

    def numbers(
        self, columns: list[Column], finite: bool = True, advice: str = ""
    ) -> np.ndarray:
        """Return the columns as a matrix. Raise at the first cell that is no number.

        With `finite`, NaN and infinity raise too. `advice` is appended to the message.
        """
        values = np.empty((len(self), len(columns)), order="F")
        invalid = [(min(each.words), j) for j, each in enumerate(columns) if each.words]
        for j, column in enumerate(columns):
            values[:, j] = column.numbers
            if finite and not (is_finite := np.isfinite(values[:, j])).all():
                invalid.append((int(is_finite.argmin()), j))
        if invalid:
            row, j = min(invalid)
            text = self.text(row, columns[j])
            cause = f"holds {text!r:.60}, not a finite number" if text else "is empty"
            if row == 0 and text and self.reread and not self.has_names:
                advice = "; if this line names the columns, pass --header (header=True)"
            raise self.fault(row, columns[j], cause + advice)
        return values


def _format_number(number: float) -> str:
    """Return the shortest text that parses back to this number."""
    return repr(float(number)).removesuffix(".0")
