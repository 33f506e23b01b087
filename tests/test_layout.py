"""The rules that docs/architecture.md states."""

import ast
import inspect
import re
from collections import defaultdict
from graphlib import TopologicalSorter
from pathlib import Path

import fwref
import fwref.datasets

PACKAGE = Path(fwref.__file__).parent
LAYERS = [
    {"algorithms", "certificates"},
    {"errors", "files", "deadline"},
    {"backend"},
    {"vectors"},
    {"datasets"},
    {"objectives", "domains"},
    {"variants"},
    {"accelerated"},
    {"solve"},
    {"batch"},
    {"experiments", "checks", "legacy_pickles"},
    {"cli", "estimators", "__init__", "__main__"},
]
LEVEL = {name: level for level, names in enumerate(LAYERS) for name in names}


def imports():
    for path in PACKAGE.rglob("*.py"):
        part = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and not node.level:
                yield part, node.module
            elif isinstance(node, ast.Import):
                yield from ((part, alias.name) for alias in node.names)


def test_imports_point_down():
    ours = [(part, [*name.split("."), "__init__"]) for part, name in imports()]
    assert [(a, b) for a, b in ours if b[0] == "fwref" and LEVEL[b[1]] > LEVEL[a]] == []


def test_only_the_backend_names_an_array_library():
    libraries = re.compile(
        r"(cupy|cupyx|torch|jax|dpnp|dask|distributed|scipy\.sparse)\b"
    )
    assert {part for part, name in imports() if libraries.match(name)} == {"backend"}


def test_the_api_reference_lists_every_public_name():
    page = (Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8")
    public = {*fwref.__all__, *(f"datasets.{name}" for name in fwref.datasets.__all__)}
    public |= {f"estimators.{name}" for name in fwref.estimators.__all__}
    public |= {f"algorithms.{name}" for name in fwref.algorithms.__all__} - {
        f"algorithms.{name}" for name in fwref.__all__
    }
    assert set(re.findall(r":: fwref\.(\S+)", page)) == public


def modules():
    for path in PACKAGE.rglob("*.py"):
        parts = path.relative_to(PACKAGE.parent).with_suffix("").parts
        name = ".".join(parts).removesuffix(".__init__")
        yield name, ast.parse(path.read_text(encoding="utf-8"))


def test_no_import_goes_in_a_circle():
    """Late imports and those for type checking count too."""
    trees, graph = dict(modules()), {}
    for name, tree in trees.items():
        graph[name] = set()
        for node in ast.walk(tree):
            if isinstance(node, ast.Import):
                graph[name] |= {alias.name for alias in node.names} & trees.keys()
            elif isinstance(node, ast.ImportFrom) and node.module in trees:
                inner = (f"{node.module}.{alias.name}" for alias in node.names)
                graph[name] |= {m if m in trees else node.module for m in inner}
    assert len(list(TopologicalSorter(graph).static_order())) == len(trees)


def test_no_underscore_name_crosses_a_package():
    declared, used = defaultdict(set), set()
    for name, tree in modules():
        package = [*name.split("."), ""][1]
        for node in ast.walk(tree):
            if isinstance(node, ast.FunctionDef):
                declared[package].add(node.name)
            elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
                declared[package].add(node.id)
            elif isinstance(node, ast.ImportFrom):
                used |= {(name, package, alias.name) for alias in node.names}
            elif isinstance(node, ast.Attribute):
                if getattr(node.value, "id", None) != "self":
                    used.add((name, package, node.attr))
                elif isinstance(node.ctx, ast.Store):
                    declared[package].add(node.attr)
    of_other_libraries = {"_replace", "_asdict", "_fields", "_indices", "_values"}
    assert [
        (module, name)
        for module, package, name in used
        if re.match("_[a-zA-Z]", name)
        and name not in declared[package] | of_other_libraries
    ] == []


def test_every_public_member_has_a_docstring():
    classes = [c for c in map(vars(fwref).get, fwref.__all__) if isinstance(c, type)]
    methods = [
        method
        for kind in classes
        for name, method in inspect.getmembers(kind, inspect.isfunction)
        if not name.startswith("_")
    ]
    assert len(methods) > 50
    assert [method for method in methods if not inspect.getdoc(method)] == []


def test_the_library_leaves_the_warning_filters_alone():
    """All threads share them, so even `catch_warnings` can leave them changed."""
    changes = re.compile("catch_warnings|simplefilter|filterwarnings|resetwarnings")
    found = [
        (n, call) for n, tree in modules() for call in changes.findall(ast.dump(tree))
    ]
    # This one runs once, at import, and covers only that module.
    assert found == [("fwref.backend.for_torch", "filterwarnings")]
