"""The engine: speed, limits, statuses and traces. Nobody has to trust it.

Its steps are tested against `fwref.algorithms`, and each of its answers goes through
`fwref.certificates`.
"""

from importlib import import_module
from typing import Any


def publish(namespace: dict[str, Any], path: str = "fwref") -> None:
    """Give the names that a package exports their public path, which pickles record."""
    public = namespace if path != "fwref" else vars(import_module(path))
    for name in {*namespace["__all__"]}.intersection(public["__all__"]):
        namespace[name].__module__ = path
