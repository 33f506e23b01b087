"""The rules that docs/architecture.md states."""

import ast
import inspect
import re
import subprocess
import sys
from collections import defaultdict
from functools import partial
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import fwref
import fwref.datasets

PACKAGE = Path(fwref.__file__).parent
LAYERS = [
    {"algorithms", "certificates"},
    {"variants"},
    {"engine", "engine.errors"},
    {"engine.files", "engine.deadline"},
    {"engine.backend"},
    {"engine.vectors"},
    {"engine.objectives", "engine.domains"},
    {"engine.accelerated"},
    {"engine.solve"},
    {"engine.batch", "engine.legacy_pickles"},
    {"datasets", "old_paths"},
    {"experiments", "checks"},
    {"cli", "estimators", "__main__"},
]
LEVEL = {name: level for level, names in enumerate(LAYERS) for name in names}


def part_of(module):
    """Return the entry of LAYERS that a module belongs to, or "" for fwref itself."""
    parts = module.split(".")[1:]
    return ".".join(parts[: 2 if parts[:1] == ["engine"] else 1])


def imports():
    for name, tree in modules():
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom) and not node.level:
                yield part_of(name), node.module
            elif isinstance(node, ast.Import):
                yield from ((part_of(name), alias.name) for alias in node.names)


def test_imports_point_down():
    ours = [(a, part_of(b)) for a, b in imports() if a and b.startswith("fwref.")]
    assert [(a, b) for a, b in ours if LEVEL[b] > LEVEL[a]] == []


@pytest.mark.parametrize(
    ("code", "unwanted"),
    [
        ("import fwref.algorithms, fwref.certificates.spectral", "engine"),
        ("fwref.inner, fwref.Backtracking", "engine"),
        (
            "fwref.minimize(fwref.Huber([[1]], [1]), fwref.L1Ball(1), trace=True)",
            "checks|batch|datasets|tables|files.text|experiments|cli|estimators|legacy",
        ),
    ],
)
def test_only_what_is_used_is_loaded(code, unwanted):
    program = f"import sys, fwref; {code}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True)
    assert "fwref.algorithms" in loaded
    assert re.findall(rf"fwref\S*\.(?:{unwanted})", loaded) == []


def test_editors_see_every_public_name():
    tree = ast.parse((PACKAGE / "__init__.py").read_text(encoding="utf-8"))
    imported = {node.name for node in ast.walk(tree) if isinstance(node, ast.alias)}
    assert set(fwref.__all__) <= imported & set(dir(fwref))


def test_a_pairwise_lasso_runs_through_few_files():
    files, lasso = (
        set(),
        partial(fwref.LeastSquares, [[1, 2], [3, 1], [0, 1]], [1, 2, 3]),
    )
    fwref.minimize(lasso(), fwref.L1Ball(1), method="pairwise")
    sys.setprofile(lambda frame, *_: files.add(Path(frame.f_code.co_filename)))
    try:
        fwref.minimize(lasso(), fwref.L1Ball(1), method="pairwise")
    finally:
        sys.setprofile(None)
    assert 10 < sum(PACKAGE in path.parents for path in files) <= 35


def test_only_the_backend_names_an_array_library():
    libraries = re.compile(
        r"(cupy|cupyx|torch|jax|dpnp|dask|distributed|scipy\.sparse)\b"
    )
    assert {part for part, name in imports() if libraries.match(name)} == {
        "engine.backend"
    }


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
    del graph["fwref"]  # which imports its names only when they are used
    assert len(list(TopologicalSorter(graph).static_order())) == len(trees)


def test_no_underscore_name_crosses_a_package():
    declared, used = defaultdict(set), set()
    for name, tree in modules():
        package = part_of(name)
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
    classes = [
        c for c in map(partial(getattr, fwref), fwref.__all__) if isinstance(c, type)
    ]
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
    assert found == [("fwref.engine.backend.for_torch", "filterwarnings")]
