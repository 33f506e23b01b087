"""Reading text as people save it, and writing files whole or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

PathLike = str | os.PathLike[str]


def fault(path: PathLike, line: int | None, cause: str) -> ValueError:
    """The error for a bad file."""
    where = path if line is None else f"{path}, line {line}"
    return ValueError(f"{where}: {cause}")


@contextmanager
def damaged(path: PathLike, kind: str) -> Iterator[None]:
    """Name the file in whatever another library's reader raises for a broken one."""
    try:
        yield
    except (ImportError, MemoryError):
        raise
    except Exception as error:
        if str(error).startswith(os.fspath(path)):  # it is ours
            raise
        cause = " ".join(str(error).split()) or type(error).__name__
        raise fault(path, None, f"cannot be read as {kind} ({cause:.200})") from None
