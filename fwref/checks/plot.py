"""Draw two traces side by side, with the paper's bounds."""

from contextlib import suppress

import numpy as np

from fwref.checks.claims import Skip
from fwref.checks.evidence import Evidence
from fwref.checks.theorems import gap_bound, suboptimality_bound
from fwref.engine.files import PathLike
from fwref.engine.files.plots import drawing


def draw_runs(
    runs: tuple[Evidence, Evidence],
    names: list[str],
    t_parting: int | None,
    path: PathLike,
) -> None:
    """Plot f, g and L_t of two runs, with the paper's bounds and where they part."""
    first, steps = runs[0], runs[0].numberings()[0]
    lowest_f = min(
        (np.nanmin(run["f"].value) for run in runs if "f" in run), default=0.0
    )
    f_star = first.constants.get("f_star", lowest_f)
    titles = {
        "f": "f − f*" if "f_star" in first else "f − least f",
        "g": "g",
        "lipschitz": "Lipschitz estimate",
    }
    with drawing(path, width=12, height=3.8) as figure:
        panels = dict(zip(titles, figure.subplots(1, 3), strict=True))
        for run, name, style in zip(runs, names, ("-", "--"), strict=True):
            for column in filter(run.__contains__, titles):
                values = run[column].value - (f_star if column == "f" else 0.0)
                values = np.where(values > 0, values, np.nan)
                panels[column].plot(run.numberings()[0], values, style, label=name)
        with suppress(Skip):
            bound = suboptimality_bound(first).value
            panels["f"].plot(steps + 1, bound, "k:", label="Theorem 3")
        with suppress(Skip):
            bound = gap_bound(first).value
            panels["g"].plot(steps, bound, "k:", label="Theorem 2, on the least g")
        for column, axes in panels.items():
            if any(np.isfinite(line.get_ydata()).any() for line in axes.lines):
                axes.set_yscale("log")
            if t_parting is not None:
                at = steps[first.t == t_parting][0]
                axes.axvline(at, color="grey", linewidth=1, label="the runs part")
            axes.set(title=titles[column], xlabel="step")
            if axes.lines:
                axes.legend(fontsize=8)
