"""Let old pickles import the modules that they name, which have moved since.

This file is imported with fwref, so it loads the engine only when such a name is asked
for.
"""

from functools import partial
from importlib.machinery import ModuleSpec
from types import ModuleType

_MOVED = "backend", "batch", "domains", "extensions", "objectives", "solve", "vectors"


class OldPaths:
    """A finder and loader, for ``sys.meta_path``, of the packages that have moved."""

    def find_spec(self, name: str, *_: object, **__: object) -> ModuleSpec | None:
        """Claim each module name that lies in one of those packages."""
        top, package = [*name.split("."), ""][:2]
        is_old = top == "fwref" and package in _MOVED
        return ModuleSpec(name, self, is_package=True) if is_old else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Leave it to Python to create an empty module."""

    def exec_module(self, module: ModuleType) -> None:
        """Make the module look up each name where it is today."""
        from fwref.engine.legacy_pickles import find

        vars(module)["__getattr__"] = partial(find, module.__name__)
