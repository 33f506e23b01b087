"""Ratings, in MovieLens's layouts."""

import re
from contextlib import closing
from dataclasses import dataclass
from itertools import islice

import numpy as np

from fwref.datasets.kinds import kind_of
from fwref.datasets.tabular import check_complete, open_table
from fwref.engine.files import PathLike, fault
from fwref.engine.files.tables.column import Column
from fwref.engine.files.tables.rows import TextRows
from fwref.engine.files.tables.table import Table
from fwref.engine.files.text import folded, read_lines

_TABLE_FORMATS = "text", "Excel", "Parquet"
_ITEMS = "movie", "item", "film", "product"
# The names by which the user, item and rating columns are recognized, in that order.
_COLUMN_NAMES = (
    ("userid", "user", "uid"),
    tuple(item + end for item in _ITEMS for end in ("id", "")),
    ("rating", "score", "stars", "value"),
)


@dataclass(frozen=True, eq=False)
class Ratings:
    """What `load_ratings` returns: the arguments of `MatrixCompletion`, and the ids.

    Attributes
    ----------
    rows, cols : (k,) ndarray of int
        Each rating's user and item, counted from 0 without gaps.
    values : (k,) ndarray
    user_ids, item_ids : ndarray of int or of str
        The file's id for each row and each column, in ascending order. If any id of a
        kind is text, all are.
    """

    rows: np.ndarray
    cols: np.ndarray
    values: np.ndarray
    user_ids: np.ndarray
    item_ids: np.ndarray

    @property
    def shape(self) -> tuple[int, int]:
        """(int, int) : The numbers of users and items."""
        return len(self.user_ids), len(self.item_ids)


def load_ratings(
    path: PathLike, *, encoding: str | None = None, sheet: str | int | None = None
) -> Ratings:
    """Read lines of user id, item id, rating and an optional time.

    The fields are separated by ``::``, tabs or commas, with or without a header.
    Excel and Parquet files are read too.

    Parameters
    ----------
    path : path-like
    encoding, sheet : optional
        As for `load_data`.

    Returns
    -------
    Ratings

    Raises
    ------
    ValueError
        With the file, line and cause, for anything broken or ambiguous.
    """
    if (kind := kind_of(path)) not in _TABLE_FORMATS:
        raise fault(path, None, f"ratings must be in a table, not in a {kind} file")
    table = open_table(path, kind, None, False, encoding, sheet)
    if not len(table):
        raise fault(path, None, "there are no ratings")
    users, items, scores = _columns(table)
    check_complete(table, [users, items, scores])
    values = table.numbers([scores])[:, 0]
    user_ids, rows = _renumber(table, users)
    item_ids, cols = _renumber(table, items)
    pairs = rows * len(item_ids) + cols
    _, first, inverse = np.unique(pairs, return_index=True, return_inverse=True)
    first_rating = first[inverse]  # by the same user, of the same item
    repeats = np.flatnonzero(first_rating != np.arange(rows.size))
    if repeats.size:
        i = repeats[0]
        cause = f"user {user_ids[rows[i]]} has already rated item {item_ids[cols[i]]}"
        raise table.fault(i, None, f"{cause}, on {table.where(first_rating[i])}")
    return Ratings(rows, cols, values, user_ids, item_ids)


def looks_like_ratings(path: PathLike, encoding: str | None, sheet: str | None) -> bool:
    """Return whether a file is delimited by ``::`` or has a header like MovieLens's."""
    if (kind := kind_of(path)) not in _TABLE_FORMATS:
        return False
    if kind == "text":
        with closing(TextRows(path, read_lines(path, encoding))) as rows:
            head, width = [row for _, row in islice(rows, 5)], rows.width
        if rows.delimiter == "::":
            return True
    else:
        columns = open_table(path, kind, True, False, encoding, sheet).columns
        head, width = [[column.name for column in columns]], len(columns)
    rows_of_names = ({*map(folded, row)} for row in head)
    return width <= 4 and any(
        all(row.intersection(names) for names in _COLUMN_NAMES) for row in rows_of_names
    )


def _columns(table: Table) -> list[Column]:
    """Return the user, item and rating columns, found by name or else by position."""
    found = [table.find(*names) for names in _COLUMN_NAMES]
    pairs = zip(found, table.columns, strict=False)
    columns = [by_name or by_position for by_name, by_position in pairs]
    has_time = table.find("timestamp", "time", "date") in columns
    if has_time or len(set(columns)) < 3 or (None in found and len(table.columns) > 4):
        cause = "ratings need the columns user, item and rating"
        how = "by those names, or in that order with at most a time after them"
        raise table.fault(0, None, f"{cause}: {how}")
    return columns


def _renumber(table: Table, column: Column) -> tuple[np.ndarray, ...]:
    """Return a column's sorted distinct ids, and each row's index among them."""
    if column.words:  # Keep the ids as typed, since 0439 and 439 may then differ.
        texts = table.texts(column)
        if column.name in texts or re.search(r"\d\d", column.name):
            cause = f"the header holds {column.name!r}, which looks like an id"
            raise fault(table.path, None, f"{cause}: does that line lack its rating?")
        return np.unique(texts, return_inverse=True)
    ids = table.numbers([column])[:, 0]
    invalid = np.flatnonzero((ids != ids.round()) | (np.abs(ids) >= 2**53))
    if invalid.size:
        text = table.text(invalid[0], column)
        cause = f"holds {text}: an id must be text, or an integer below 2^53"
        raise table.fault(invalid[0], column, cause)
    return np.unique(ids.astype(np.int64), return_inverse=True)
