"""The lines of a text file, whatever its compression, encoding and line ends."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import unicodedata
import zipfile
import zlib
from collections.abc import Generator
from contextlib import ExitStack
from typing import Any

from fwref.engine.files import PathLike, fault
from fwref.engine.files.signatures import check_is_text, only_member

# In characters. It keeps a file without line ends from filling the memory.
LONGEST_LINE = 2**28
_ZIP = b"PK\x03\x04"
_READ_ERRORS = (
    EOFError,
    OSError,
    lzma.LZMAError,
    zlib.error,
    UnicodeError,
    zipfile.BadZipFile,
)
_UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ\x00": lzma}
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_lines(
    path: PathLike, encoding: str | None = None
) -> Generator[tuple[int, str]]:
    """Yield the number, from 1, and the text of each line, without its line ending."""
    number, given_codec = 0, encoding and _codec_name(encoding)
    with ExitStack() as stack:
        file = stack.enter_context(open(path, "rb"))
        try:
            file = _unpacked(path, file, stack)
            check_is_text(path, head := file.peek(512)[:512])
            codec = given_codec or _detect_encoding(head[:64])
            text = stack.enter_context(io.TextIOWrapper(file, codec, "surrogateescape"))
            while line := text.readline(LONGEST_LINE):
                number += 1
                if len(line) == LONGEST_LINE or "\0" in line:
                    raise fault(path, number, "this is not a text file of data")
                if not line.isascii():
                    # "surrogateescape" turns undecodable bytes into these characters.
                    if re.search("[\udc80-\udcff]", line):
                        cause = f"this is not {codec}: see --encoding"
                        raise fault(path, number, cause)
                    is_undecoded = not given_codec and codec == "latin-1"
                    line = normalized(_redecoded(line) if is_undecoded else line)
                yield number, line.rstrip("\n\x1a")  # DOS programs end a file with 1A
        except _READ_ERRORS as error:
            cause = f"the file is cut off or damaged ({error})"
            raise fault(path, number + 1, cause) from None


def normalized(text: str) -> str:
    """Compose accents, replace the Unicode minus by "-", and drop byte-order marks."""
    text = unicodedata.normalize("NFC", text)
    return text.replace("\ufeff", "").replace("\u2212", "-")


def is_plain(path: PathLike) -> bool:
    """Return whether the file is neither compressed nor in UTF-16 or UTF-32."""
    with open(path, "rb") as file:
        head = file.read(64)
    return (
        not head.startswith((_ZIP, *_UNPACKERS)) and _detect_encoding(head) == "latin-1"
    )


def _unpacked(path: PathLike, file: Any, stack: ExitStack) -> Any:
    """Return a stream of the file's decompressed bytes, which `stack` will close."""
    if file.peek(8).startswith(_ZIP):
        archive = stack.enter_context(zipfile.ZipFile(file))
        try:
            return stack.enter_context(archive.open(only_member(path, archive)))
        except RuntimeError as error:  # a password, or an unknown compression
            raise fault(path, None, f"unpack it yourself ({error})") from None
    for magic, module in _UNPACKERS.items():
        if file.peek(8).startswith(magic):
            return stack.enter_context(module.open(file))
    return file


def _codec_name(encoding: str) -> str:
    """Return Python's standard name for a text encoding, or raise if it is unknown."""
    try:
        "".encode(encoding).decode(encoding)
        return codecs.lookup(encoding).name
    except (LookupError, TypeError, UnicodeError):
        raise ValueError(
            f"--encoding (encoding) must name one, such as cp1251, got {encoding!r}"
        ) from None


def _detect_encoding(head: bytes) -> str:
    """Return the UTF-16 or UTF-32 codec that the first bytes show, or else Latin-1."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return encoding
    # UTF-16 without a mark shows in the zero bytes of its digits and Latin letters.
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and not min(even, odd):
        return "utf-16-be" if even else "utf-16-le"
    return "latin-1"  # passes the bytes through, for `_redecoded`


def _redecoded(line: str) -> str:
    """Take a line that was decoded as Latin-1, and decode it as UTF-8 or Windows-1252.

    A wrong guess of the code page does not harm numbers, since all spell them alike.
    """
    raw = line.encode("latin-1")
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        return raw.decode("cp1252", errors="backslashreplace")


def folded(name: str) -> str:
    """Return a name in lower case without spaces, "_" or "-", for loose comparison."""
    return re.sub(r"[\s_-]", "", unicodedata.normalize("NFKC", name).casefold())
