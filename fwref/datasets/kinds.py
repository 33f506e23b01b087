"""Tell a data file's format from its first bytes."""

import os
import zipfile
from pathlib import PurePosixPath

from fwref.engine.files import PathLike, fault
from fwref.engine.files.signatures import not_read
from fwref.engine.files.tables import limits

_KINDS = {
    b"PAR1": "Parquet",
    b"\x93NUMPY": "npy",
    b"MATLAB 5.0": "MATLAB",
}
_UNSUPPORTED_BY_MEMBER = {
    "xl/workbook.bin": "a binary Excel workbook (.xlsb)",
    "content.xml": "an OpenDocument file",
    "[Content_Types].xml": "an Office document",
    "data.pkl": "a PyTorch file, which is a pickle",
}


def kind_of(path: PathLike) -> str:
    """Return the format: "Parquet", "npy", "MATLAB", "Excel", "npz" or "text"."""
    if os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path)):
        cause = "a pipe or device cannot be read twice: save it as a file"
        raise fault(path, None, cause)
    with open(path, "rb") as file:
        head = file.read(16)
    if head.startswith(b"PK\x03\x04"):
        return _kind_of_zip(path)
    if os.fspath(path).lower().endswith(".mat") and head[:4].count(0) > 1:
        return "MATLAB"  # version 4 has no signature
    return next(
        (kind for mark, kind in _KINDS.items() if head.startswith(mark)), "text"
    )


def _kind_of_zip(path: PathLike) -> str:
    """Return "Excel", "npz" or "text", by the names of a zip archive's members.

    Raise if it is damaged, too large, or of a known format that fwref does not read.
    """
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.infolist()
    except (zipfile.BadZipFile, NotImplementedError, UnicodeError) as error:
        cause = f"cannot be read as an .npz, Excel or zip file ({error})"
        raise fault(path, None, cause) from None
    limits.check_cells(path, sum(member.file_size for member in members) // 8)
    names = {member.filename for member in members}
    if "xl/workbook.xml" in names:
        return "Excel"
    names |= {PurePosixPath(name).name for name in names}
    for name in filter(names.__contains__, _UNSUPPORTED_BY_MEMBER):
        raise not_read(path, _UNSUPPORTED_BY_MEMBER[name])
    return "npz" if any(name.endswith(".npy") for name in names) else "text"
