"""Draw figures into files with matplotlib, without a display."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from fwref.engine.errors import import_extra
from fwref.engine.files import PathLike
from fwref.engine.files.writing import check_writable, replacing


def check_drawable(path: PathLike) -> None:
    """Raise now the error that drawing to `path` would raise later."""
    import_extra("matplotlib", "cli", "a plot")
    if Path(path).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise ValueError(f"cannot draw {path}: its name must end in .png, .svg or .pdf")
    check_writable(path)


@contextmanager
def drawing(path: PathLike, width: float, height: float) -> Iterator[Any]:
    """Yield a matplotlib figure of this size in inches, and then save it."""
    check_drawable(path)
    from matplotlib.figure import Figure

    figure = Figure(figsize=(width, height), layout="constrained")
    yield figure
    with replacing(path) as draft:
        figure.savefig(draft, dpi=110)
