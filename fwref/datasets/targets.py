"""The rules for reading a target."""

from typing import Any

import numpy as np

from fwref.engine.files import fault
from fwref.engine.files.tables.column import Column
from fwref.engine.files.tables.table import Table

_BOOLEANS = {"false": 0.0, "true": 1.0}


def boolean_values(column: Column) -> np.ndarray | None:
    """Return a column of "false" and "true" as 0 and 1. Return None for any other."""
    words = column.words.canonical()
    if not (column.is_all_words and _BOOLEANS.keys() >= set(words)):
        return None
    return np.array([_BOOLEANS[word] for word in words])[column.words.codes]


def read_targets(
    table: Table, column: Column, subject: str, two_classes: bool
) -> tuple[np.ndarray, tuple[str, str] | None]:
    """Return a column as y, and the labels that became −1 and +1 or else None.

    With `two_classes` the column must hold exactly two labels, of which the lesser
    becomes −1. Otherwise it must hold numbers, or true and false. `subject` is what
    error messages call the column.
    """
    if not len(table):
        raise fault(table.path, None, "there are no rows of data")

    def error_at(row: int, cause: str) -> ValueError:
        """Return an error about a row, with its cell's text for the {} in `cause`."""
        text = table.text(row, column)
        return table.fault_at(row, subject, cause.replace("{}", f"{text!r:.60}", 1))

    is_invalid = np.isinf(column.numbers)
    is_invalid[column.missing()] = True
    if is_invalid.any():
        row = int(is_invalid.argmax())
        raise error_at(row, "is missing: {}" if table.text(row, column) else "is empty")
    if not two_classes:
        y = boolean_values(column) if column.words else column.numbers.copy()
        if y is None:
            raise error_at(min(column.words), "holds {}, not a number")
        return y, None

    labels, codes = _distinct_labels(column)
    counts = np.bincount(codes)
    # Find the two most common labels. Ties go to the one that comes first in the file.
    first_rows = np.full(len(labels), codes.size)
    np.minimum.at(first_rows, codes, np.arange(codes.size))
    top_codes = np.lexsort((first_rows, -counts))[:2]
    top_two = [labels[code] for code in top_codes]
    shown = {each: f"{each:g}" if isinstance(each, float) else each for each in top_two}
    if len(counts) == 1:
        cause = f"{subject} has one class, {shown[top_two[0]]!r}, not two"
        raise fault(table.path, None, cause)
    if len(counts) > 2:
        raise error_at(
            int(np.isin(codes, top_codes).argmin()),
            f"has a third class, {{}}, besides {shown[top_two[0]]!r} and "
            f"{shown[top_two[1]]!r} ({len(counts)} in all); logistic regression "
            "needs two; see --target and --loss, or for ratings --domain nuclear",
        )
    if isinstance(top_two[0], str) != isinstance(top_two[1], str):
        cause = f"mixes words and numbers: {{}} and {shown[top_two[0]]!r}"
        raise error_at(first_rows[top_codes[1]], cause)
    low, high = sorted(top_two)
    return 2.0 * (codes == labels.index(high)) - 1, (shown[low], shown[high])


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
