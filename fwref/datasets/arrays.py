"""NumPy's .npz archives, read without pickle."""

import zipfile
import zlib

import numpy as np

from fwref.datasets.dataset import TARGET_NAMES, Dataset, read_targets
from fwref.files import PathLike, fault
from fwref.files.table import MOST_CELLS


def read_npz(path: PathLike, target: str | None, two_classes: bool) -> Dataset:
    """The matrix is A or X, or the only one; the target likewise."""
    try:
        with open(path, "rb") as file, np.load(file, allow_pickle=False) as archive:
            if "[Content_Types].xml" in archive.files:
                raise ValueError("it is a spreadsheet: save it as CSV")
            if sum(each.file_size for each in archive.zip.infolist()) > 8 * MOST_CELLS:
                raise ValueError(f"it holds more than {MOST_CELLS:,} cells, the limit")
            arrays = {name: np.asarray(archive[name]) for name in archive.files}
    except (zipfile.BadZipFile, zlib.error, EOFError, ValueError, MemoryError) as error:
        raise fault(
            path, None, f"cannot be read as an .npz of arrays ({error})"
        ) from None
    matrices = [name for name in arrays if arrays[name].ndim == 2 and name != target]
    matrix = _choose(
        path, arrays, matrices, ("a", "x", "data"), "data matrix: name it A"
    )
    A = arrays[matrix]
    fitting = [
        n for n in arrays if n != matrix and arrays[n].shape in ((len(A),), (len(A), 1))
    ]
    if target is not None:
        fitting = [name for name in fitting if name.casefold() == target.casefold()]
    what = f"target {target or 'y'} with {len(A)} entries"
    name = _choose(path, arrays, fitting, (*TARGET_NAMES, "b"), what)
    if A.dtype.kind not in "biuf" or not A.size:
        raise fault(path, None, f"{matrix} must hold real numbers, and at least one")
    if not np.isfinite(A).all():
        row, column = np.argwhere(~np.isfinite(A))[0]
        raise fault(path, None, f"{matrix}[{row}, {column}] is {A[row, column]}")
    texts = [
        each.decode(errors="backslashreplace") if isinstance(each, bytes) else str(each)
        for each in arrays[name].ravel().tolist()
    ]
    y, classes = read_targets(path, texts, None, name, two_classes)
    return Dataset(
        A.astype(np.float64), y, range(A.shape[1]), f"array {name!r}", classes
    )


def _choose(
    path: PathLike,
    arrays: dict[str, np.ndarray],
    candidates: list[str],
    preferred: tuple[str, ...],
    what: str,
) -> str:
    chosen = [name for name in candidates if name.casefold() in preferred] or candidates
    if len(chosen) != 1:
        found = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
        raise fault(path, None, f"no single {what}; the archive holds {found:.300}")
    return chosen[0]
