"""The rules for reading a target."""

from typing import Any

import numpy as np

from fwref.datasets.tables.column import Column
from fwref.datasets.tables.table import Table
from fwref.files import fault

TRUTHS = {"false": 0.0, "true": 1.0}


def truth_values(column: Column) -> np.ndarray | None:
    """Return a column of "false" and "true" as 0 and 1. Return None for any other."""
    words = column.words.canonical()
    if not (column.is_all_words and TRUTHS.keys() >= set(words)):
        return None
    return np.array([TRUTHS[word] for word in words])[column.words.codes]


def read_targets(
    table: Table, column: Column, where: str, two_classes: bool
) -> tuple[np.ndarray, tuple[str, str] | None]:
    """Return a column as y, with the labels of −1 and +1 if it has two classes.

    `where` is what error messages call the column.
    """
    if not len(table):
        raise fault(table.path, None, "there are no rows of data")

    def fail(row: int, cause: str) -> ValueError:
        text = table.text(row, column)
        return table.fault_at(row, where, cause.replace("{}", f"{text!r:.60}", 1))

    is_invalid = np.isinf(column.numbers)
    is_invalid[column.missing()] = True
    if is_invalid.any():
        row = int(is_invalid.argmax())
        raise fail(row, "is missing: {}" if table.text(row, column) else "is empty")
    if not two_classes:
        y = truth_values(column) if column.words else column.numbers.copy()
        if y is None:
            raise fail(min(column.words), "holds {}, not a number")
        return y, None

    kinds, codes = _distinct_labels(column)
    counts = np.bincount(codes)
    # Find the two most common labels. Ties go to the one that comes first in the file.
    firsts = np.full(len(kinds), codes.size)
    np.minimum.at(firsts, codes, np.arange(codes.size))
    common = np.lexsort((firsts, -counts))[:2]
    two = [kinds[code] for code in common]
    shown = {each: f"{each:g}" if isinstance(each, float) else each for each in two}
    if len(counts) == 1:
        cause = f"{where} has one class, {shown[two[0]]!r}, not two"
        raise fault(table.path, None, cause)
    if len(counts) > 2:
        raise fail(
            int(np.isin(codes, common).argmin()),
            f"has a third class, {{}}, besides {shown[two[0]]!r} and "
            f"{shown[two[1]]!r} ({len(counts)} in all); logistic regression needs two; "
            "see --target and --loss, or for ratings --domain nuclear",
        )
    if isinstance(two[0], str) != isinstance(two[1], str):
        cause = f"mixes words and numbers: {{}} and {shown[two[0]]!r}"
        raise fail(firsts[common[1]], cause)
    low, high = sorted(two)
    return 2.0 * (codes == kinds.index(high)) - 1, (shown[low], shown[high])


def _distinct_labels(column: Column) -> tuple[list[Any], np.ndarray]:
    """Return a column's distinct words and numbers, and each row's index among them."""
    is_number, canonical = ~np.isnan(column.numbers), column.words.canonical()
    words = {word: code for code, word in enumerate(dict.fromkeys(canonical))}
    codes = np.zeros(is_number.size, int)
    if words:
        codes = np.array([words[word] for word in canonical])[column.words.codes]
    numbers = np.unique(column.numbers[is_number])
    codes[is_number] = len(words) + np.searchsorted(numbers, column.numbers[is_number])
    return [*words, *numbers.tolist()], codes
