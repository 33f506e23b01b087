"""Draw two runs together."""

from contextlib import suppress

import numpy as np

from fwref.checks.evidence import Evidence, Skip
from fwref.checks.theorems import gap_bound, suboptimality_bound
from fwref.files import PathLike
from fwref.files.plots import drawing


def draw(
    runs: tuple[Evidence, Evidence],
    names: list[str],
    parting: int | None,
    path: PathLike,
) -> None:
    """Show f, g and L_t, the first run's known bounds, and where the runs part."""
    first, steps = runs[0], runs[0].steps_from_zero()
    least = min((np.nanmin(e["f"].value) for e in runs if "f" in e), default=0.0)
    f_star = first.constants.get("f_star", least)
    titles = {
        "f": "f − f*" if "f_star" in first else "f − least f",
        "g": "g",
        "lipschitz": "Lipschitz estimate",
    }
    with drawing(path, width=12, height=3.8) as figure:
        panels = dict(zip(titles, figure.subplots(1, 3), strict=True))
        for e, name, style in zip(runs, names, ("-", "--"), strict=True):
            for column in filter(e.__contains__, titles):
                values = e[column].value - (f_star if column == "f" else 0.0)
                values = np.where(values > 0, values, np.nan)
                panels[column].plot(e.steps_from_zero(), values, style, label=name)
        with suppress(Skip):
            bound = suboptimality_bound(first).value
            panels["f"].plot(steps + 1, bound, "k:", label="Theorem 3")
        with suppress(Skip):
            bound = gap_bound(first).value
            panels["g"].plot(steps, bound, "k:", label="Theorem 2, on the least g")
        for column, axes in panels.items():
            if any(np.isfinite(line.get_ydata()).any() for line in axes.lines):
                axes.set_yscale("log")
            if parting is not None:
                at = steps[first.t == parting][0]
                axes.axvline(at, color="grey", linewidth=1, label="the runs part")
            axes.set(title=titles[column], xlabel="step")
            if axes.lines:
                axes.legend(fontsize=8)
