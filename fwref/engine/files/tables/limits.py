"""Limits on the size of a data file, which give an error before memory runs out."""

from fwref.engine.files import PathLike, fault

MAX_CELLS = 1_000_000_000  # 8 GB in float64
MAX_FEATURES = 100_000_000  # one dense vector of that length takes 800 MB


def check_cells(path: PathLike, count: int, line: int | None = None) -> None:
    """Raise if a file holds, or says that it holds, too many numbers."""
    if count > MAX_CELLS:
        raise fault(path, line, f"more than {MAX_CELLS:,} cells, the limit")
