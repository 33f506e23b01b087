"""Split a delimited text file into rows of cells."""

import re
from collections import Counter
from collections.abc import Collection, Generator, Iterator
from contextlib import closing
from itertools import chain

import numpy as np

from fwref.engine.files import PathLike, fault
from fwref.engine.files.tables.numbers import to_number
from fwref.engine.files.text import read_lines

# Tried in this order: a comma may be a decimal mark, and a space part of a name.
_DELIMITERS = "::", "\t", ";", ",", "|", " "
_SAMPLE_LINES = 200  # for the delimiter: enough that data outnumbers any titles
_MAX_LINES_IN_CELL = 20  # so that a stray quotation mark cannot swallow the file
_MAX_SAMPLE_LINES = 10**4  # lines, comments included, so that the sample stays small
_STARTS_WITH_HASH = re.compile(r'[ "]*#')
_COMMENT_MARK = re.compile(r'^ *"#([^"]*)"|^[ "]*#')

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
    row_like_comments : list of int
        The numbers of those comment lines that resemble rows.
    """

    def __init__(
        self, path: PathLike, source: Lines | None = None, delimiter: str | None = None
    ) -> None:
        self.path, self.comments = path, list[tuple[int, str]]()
        self.row_like_comments: list[int] = []
        self._source = read_lines(path) if source is None else source
        lines = (line for line in self._source if line[1].strip(' ,;\t|"\xa0'))
        sample, n_rows = list[tuple[int, str]](), 0
        for line in lines:
            sample.append(line)
            n_rows += not _STARTS_WITH_HASH.match(line[1])
            if n_rows == _SAMPLE_LINES or (n_rows and len(sample) >= _MAX_SAMPLE_LINES):
                break
        self._lines, self._has_yielded_row = chain(sample, lines), False
        self.delimiter, self.width = delimiter or ",", 1
        # Take the first delimiter that splits most of the sampled lines, or at least
        # one if there are only one or two. The sample is reversed so that, among
        # equally common widths, that of the last line wins.
        for candidate in [delimiter] if delimiter else _DELIMITERS:
            texts = [text for _, text in sample[::-1] if _may_be_row(text, candidate)]
            widths = Counter(len(split(text, candidate)) for text in texts)
            n_unsplit = widths.pop(1, 0)
            if 2 * n_unsplit < len(texts) + (len(texts) <= 2) and widths:
                self.delimiter, self.width = candidate, widths.most_common(1)[0][0]
                break

    def _is_comment(self, number: int, text: str) -> bool:
        """Return whether a line that starts with # is a comment, and record it if so.

        It is a row instead if no space follows the #, and either it has values and the
        table's width, or # is the name of its first column. `number` is its line
        number.
        """
        cells = split(text, self.delimiter)
        # Words do not count as values above the first row, where they may be a header,
        # or if the delimiter is a space, where they may be a sentence.
        words_are_values = self._has_yielded_row and self.delimiter != " "
        has_values = _has_number(cells[1:]) or (
            words_are_values and any(map(str.strip, cells[1:]))
        )
        hash_is_name = cells[0].strip() == "#" and any(cells[1:])
        fits_table = has_values and len(cells) == self.width
        is_spaced = _has_space_after_hash(text)
        if not is_spaced and (fits_table or hash_is_name):
            return False
        self.comments.append((number, _COMMENT_MARK.sub(r"\1", text).strip(' ",;\t')))
        has_table_width = len(cells) == self.width > 1 and not is_spaced
        if (
            fits_table
            or has_table_width
            or (self._has_yielded_row and (has_values or not is_spaced))
        ):
            self.row_like_comments.append(number)
        return True

    def __iter__(self) -> Iterator[Row]:
        return ((number, split(text, self.delimiter)) for number, text in self.texts())

    def texts(self) -> Iterator[tuple[int, str]]:
        """Yield each row's line number and text, joining the lines of a quoted cell."""
        for number, text in self._lines:
            if _STARTS_WITH_HASH.match(text) and self._is_comment(number, text):
                continue
            self._has_yielded_row = True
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


def _has_space_after_hash(text: str) -> bool:
    """Return whether a line starts as comments do, with # and a space, unquoted."""
    return text.lstrip(" ").startswith("# ")


def _has_number(cells: list[str]) -> bool:
    """Return whether a cell is a number, other than that of a setting like n = 3."""
    return "=" not in cells and any(to_number(cell) is not None for cell in cells)


def _may_be_row(text: str, delimiter: str) -> bool:
    """Return whether a line is enough like a row to help in choosing the delimiter."""
    if not _STARTS_WITH_HASH.match(text):
        return True
    return not _has_space_after_hash(text) and _has_number(split(text, delimiter)[1:])


def without_lines(lines: Lines, skip: Collection[int]) -> Lines:
    """Yield the (number, text) pairs whose line numbers are not in `skip`."""
    with closing(lines):
        yield from (line for line in lines if line[0] not in skip)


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
    if delimiter != " ":
        # NumPy needs a quotation mark to follow the delimiter directly.
        quoted = re.compile(rf'(^|{re.escape(delimiter)}) *("(?:[^"]|"")*+"?)')
        texts = [quoted.sub(r"\1\2", text) if ' "' in text else text for text in texts]
    separator = delimiter.strip(" ") or None  # None splits at any whitespace
    return np.loadtxt(
        texts, dtype, comments=None, delimiter=separator, quotechar='"', ndmin=2
    )
