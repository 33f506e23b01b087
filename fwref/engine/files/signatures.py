"""Recognize files that are not text, and find the data file in a zip archive."""

import re
import zipfile

from fwref.engine.files import PathLike, fault

_UNSUPPORTED_SIGNATURES = {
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


def only_member(path: PathLike, archive: zipfile.ZipFile) -> str:
    """Return the name of the only data file in an archive, ignoring READMEs."""
    names = [
        member.filename
        for member in archive.infolist()
        if not (member.is_dir() or re.search(r"(^|/)(\.|__MACOSX)", member.filename))
    ]
    data = [name for name in names if not re.search(r"(?i)readme|licen[cs]e", name)]
    if len(data or names) != 1:
        cause = f"the archive holds {len(names)} files, not one"
        advice = f"unpack the one you want, of {', '.join(names):.300}"
        raise fault(path, None, f"{cause}: {advice}")
    return (data or names)[0]


def check_is_text(path: PathLike, head: bytes) -> None:
    """Raise if the first decompressed bytes are those of an unsupported format."""
    for mark, name in _UNSUPPORTED_SIGNATURES.items():
        if re.match(mark, head, re.DOTALL):
            raise not_read(path, name)


def not_read(path: PathLike, what: str) -> ValueError:
    """Return the error for a file in a known but unsupported format, named `what`.

    `what` may give its own advice after a colon. Otherwise the advice is to use CSV.
    """
    advice = "" if ":" in what else ", and fwref does not read it: save it as CSV"
    return fault(path, None, f"this is {what}{advice}")
