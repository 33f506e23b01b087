"""`load_data`, which tells a file's format from its content and calls its reader."""

from collections.abc import Sequence
from contextlib import closing
from itertools import islice

from fwref.datasets import arrays, libsvm
from fwref.datasets.dataset import Dataset
from fwref.datasets.kinds import kind_of
from fwref.datasets.selection import ColumnSelection, line_numbers, selected
from fwref.datasets.tabular import from_table, open_table
from fwref.engine.files import PathLike, fault
from fwref.engine.files.signatures import not_read
from fwref.engine.files.text import read_lines

Names = str | int | Sequence[str | int] | None
_READERS = {
    "npz": arrays.read_npz,
    "MATLAB": arrays.read_matlab,
    "Matrix Market": arrays.read_matrix_market,
}


def load_data(
    path: PathLike,
    target: str | None = None,
    *,
    header: bool | None = None,
    two_classes: bool = True,
    drop: Names = None,
    columns: Names = None,
    categorical: Names = None,
    skip: int | Sequence[int] | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> Dataset:
    """Read a table, a LIBSVM file, or NumPy's, MATLAB's or Matrix Market's arrays.

    A table is delimited text, Excel or Parquet. Text may be compressed with gzip,
    bzip2, xz or zip. LIBSVM needs the ``cli`` extra, and Excel and Parquet ``tables``.

    Parameters
    ----------
    path : path-like
    target : str, optional
        The target's column, by name or by number from 1, or its array. By default,
        one with a name such as ``label``, or else the last column. For LIBSVM with
        several labels a row, the label to tell from the rest.
    header : bool, optional
        Whether a table's first row names its columns. By default that is detected.
    two_classes : bool, optional
        Whether the target holds two labels, to be turned into ±1. If False it holds
        numbers, as for regression.
    drop : str, int or sequence of them, optional
        Columns to leave out, by name or number.
    columns : str, int or sequence of them, optional
        The only columns to take as features.
    categorical : str, int or sequence of them, optional
        Columns to one-hot encode, besides those that plainly hold categories.
    skip : int or sequence of int, optional
        Lines of a text table or a sheet to leave out, by their numbers from 1.
    encoding : str, optional
        Of a text file, such as "cp1251". By default Unicode, or else Windows-1252.
    sheet : str or int, optional
        Of an Excel workbook, by name or by number from 1. By default the first
        visible one that has cells.

    Returns
    -------
    Dataset

    Raises
    ------
    ValueError
        With the file, line and cause, for anything broken or ambiguous.

    Notes
    -----
    A line that starts with ``#`` is a row if it has as many cells as the table. It is
    a comment all the same if a space follows an unquoted ``#``, except in Excel. It is
    also a comment if it holds no number, and either stands above the table or has only
    spaces between its cells. `Dataset.notes` lists the comments that resemble rows.

    A comment above the table with a word for each column, such as ``#id,a,y``, names
    the columns if the first row is data, even with ``header=True``. In a table of only
    words, the first row could be a header too. It is then taken for one, with a note,
    unless you pass ``header=False``.
    """
    target = None if target is None else str(target)
    selection, kind = ColumnSelection.of(drop, columns, categorical), kind_of(path)
    if sheet is not None and kind != "Excel":
        cause = "--sheet applies to an Excel workbook, and this is none"
        raise fault(path, None, cause)
    kind = _kind_of_text(path, encoding) if kind == "text" else kind
    skipped_lines = line_numbers(skip)
    if skipped_lines and kind not in ("text", "ARFF", "Excel"):
        cause = f"--skip applies to the lines of a table, not to {kind}"
        raise fault(path, None, cause)
    if kind in _READERS:
        return selected(_READERS[kind](path, target, two_classes), selection, path)
    if kind == "LIBSVM":
        data = libsvm.read_libsvm(path, target, two_classes, encoding)
        return selected(data, selection, path)
    if kind == "npy":
        return from_table(arrays.read_npy(path), target, two_classes, selection)
    try:
        table = open_table(path, kind, header, True, encoding, sheet, skipped_lines)
        return from_table(table, target, two_classes, selection)
    except ValueError:
        if kind == "ARFF":  # a short one passes as a table under a title
            raise not_read(path, "Weka's ARFF") from None
        raise


def _kind_of_text(path: PathLike, encoding: str | None) -> str:
    """Return "Matrix Market", "ARFF", "LIBSVM" or "text", by a file's first lines."""
    with closing(read_lines(path, encoding)) as lines:
        rows = (text for _, text in lines if not text.lstrip().startswith("#"))
        sample = list(islice(filter(str.strip, rows), 100))  # to get past any titles
    if sample and sample[0].lower().startswith("%%matrixmarket"):
        return "Matrix Market"
    if any(text.lower().startswith("@relation") for text in sample):
        return "ARFF"
    return "LIBSVM" if any(map(libsvm.ROW.match, sample[1:] or sample)) else "text"
