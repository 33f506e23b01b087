"""Each name of CuPy that fwref mentions exists, also on lines that no test reaches."""

import ast
import importlib
import inspect
from pathlib import Path

import pytest

import fwref

cupy = pytest.importorskip("cupy")
importlib.import_module("cupyx.scipy.sparse")
ROOTS = {
    "cupy": cupy,
    "cupyx": importlib.import_module("cupyx"),
    "xp": importlib.import_module("array_api_compat.cupy"),
}


def uses(source):
    """Each dotted name that starts at one of ROOTS, with the call made on it."""
    tree = ast.parse(source)
    calls = {node.func: node for node in ast.walk(tree) if isinstance(node, ast.Call)}
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute):
            parts = ast.unparse(node).split(".")
            starts = [i for i, part in enumerate(parts[:-1]) if part in ROOTS]
            if starts and all(part.isidentifier() for part in parts):
                yield parts[starts[0] :], calls.get(node)


def mismatches(source):
    for (root, *names), call in uses(source):
        target = ROOTS[root]
        try:
            for name in names:
                target = getattr(target, name)
            if call is not None and inspect.isfunction(target):
                keywords = {keyword.arg: None for keyword in call.keywords}
                inspect.signature(target).bind(*call.args, **keywords)
        except (AttributeError, TypeError) as error:
            yield f"{root}.{'.'.join(names)}: {error}"


def test_the_check_finds_a_wrong_name_and_a_wrong_keyword():
    source = "cupy.asnumpy(a); self.xp.nothing(a); cupy.stack(a, v0=b)"
    assert len(list(mismatches(source))) == 2


def test_every_name_and_keyword_that_we_use_exists_in_cupy():
    files = Path(fwref.__file__).parent.rglob("*.py")
    sources = [path.read_text(encoding="utf-8") for path in files]
    assert sum(len(list(uses(source))) for source in sources) > 50
    assert [problem for source in sources for problem in mismatches(source)] == []
