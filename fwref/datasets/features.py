"""A table's columns as features: numbers, truth values, and categories."""

import re

import numpy as np

from fwref.datasets.targets import boolean_values
from fwref.engine.files.tables import limits
from fwref.engine.files.tables.column import Column, Words
from fwref.engine.files.tables.table import Table

_ADVICE = "; leave it out with --drop, or make each value a feature with --categorical"
_MIXED = "; see --skip for a line that is no data, or else --drop or --categorical"
_FEW_CATEGORIES = 20  # so many are plausible even in a short table
_LONGEST_CODE = 2  # in words this short, case counts, as in genotypes AA, Aa and aa
# Text that stands for a quantity, and so must not be one-hot encoded silently.
_QUANTITIES = {
    "a date or time": re.compile(
        r"\d{1,4}([-/.])\w{1,9}\1\d{1,4}\b.*|\d{4}[-/](\d\d?|q\d)|\d+:\d\d.*"
        r"|(\d\d?\.? ?)?(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)\w*[-. ]+\d.*"
    ),
    "a number with a unit or with grouped digits": re.compile(
        r"[-+(<>~]* ?[$€£¥₹]? ?[-+]?\d[\d.,' ]*(?! ?(st|nd|rd|th)$) ?[^\d\s+]{0,6}"
    ),
    "a list": re.compile(r"[\[{].*\d.*[\]}]"),
}


def feature_columns(table: Table, column: Column, is_categorical: bool) -> list[Column]:
    """Return the feature columns for one column, one-hot encoding any categories.

    Raise if its words look like dates, quantities or ids, unless `is_categorical` says
    that the user asked for the encoding. A column that mixes words and numbers is
    returned as it is, for `data_matrix` to refuse.
    """
    if is_categorical:
        texts = dict(enumerate(table.texts(column)))
        return _one_hot(table, column, Words.of(texts, len(table)))
    if not (column.words and column.is_all_words):
        return [column]
    if (values := boolean_values(column)) is not None:
        return [Column(column.name, column.position, values)]
    words = list(dict.fromkeys(column.words.canonical()))
    example = f"holds {column.words[0]!r:.60}"
    for kind, pattern in _QUANTITIES.items():
        if 2 * sum(bool(pattern.fullmatch(word[:80])) for word in words) > len(words):
            raise table.fault(0, column, f"{example}, which looks like {kind}{_ADVICE}")
    max_categories = max(_FEW_CATEGORIES, len(table) / 2)
    if len(words) == len(table) > 3 or len(words) > max_categories:
        cause = f"{example}, one of {len(words)} different words in {len(table)} rows"
        hint = "; for ratings, pass --domain nuclear" * (len(table.columns) in (3, 4))
        raise table.fault(0, column, f"{cause}, as an id would{_ADVICE}{hint}")
    return _one_hot(table, column, column.words)


def _one_hot(table: Table, column: Column, words: Words) -> list[Column]:
    """Return a 0/1 column for each category, ignoring letter case and spacing."""
    pairs = zip(words.distinct, words.canonical(), strict=True)
    keys = [word if len(word) <= _LONGEST_CODE else key for word, key in pairs]
    # Reversed, so that a category keeps the spelling that comes first in the file.
    spelling = dict(zip(keys[::-1], words.distinct[::-1], strict=True))
    limits.check_cells(table.path, len(table) * (len(spelling) + len(table.columns)))
    code_of = {key: code for code, key in enumerate(sorted(spelling))}
    codes = np.array([code_of[key] for key in keys])[words.codes]
    note = f"column {column.label!r} is one-hot encoded, as {len(code_of)} features"
    table.notes.append(note)
    return [
        Column(f"{column.label}={spelling[key]}", column.position, codes == code)
        for key, code in code_of.items()
    ]


def data_matrix(table: Table, columns: list[Column]) -> np.ndarray:
    """Stack feature columns into the data matrix. Raise at a cell that is no number."""
    limits.check_cells(table.path, len(table) * len(columns))
    return table.numbers(columns, advice=_MIXED)
