"""The folder works when it is copied out of the package."""

import ast
import json
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import fwref.algorithms

FOLDER = Path(fwref.algorithms.__file__).parent
# It projects a point onto the simplex, or for matching pursuit onto the simplex's span.
PROGRAM = """
import importlib, json, sys
sys.modules["fwref"] = None  # which makes any import of it fail
import paper

xp = importlib.import_module(sys.argv[1])
c, eye = xp.asarray([0.6, 0.5, 0.2], dtype=xp.float64), xp.eye(3, dtype=xp.float64)
fun = lambda x: (xp.sum((x - c) ** 2) / 2, x - c)
lmo = lambda g: eye[int(xp.argmin(g)), :]
signed = lambda g: min(lmo(g), -lmo(-g), key=lambda s: paper.inner(g, s))
oracles = {
    "generic": lambda x, g: (lmo(g) - x, 1.0),
    "frank_wolfe": lmo, "away_steps": lmo, "pairwise": lmo, "matching_pursuit": signed,
}
ends, rule = {}, paper.Backtracking(eta=0.8)
for name, oracle in oracles.items():
    steps = paper.run(getattr(paper, name), fun, oracle, lmo(c), step_size=rule, tol=1e-13)
    *_, last = steps
    assert type(last.x) is type(c)
    ends[name] = [float(last.x[i]) for i in range(3)]
print(json.dumps(ends))
"""  # noqa: E501


@pytest.mark.parametrize("library", ["numpy", "array_api_strict", "torch"])
def test_a_copy_runs_all_six_algorithms_without_fwref(library, tmp_path):
    if find_spec(library) is None:
        pytest.skip(f"{library} is not installed")
    shutil.copytree(FOLDER, tmp_path / "paper")
    command = [sys.executable, "-c", PROGRAM, library]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    ends = json.loads(done.stdout)
    assert_allclose(ends.pop("matching_pursuit"), [0.6, 0.5, 0.2], atol=1e-12)
    assert_allclose([*ends.values()], [[0.5, 0.4, 0.1]] * 4, atol=1e-11)


def test_it_imports_only_the_standard_library_and_array_api_compat():
    names = set()
    for path in FOLDER.glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                names |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and node.level != 1:
                names.add(node.module)
    libraries = {name.partition(".")[0] for name in names}
    assert libraries - sys.stdlib_module_names == {"array_api_compat"}


def test_it_is_short_enough_to_read():
    lines = [path.read_text(encoding="utf-8") for path in FOLDER.glob("*.py")]
    assert "".join(lines).count("\n") < 700
