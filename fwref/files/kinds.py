"""Tell what a file is from its first bytes, and find the data in a zip archive."""

import os
import re
import zipfile
from pathlib import PurePosixPath

from fwref.files import PathLike, fault, limits

_READ = {
    b"PAR1": "Parquet",
    b"\x93NUMPY": "npy",
    b"MATLAB 5.0": "MATLAB",
}
_NOT_READ = {
    rb"MATLAB 7\.3": "a MATLAB 7.3 file, which is HDF5: save it with -v7",
    rb"\x89HDF": "an HDF5 file",
    rb"CDF[\x01\x02\x05]": "a NetCDF file",
    rb"\x80[\x02-\x05]": "a pickle, which could run any code",
    rb"\xd0\xcf\x11\xe0": "an old Excel (.xls) or Office file, or one with a password",
    rb"SQLite format": "an SQLite database",
    rb"ARROW1|FEA1": "a Feather or Arrow file",
    rb"<stata_dta>|[\x6e-\x73][\x01\x02]\x01\0": "a Stata file",
    rb"\$FL[23]": "an SPSS file",
    rb"\0{12}\xc2\xea\x81|HEADER RECORD\*": "a SAS file",
    rb"RD[ABX][23]\n|X\n\0\0": "an R data file",
    rb"%PDF": "a PDF document",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*": "an image",
    rb"\x28\xb5\x2f\xfd": "compressed with Zstandard: unpack it",
    rb"7z\xbc\xaf|Rar!\x1a|.{257}ustar": "a 7z, RAR or tar archive: unpack it",
    rb"PAR1|\x93NUMPY|MATLAB 5|PK\x03\x04": "a binary file in an archive: unpack it",
    rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"': "JSON",
    rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table)": "XML or HTML",
    rb"version https://git-lfs": "a Git LFS pointer: fetch the file itself",
}
_IN_ZIP = {
    "xl/workbook.bin": "a binary Excel workbook (.xlsb)",
    "content.xml": "an OpenDocument file",
    "[Content_Types].xml": "an Office document",
    "data.pkl": "a PyTorch file, which is a pickle",
}


def kind_of(path: PathLike) -> str:
    """One of "Parquet", "npy", "MATLAB", "Excel", "npz" and "text"."""
    if os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path)):
        raise fault(
            path, None, "a pipe or device cannot be read twice: save it as a file"
        )
    with open(path, "rb") as file:
        head = file.read(16)
    if head.startswith(b"PK\x03\x04"):
        return _kind_of_zip(path)
    if os.fspath(path).lower().endswith(".mat") and head[:4].count(0) > 1:
        return "MATLAB"  # version 4 has no mark
    return next((kind for mark, kind in _READ.items() if head.startswith(mark)), "text")


def _kind_of_zip(path: PathLike) -> str:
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
    for name in filter(names.__contains__, _IN_ZIP):
        raise not_read(path, _IN_ZIP[name])
    return "npz" if any(name.endswith(".npy") for name in names) else "text"


def only_member(path: PathLike, archive: zipfile.ZipFile) -> str:
    """The archive's one file, besides notes and what macOS adds."""
    names = [
        member.filename
        for member in archive.infolist()
        if not (member.is_dir() or re.search(r"(^|/)(\.|__MACOSX)", member.filename))
    ]
    data = [name for name in names if not re.search(r"(?i)readme|licen[cs]e", name)]
    if len(data or names) != 1:
        cause = (
            f"the archive holds {len(names)} files, not one: unpack the one you want"
        )
        raise fault(path, None, f"{cause}, of {', '.join(names):.300}")
    return (data or names)[0]


def check_is_text(path: PathLike, head: bytes) -> None:
    """Raise if these first bytes, unpacked, are those of another format."""
    for mark, name in _NOT_READ.items():
        if re.match(mark, head, re.DOTALL):
            raise not_read(path, name)


def not_read(path: PathLike, what: str) -> ValueError:
    """The error for a format that we know and do not read."""
    advice = "" if ":" in what else ", and fwref does not read it: save it as CSV"
    return fault(path, None, f"this is {what}{advice}")
