"""Draw suboptimality against time."""

from math import ceil
from string import ascii_uppercase

import numpy as np

from fwref.engine.files import PathLike
from fwref.engine.files.plots import drawing
from fwref.experiments.paper import TARGET_SUBOPTIMALITY, Panel
from fwref.experiments.problems import SOLVERS

# A colour for each method, and dashes for backtracking, as in the paper.
_COLOURS = {"fw": "#0072B2", "away": "#009E73", "pairwise": "#D55E00", "mp": "#000000"}
_BASELINE_COLOURS = {"dunn": "#CC79A7", "beck": "#E69F00"}


def draw(panels: list[Panel], n_columns: int, path: PathLike) -> None:
    """Save the panels as one figure, in a grid with `n_columns` columns."""
    n_rows = ceil(len(panels) / n_columns)
    with drawing(path, width=3.6 * n_columns, height=3.0 * n_rows + 0.6) as figure:
        lines = {}
        for i, panel in enumerate(panels):
            axes = figure.add_subplot(n_rows, n_columns, i + 1)
            for name, (times, suboptimality) in panel.curves.items():
                method, step = SOLVERS[name]
                (lines[name],) = axes.semilogy(
                    times,
                    np.maximum(suboptimality, TARGET_SUBOPTIMALITY),
                    "--" if step == "backtracking" else "-",
                    color=_BASELINE_COLOURS.get(step, _COLOURS[method]),
                )
            title = f"{ascii_uppercase[i]}. {panel.problem.source}"
            axes.set_title(f"{title}\n{panel.problem.setting}", fontsize=10)
            axes.set(xlabel="seconds", ylabel="" if i % n_columns else "f − f*")
            axes.grid(alpha=0.3)
        names = [name for name in SOLVERS if name in lines]
        figure.legend(
            [lines[name] for name in names], names,
            loc="outside lower center", ncols=len(names), frameon=False,
        )  # fmt: skip
