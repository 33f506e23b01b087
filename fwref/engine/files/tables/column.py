"""One column of a table. A "word" is the text of any cell that is not a number."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from math import nan
from unicodedata import normalize

import numpy as np

from fwref.engine.files.tables.numbers import to_number

MISSING = {"?", "-", "na", "n/a", "#n/a", "nan", "null"}


def is_missing(text: str) -> bool:
    """Return whether a cell is empty or marks a missing value, as "NA" does."""
    return not text or text.casefold() in MISSING


class Words(Mapping[int, str]):
    """A map from row index to text, for the cells of a column that are not numbers.

    Row i holds ``distinct[codes[i]]``, or a number if ``codes[i]`` is −1.
    """

    def __init__(self, codes: np.ndarray, distinct: list[str]) -> None:
        self.codes, self.distinct = codes, distinct
        self._count = int(np.count_nonzero(codes >= 0))

    @classmethod
    def of(cls, by_row: Mapping[int, str], n_rows: int = 0) -> "Words":
        """Build the map from a dict, for a column of `n_rows` cells."""
        code_of = {word: i for i, word in enumerate(dict.fromkeys(by_row.values()))}
        codes = np.full(n_rows if by_row else 0, -1, np.int32)
        codes[[*by_row]] = [*map(code_of.__getitem__, by_row.values())]
        return cls(codes, [*code_of])

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[int]:
        return iter(np.flatnonzero(self.codes >= 0).tolist())

    def __getitem__(self, row: int) -> str:
        if row >= self.codes.size or self.codes[row] < 0:
            raise KeyError(row)
        return self.distinct[self.codes[row]]

    def canonical(self) -> list[str]:
        """Return each distinct word in lower case and with single spaces."""
        words = (normalize("NFKC", word).casefold() for word in self.distinct)
        return [" ".join(word.split()) for word in words]


@dataclass(eq=False)
class Column:
    """A table's column. A non-numeric cell is NaN in `numbers` and text in `words`."""

    name: str
    position: int  # its index among the columns of the file
    numbers: np.ndarray
    words: Words = field(default_factory=lambda: Words.of({}))
    # All cells as they were typed, where the file has no lines to read again.
    texts: list[str] | None = None
    has_comma: bool = False  # whether any of its numbers is written with a comma

    @classmethod
    def of_texts(
        cls, name: str, position: int, texts: list[str], keep: bool = False
    ) -> "Column":
        """Parse cells into a column. With `keep`, it also stores their text."""
        # Each distinct text is parsed once. A column without words gets no codes.
        parsed = {text: to_number(text) for text in dict.fromkeys(texts)}
        code_of = {t: i for i, t in enumerate(t for t in parsed if parsed[t] is None)}
        codes = np.array([code_of.get(text, -1) for text in texts if code_of], np.int32)
        values = {text: nan if x is None else x for text, x in parsed.items()}
        numbers = np.array([*map(values.__getitem__, texts)], float)
        words = Words(codes, [text.strip() for text in code_of])
        has_comma = any("," in text for text in parsed if text not in code_of)
        return cls(name, position, numbers, words, texts if keep else None, has_comma)

    @property
    def label(self) -> str:
        """The column's name, or its number from 1 if it has no name."""
        return self.name or str(self.position + 1)

    @property
    def is_all_words(self) -> bool:
        """Whether none of the column's cells is a number."""
        return len(self.words) == self.numbers.size

    def missing(self) -> np.ndarray:
        """Return the indices of the rows whose value is missing."""
        is_absent = np.isnan(self.numbers)
        if self.words:
            # The extra entry is for code −1, a NaN that was written as a number.
            is_missing_word = np.array([*map(is_missing, self.words.distinct), True])
            is_absent &= is_missing_word[self.words.codes]
        return np.flatnonzero(is_absent)

    def without_last(self) -> "Column":
        """Return a copy of the column without its last row."""
        last = self.numbers.size - 1
        words = {row: word for row, word in self.words.items() if row != last}
        return replace(self, numbers=self.numbers[:last], words=Words.of(words, last))
