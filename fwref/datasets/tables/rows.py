"""Split a delimited text file into rows of cells."""

import re
from collections import Counter
from collections.abc import Collection, Generator, Iterator
from contextlib import closing
from itertools import chain, islice

import numpy as np

from fwref.files import PathLike, fault
from fwref.files.text import read_lines

# Tried in this order: a comma may be a decimal mark, and a space part of a name.
_DELIMITERS = "::", "\t", ";", ",", "|", " "
_SAMPLE_LINES = 200  # for the delimiter: enough that data outnumbers any titles
_MOST_LINES_IN_CELL = 20  # so that a stray quotation mark cannot swallow the file
# A column named #, or a spreadsheet's #N/A or ##### before further numbers.
_CELL_WITH_HASH = re.compile(
    r'#"?[,;\t]'
    r'|#[^\s=]+[,;\t ]\s*"?[-+.]?\d[^ ]*\s*($|[,;\t])'
    r"|#[^\s=]+( +[-+.]?\d\S*)+\s*$"
)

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
    """

    def __init__(
        self, path: PathLike, source: Lines | None = None, delimiter: str | None = None
    ) -> None:
        self.path, self.comments = path, list[tuple[int, str]]()
        self._source = read_lines(path) if source is None else source
        lines = self._without_comments()
        sample = list(islice(lines, _SAMPLE_LINES))
        self._lines = chain(sample, lines)
        self.delimiter, self.width = delimiter or ",", 1
        for each in [delimiter] if delimiter else _DELIMITERS:
            widths = Counter(len(split(text, each)) for _, text in sample[::-1])
            if 2 * widths.pop(1, 0) < len(sample) + (len(sample) <= 2) and widths:
                self.delimiter, self.width = each, widths.most_common(1)[0][0]
                break

    def _without_comments(self) -> Iterator[tuple[int, str]]:
        for number, text in self._source:
            start = text.lstrip(' "')
            if start.startswith("#") and not _CELL_WITH_HASH.match(start):
                self.comments.append((number, start[1:].strip(' ",;\t')))
            elif text.strip(' ,;\t|"\xa0'):
                yield number, text

    def __iter__(self) -> Iterator[Row]:
        return ((number, split(text, self.delimiter)) for number, text in self.texts())

    def texts(self) -> Iterator[tuple[int, str]]:
        """Yield each row's line number and text, joining the lines of a quoted cell."""
        for number, text in self._lines:
            # A quoted cell may go on in the next line. Within a cell, " means inches.
            while text.count('"') % 2 and re.search(r'(^|[,;\t|])\s*"', text):
                more = next(self._lines, None)
                if more is None or more[0] > number + _MOST_LINES_IN_CELL:
                    raise fault(self.path, number, "a quotation mark is never closed")
                text += " " + more[1]
            yield number, text

    def close(self) -> None:
        """Close the file."""
        self._source.close()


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
