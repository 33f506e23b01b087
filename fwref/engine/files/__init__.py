"""Read text in any common encoding or compression, and write files atomically."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

PathLike = str | os.PathLike[str]


def fault(path: PathLike, line: int | None, cause: str) -> ValueError:
    """Return a ValueError that names the file, the line if given, and the cause."""
    where = path if line is None else f"{path}, line {line}"
    return ValueError(f"{where}: {cause}")


@contextmanager
def damaged(path: PathLike, kind: str) -> Iterator[None]:
    """Turn any error of another library's reader into a ValueError naming the file."""
    try:
        yield
    except (ImportError, MemoryError):
        raise
    except Exception as error:
        if str(error).startswith(os.fspath(path)):  # it already names the file
            raise
        cause = " ".join(str(error).split()) or type(error).__name__
        raise fault(path, None, f"cannot be read as {kind} ({cause:.200})") from None
