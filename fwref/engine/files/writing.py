"""Write a file atomically: it is either replaced whole or left as it was."""

import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from fwref.engine.files import PathLike


def check_writable(path: PathLike) -> None:
    """Raise now the error that writing `path` would raise later."""
    _create_draft(path).unlink()


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path to write to, and rename it to `path` on success."""
    draft = _create_draft(path)
    try:
        yield draft
        if Path(path).exists():
            shutil.copymode(path, draft)
        draft.replace(Path(path).resolve())
    finally:
        draft.unlink(missing_ok=True)


def _create_draft(path: PathLike) -> Path:
    """Create an empty temporary file in the folder of `path`, and return its path."""
    target = Path(path).resolve()
    if target.exists() and not target.is_file():
        raise OSError(f"cannot write {path}: it is not a regular file")
    # Keep the suffix, since writers choose their format by it.
    draft = target.with_name(f".fwref-{uuid.uuid4().hex}{target.suffix}")
    try:
        draft.touch(exist_ok=False)
    except OSError as error:
        raise type(error)(f"cannot write {path}: {error.strerror}") from None
    return draft
