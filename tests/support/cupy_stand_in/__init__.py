"""CuPy without a GPU: the wheel's Python modules, with NumPy below them.

CuPy's public functions, its checks of arguments and all of `cupyx.scipy.sparse` are
Python. `install` makes ``import cupy`` load those, and gives each compiled module a
replacement from this package. It cannot be undone, so it needs a process of its own.
"""

import importlib
import sys
from importlib.machinery import ExtensionFileLoader, ModuleSpec, PathFinder
from importlib.metadata import version

from tests.support.cupy_stand_in import core, cusolver, cusparse

# The replacements follow the private interfaces of this release.
RELEASE = "14.2"
_REPLACEMENTS = core.MODULES | cusolver.MODULES | cusparse.MODULES


class Absent:
    """A compiled name with no replacement. Modules may mention it while they load."""

    is_loading = True

    def __init__(self, *arguments, **options):
        if not Absent.is_loading:
            raise NotImplementedError(f"the stand-in lacks {type(self).__qualname__}")

    malloc = None  # of the memory pools, which are never used


class _Finder:
    """It takes over the import of each compiled module of CuPy."""

    def find_spec(self, name, path, target=None):
        if name.partition(".")[0] not in ("cupy", "cupyx", "cupy_backends"):
            return None
        spec = PathFinder.find_spec(name, path)
        is_compiled = spec and isinstance(spec.loader, ExtensionFileLoader)
        return ModuleSpec(name, self) if is_compiled else spec

    def create_module(self, spec):
        return None

    def exec_module(self, module):
        names = vars(module)

        def absent(name):
            if name.startswith("__"):
                raise AttributeError(name)
            kind = type(f"{module.__name__}.{name}", (Absent,), {})
            return names.setdefault(name, kind)

        names.update(_REPLACEMENTS.get(module.__name__, {}), __getattr__=absent)


def install():
    """Import CuPy on top of the replacements, and return it."""
    if "cupy" in sys.modules:
        raise RuntimeError("CuPy is loaded already, and the stand-in must come first")
    if not (found := version("cupy-cuda13x")).startswith(f"{RELEASE}."):
        raise RuntimeError(f"the stand-in needs CuPy {RELEASE}, but found {found}")
    sys.meta_path.insert(0, _Finder())
    # Loaded by their full names, the C libraries are not looked for on the disk.
    for name in "cupy", *_REPLACEMENTS, "cupyx.scipy.sparse", "cupyx.cusparse":
        importlib.import_module(name)
    Absent.is_loading = False
    return sys.modules["cupy"]
