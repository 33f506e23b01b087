"""Readers of data files."""

from importlib import import_module
from typing import TYPE_CHECKING

__all__ = ["Dataset", "Ratings", "load_data", "load_ratings"]

if TYPE_CHECKING:
    from fwref.datasets.dataset import Dataset
    from fwref.datasets.formats import load_data
    from fwref.datasets.ratings import Ratings, load_ratings
else:
    # `import fwref` comes here for the table reader alone, which traces need. The
    # other readers are imported when first used, so that it stays quick.
    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        module = "ratings" if name in ("Ratings", "load_ratings") else "formats"
        return getattr(import_module(f"{__name__}.{module}"), name)

    def __dir__() -> list[str]:
        return [*globals(), *__all__]
