"""The manual's examples run, and its listings are the code."""

import doctest
import importlib
import re
import runpy
import textwrap
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?:<!-- ([^\n]*) -->\n)?```python\n(.*?)```", re.DOTALL)


def blocks(page):
    return BLOCK.findall(page.read_text(encoding="utf-8"))


@pytest.mark.parametrize("page", [*filter(blocks, PAGES)], ids=lambda page: page.name)
def test_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "example"}
    for note, code in blocks(page):
        if note.startswith("from "):
            source = (ROOT / note.removeprefix("from ")).read_text(encoding="utf-8")
            listing = source.split("# fmt: off\n")[1].split("# fmt: on")[0]
            assert code.strip() == textwrap.dedent(listing).strip()
        elif note == "needs a GPU":  # so try it on NumPy, with fewer rows
            exec(
                code.replace("import cupy", "import numpy").replace("100_000", "100"),
                {},
            )
        elif note.startswith("needs "):
            pytest.importorskip(note.removeprefix("needs "))
            exec(code, names)
        else:
            exec(code, names)


@pytest.fixture(scope="module")
def figures():
    return runpy.run_path(str(ROOT / "docs" / "figures.py"))["FIGURES"]


def test_the_pictures_of_the_tutorial_are_drawn_from_its_runs(figures):
    page = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")
    names = re.findall(r"\]\((\w+)\.png\)", page)
    assert names
    for name in names:
        figures[name]().draw_without_rendering()


def test_the_comparison_of_methods_is_drawn_from_runs(figures):
    figure = figures["methods"](size=5)
    calls = {line.get_label(): line.get_xdata() for line in figure.axes[0].lines}
    assert 0 < calls["lazy"][-1] < calls["pairwise"][-1]


@pytest.mark.parametrize("package", ["fwref", "fwref.estimators"])
def test_the_examples_of_public_names(package):
    """Their `__module__` is not the file that defines them, so pytest skips them."""
    module, runner = importlib.import_module(package), doctest.DocTestRunner()
    for name in module.__all__:
        for test in doctest.DocTestFinder().find(
            getattr(module, name), name, False, {}
        ):
            runner.run(test)
    assert runner.failures == 0
    assert runner.tries > 0
