"""Split a delimited text file into rows of cells."""

import re
from collections import Counter
from collections.abc import Collection, Generator, Iterator
from contextlib import closing
from itertools import chain

import numpy as np

from fwref.datasets.tables.numbers import to_number
from fwref.files import PathLike, fault
from fwref.files.text import read_lines

# Tried in this order: a comma may be a decimal mark, and a space part of a name.
_DELIMITERS = "::", "\t", ";", ",", "|", " "
_SAMPLE_LINES = 200  # for the delimiter: enough that data outnumbers any titles
_MAX_LINES_IN_CELL = 20  # so that a stray quotation mark cannot swallow the file
_MAX_SAMPLE_LINES = 10**4  # lines, comments included, so that the sample stays small
_HASH = re.compile(r'[ "]*#')
_UNHASH = re.compile(r'^ *"#([^"]*)"|^[ "]*#')

Row = tuple[int, list[str]]
Lines = Generator[tuple[int, str]]


class TextRows:
    """A file's rows that are not empty, with their line numbers.

    Attributes
    ----------
    delimiter : str
    width : int
        The number of cells in most of the first rows.
    comments : list of (int, str)
        The comment lines passed so far, without their ``#``.
    doubtful : list of int
        The numbers of those comment lines that resemble rows.
    """

    def __init__(
        self, path: PathLike, source: Lines | None = None, delimiter: str | None = None
    ) -> None:
        self.path, self.comments = path, list[tuple[int, str]]()
        self.doubtful: list[int] = []
        self._source = read_lines(path) if source is None else source
        lines = (line for line in self._source if line[1].strip(' ,;\t|"\xa0'))
        sample, plain = list[tuple[int, str]](), 0
        for line in lines:
            sample.append(line)
            plain += not _HASH.match(line[1])
            if plain == _SAMPLE_LINES or (plain and len(sample) >= _MAX_SAMPLE_LINES):
                break
        self._lines, self._has_begun = chain(sample, lines), False
        self.delimiter, self.width = delimiter or ",", 1
        for each in [delimiter] if delimiter else _DELIMITERS:
            texts = [text for _, text in sample[::-1] if _shows_width(text, each)]
            widths = Counter(len(split(text, each)) for text in texts)
            if 2 * widths.pop(1, 0) < len(texts) + (len(texts) <= 2) and widths:
                self.delimiter, self.width = each, widths.most_common(1)[0][0]
                break

    def _is_comment(self, number: int, text: str) -> bool:
        """Return whether a line that starts with # is a comment, and record it if so.

        It is a row if it has the table's width, and no space sets the # apart.
        """
        cells = split(text, self.delimiter)
        # Words alone may be a header above the rows, or a sentence between spaces.
        words_count = self._has_begun and self.delimiter != " "
        has_values = _has_number(cells[1:]) or (
            words_count and any(map(str.strip, cells[1:]))
        )
        names_column = cells[0].strip() == "#" and any(cells[1:])
        fits = has_values and len(cells) == self.width
        if not _is_set_apart(text) and (fits or names_column):
            return False
        self.comments.append((number, _UNHASH.sub(r"\1", text).strip(' ",;\t')))
        is_full = len(cells) == self.width > 1 and not _is_set_apart(text)
        if (
            fits
            or is_full
            or (self._has_begun and (has_values or not _is_set_apart(text)))
        ):
            self.doubtful.append(number)
        return True

    def __iter__(self) -> Iterator[Row]:
        return ((number, split(text, self.delimiter)) for number, text in self.texts())

    def texts(self) -> Iterator[tuple[int, str]]:
        """Yield each row's line number and text, joining the lines of a quoted cell."""
        for number, text in self._lines:
            if _HASH.match(text) and self._is_comment(number, text):
                continue
            self._has_begun = True
            # A quoted cell may go on in the next line. Within a cell, " means inches.
            while text.count('"') % 2 and re.search(r'(^|[,;\t|])\s*"', text):
                more = next(self._lines, None)
                if more is None or more[0] > number + _MAX_LINES_IN_CELL:
                    raise fault(self.path, number, "a quotation mark is never closed")
                text += " " + more[1]
            yield number, text

    def close(self) -> None:
        """Close the file."""
        self._source.close()


def _is_set_apart(text: str) -> bool:
    """Return whether a line starts as comments do, with # and a space, unquoted."""
    return text.lstrip(" ").startswith("# ")


def _has_number(cells: list[str]) -> bool:
    """Return whether a cell is a number, other than that of a setting like n = 3."""
    return "=" not in cells and any(to_number(cell) is not None for cell in cells)


def _shows_width(text: str, delimiter: str) -> bool:
    """Return whether a line is enough like a row to help in choosing the delimiter."""
    if not _HASH.match(text):
        return True
    return not _is_set_apart(text) and _has_number(split(text, delimiter)[1:])


def without(lines: Lines, numbers: Collection[int]) -> Lines:
    """Yield the lines whose numbers are not in `numbers`."""
    with closing(lines):
        yield from (line for line in lines if line[0] not in numbers)


def split(text: str, delimiter: str) -> list[str]:
    """Split one line into its cells, respecting quotation marks."""
    if delimiter == " ":
        text = " ".join(text.split())
    if '"' not in text or delimiter == "::":
        return text.split(delimiter)
    return parse([text], delimiter, object)[0].tolist()


def parse(texts: list[str], delimiter: str, dtype: type) -> np.ndarray:
    """Parse lines into a matrix with NumPy. Raise ValueError if they do not fit one."""
    if delimiter == "::":
        texts = [text.replace("::", "\0") for text in texts]  # no line holds that
        return np.loadtxt(texts, dtype, comments=None, delimiter="\0", ndmin=2)
    if (
        delimiter != " "
    ):  # NumPy needs a quotation mark to follow the delimiter directly
        quoted = re.compile(rf'(^|{re.escape(delimiter)}) *("(?:[^"]|"")*+"?)')
        texts = [quoted.sub(r"\1\2", text) if ' "' in text else text for text in texts]
    apart = delimiter.strip(" ") or None
    return np.loadtxt(
        texts, dtype, comments=None, delimiter=apart, quotechar='"', ndmin=2
    )
