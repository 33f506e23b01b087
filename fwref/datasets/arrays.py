"""Files of arrays: NumPy's, MATLAB's and Matrix Market's. None is read with pickle."""

import io
import math
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import closing
from typing import Any

import numpy as np

from fwref.datasets.dataset import Dataset
from fwref.datasets.targets import read_targets
from fwref.engine.backend.arrays import is_sparse
from fwref.engine.backend.scipy_sparse import dense, stack_rows, stored_values
from fwref.engine.files import PathLike, damaged, fault
from fwref.engine.files.signatures import not_read
from fwref.engine.files.tables import limits
from fwref.engine.files.tables.column import Column
from fwref.engine.files.tables.head import TARGET_NAMES
from fwref.engine.files.tables.limits import MAX_FEATURES
from fwref.engine.files.tables.table import Table
from fwref.engine.files.text import read_lines

_MATRIX_NAMES = "a", "x", "data"
_SPARSE_CLASS, _COMPRESSED = 5, 15  # codes in MATLAB's format
_WHOLE = r"[+-]?\d+(?:\.0*)?"
_REAL = r"[+-]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:[ed][+-]?\d+)?|inf(?:inity)?|nan)"
# What each kind of Matrix Market file holds in an entry, after any indices.
_ENTRIES = {
    "pattern": ([], "no value"),
    "integer": ([_WHOLE], "one whole number"),
    "unsigned-integer": ([_WHOLE], "one whole number"),
    "complex": ([_REAL, _REAL], "two numbers"),
}


def read_npz(path: PathLike, target: str | None, two_classes: bool) -> Dataset:
    """Read a data set from an .npz file, checking the arrays' sizes first."""
    with damaged(path, "an .npz of arrays"), zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if name.endswith(".npy")]
        limits.check_cells(path, sum(_declared_cells(archive, name) for name in names))
        arrays = {}
        for name in names:
            with archive.open(name) as file:
                arrays[name[:-4]] = np.lib.format.read_array(file, allow_pickle=False)
    if {"format", "shape", "data"} <= arrays.keys():
        what = "a sparse matrix of SciPy's: save it with y, as .mat or LIBSVM"
        raise not_read(path, what)
    return _from_arrays(path, arrays, target, two_classes)


def _declared_cells(archive: zipfile.ZipFile, name: str) -> int:
    """Return an array's number of cells, read from its header without loading it.

    An item of more than 8 bytes counts as one cell for each 8.
    """
    with archive.open(name) as file:
        if np.lib.format.read_magic(file) == (1, 0):
            shape, _, dtype = np.lib.format.read_array_header_1_0(file)
        else:
            shape, _, dtype = np.lib.format.read_array_header_2_0(file)
    return math.prod(shape) * max(1, dtype.itemsize // 8)


def read_npy(path: PathLike) -> Table:
    """Read an .npy file that holds a matrix or a record array as a table."""
    with damaged(path, "an .npy array without pickle"):
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    fields = array.dtype.names or ()
    limits.check_cells(path, array.size * max(1, len(fields)))
    vectors = [array[name] for name in fields] or ([*array.T] if array.ndim else [])
    if not array.size or not vectors or any(part.ndim != 1 for part in vectors):
        cause = f"a table needs rows and columns, but the array has shape {array.shape}"
        raise fault(path, None, cause)
    names = fields or [""] * len(vectors)
    columns = [_column(names[j], j, part) for j, part in enumerate(vectors)]
    return Table(path, columns, has_names=bool(fields))


def read_matlab(path: PathLike, target: str | None, two_classes: bool) -> Dataset:
    """Read a .mat file of A and y, or of one matrix with the target as a column."""
    from scipy.io import loadmat, whosmat

    with open(path, "rb") as file, damaged(path, "a MATLAB file"):
        variables = whosmat(file)  # the name, shape and class of each
        listed = [each for each in variables if each[2] not in ("struct", "object")]
        sparse = {name for name, _, kind in listed if kind == "sparse"}
        if any(kind == "logical" for _, _, kind in listed):
            flags = zip(variables, _are_sparse(file), strict=False)
            sparse.update(name for (name, _, _), is_flagged in flags if is_flagged)
        for name, shape, _ in listed:
            if name in sparse:
                _check_shape(path, shape)
        cells = sum(math.prod(shape) for name, shape, _ in listed if name not in sparse)
        limits.check_cells(path, cells)
        names = [name for name, _, _ in listed]
        loaded = loadmat(file, variable_names=names) if names else {}
        arrays = {name: _from_matlab(loaded[name]) for name in names if name in loaded}
    if len(arrays) == 1 and (only := next(iter(arrays.values()))).ndim == 2:
        return _from_matrix(path, only, target, two_classes)
    return _from_arrays(path, arrays, target, two_classes)


def _are_sparse(file: Any) -> Iterator[bool]:
    """Yield whether each variable of a MATLAB file is sparse, by reading its flags.

    SciPy's `whosmat` calls a logical variable "logical", whether it is sparse or not.
    """
    file.seek(126)  # the header ends with the byte order
    uint32 = "<u4" if file.read(2) == b"IM" else ">u4"
    while len(tag := file.read(8)) == 8:
        (element_type, size), start = np.frombuffer(tag, uint32).tolist(), file.tell()
        body = tag + file.read(1024)
        if element_type == _COMPRESSED:
            body = zlib.decompressobj().decompress(body[8:], 20)
        # A variable's class is the low byte of its fifth 4-byte word, within 20 bytes.
        yield bool(np.frombuffer(body, uint32, 5)[4] & 0xFF == _SPARSE_CLASS)
        file.seek(start + size)


def _from_matlab(array: Any) -> Any:
    """Turn MATLAB's 1 × n matrices into vectors, and its cell arrays into strings."""
    if is_sparse(array):
        array = array.tocsc()  # Version 4 files give coordinates.
        array.check_format()
        if min(array.shape) > 1:
            return array
    array = dense(array)
    if array.dtype == object:
        texts = ["".join(map(str, np.ravel(cell))) for cell in array.ravel()]
        array = np.reshape(texts, array.shape)
    return array[0] if array.ndim == 2 and len(array) == 1 else array


def read_matrix_market(
    path: PathLike, target: str | None, two_classes: bool
) -> Dataset:
    """Read a Matrix Market file of one matrix that has the target as a column."""
    from scipy.io import mminfo, mmread

    text = io.BytesIO()
    text.writelines(f"{line}\n".encode() for line in _matrix_market_lines(path))
    with damaged(path, "Matrix Market"):
        n, p, entries, *_ = mminfo(io.BytesIO(text.getvalue()))
        _check_shape(path, (n, p))
        limits.check_cells(path, entries)
        matrix = mmread(io.BytesIO(text.getvalue()))
    return _from_matrix(path, matrix, target, two_classes)


def _matrix_market_lines(path: PathLike) -> Iterator[str]:
    """Yield the lines, with every entry checked and spelled as SciPy needs it.

    SciPy reads as much of an entry as it understands, and drops the rest in silence.
    """
    with closing(read_lines(path)) as lines:
        _, banner = next(lines)
        yield banner
        layout, field = [*banner.lower().split(), "", "", "", ""][2:4]
        patterns, wanted = _ENTRIES.get(field, ([_REAL], "one number, such as 1.5e2"))
        if layout == "coordinate":
            patterns, wanted = [r"\+?\d+"] * 2 + patterns, f"two indices and {wanted}"
        entry = re.compile(r"\s+".join(patterns), re.ASCII)
        for _, line in lines:
            yield line
            if line.strip() and not line.lstrip().startswith("%"):
                break  # This line gives the sizes, and the entries follow.
        for number, line in lines:
            text = line.partition("%")[0].strip().lower()
            if text and not entry.fullmatch(text):
                cause = f"an entry of this {field} matrix must be {wanted}"
                raise fault(path, number, f"{cause}, got {line.strip()!r:.60}")
            yield text.replace("d", "e").replace("+", "")  # Fortran writes 1.5D+02.


def _check_shape(path: PathLike, shape: tuple[int, ...]) -> None:
    if max(shape) > MAX_FEATURES:
        cause = f"a side of {max(shape):,} is above the limit, {MAX_FEATURES:,}"
        raise fault(path, None, cause)


def _from_matrix(
    path: PathLike, matrix: Any, target: str | None, two_classes: bool
) -> Dataset:
    """Split a matrix into features and the target column, by default the last.

    `target` is that column's number from 1, as text.
    """
    matrix, p = _checked_matrix(path, "the matrix", matrix), matrix.shape[1]
    if p < 2 or not (target is None or (target.isdecimal() and 1 <= int(target) <= p)):
        cause = f"the target must be one of the {p} columns, by number"
        raise fault(path, None, f"{cause}, beside a feature")
    j = p - 1 if target is None else int(target) - 1
    column, where = Column("", j, dense(matrix[:, [j]]).ravel()), f"column '{j + 1}'"
    y, classes = read_targets(Table(path, [column], False), column, where, two_classes)
    features = np.delete(np.arange(p), j)
    return Dataset(matrix[:, features], y, (features + 1).tolist(), where, classes)


def _from_arrays(
    path: PathLike, arrays: dict[str, Any], target: str | None, two_classes: bool
) -> Dataset:
    """Build a data set from named arrays, finding A and y by their names and shapes."""
    matrices = [name for name in arrays if arrays[name].ndim == 2 and name != target]
    wide = [name for name in matrices if arrays[name].shape[1] > 1]
    named = [name for name in matrices if name.casefold() in _MATRIX_NAMES]
    candidates = named or wide or matrices
    matrix_name = _choose_array(path, arrays, candidates, (), "data matrix: name it A")
    n = arrays[matrix_name].shape[0]
    others = [name for name in arrays if name != matrix_name]
    vectors = [name for name in others if arrays[name].shape in ((n,), (n, 1))]
    if target is not None:
        vectors = [name for name in vectors if name.casefold() == target.casefold()]
    what = f"target {target or 'y'} with {n} entries"
    name = _choose_array(path, arrays, vectors, (*TARGET_NAMES, "b"), what)
    A = _checked_matrix(path, matrix_name, arrays[matrix_name])
    column = _column(name, 0, arrays[name].ravel())
    y, classes = read_targets(
        _ArrayTable(path, [column], True), column, name, two_classes
    )
    return Dataset(A, y, range(A.shape[1]), f"array {name!r}", classes)


class _ArrayTable(Table):
    """A one-column table whose errors name an entry by its index, as in y[3]."""

    def fault_at(self, row: int, subject: str, cause: str) -> ValueError:
        return fault(self.path, None, f"{subject}[{row}] {cause}")


def _column(name: str, position: int, values: np.ndarray) -> Column:
    """Convert a vector to a column, parsing its entries as text unless numeric."""
    if values.dtype.kind in "iuf":
        return Column(name, position, np.array(values, np.float64))
    texts = [
        each.decode(errors="backslashreplace") if isinstance(each, bytes) else str(each)
        for each in values.tolist()
    ]
    return Column.of_texts(name, position, texts, keep=True)


def _checked_matrix(path: PathLike, name: str, A: Any) -> Any:
    """Return A in float64. Raise if it is empty, not real or not finite."""
    if A.dtype.kind not in "biuf" or 0 in A.shape:
        raise fault(path, None, f"{name} must hold real numbers, and at least one")
    A = (stack_rows([A]) if is_sparse(A) else A).astype(np.float64)
    values = stored_values(A).ravel()
    if (wrong := np.flatnonzero(~np.isfinite(values))).size:
        first = wrong[0]
        if is_sparse(A):
            row = np.searchsorted(A.indptr, first, "right") - 1
            column = A.indices[first]
        else:
            row, column = divmod(first, A.shape[1])
        cause = f"{name}[{row}, {column}] is {values[first]}"
        raise fault(path, None, f"{cause}; {wrong.size} missing or infinite in all")
    return A


def _choose_array(
    path: PathLike,
    arrays: dict[str, np.ndarray],
    candidates: list[str],
    preferred: tuple[str, ...],
    what: str,
) -> str:
    """Return the name of the one array among `candidates`, or raise if not unique.

    If some candidates have a name in `preferred`, only they count. `what` says in the
    error what was looked for.
    """
    chosen = [name for name in candidates if name.casefold() in preferred] or candidates
    if len(chosen) != 1:
        found = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
        raise fault(path, None, f"no single {what}; the archive holds {found:.300}")
    return chosen[0]
