"""Run the paper's experiments, draw its figures and print its table."""

import argparse
import sys
from pathlib import Path

from fwref.engine.errors import check_number
from fwref.engine.files.plots import check_drawable
from fwref.experiments.figure import draw
from fwref.experiments.paper import N_PANELS, PUBLISHED, Panel, run_panels
from fwref.experiments.sources import WHERE_TO_GET, find_sources

EXAMPLE = f"fwref paper --quick --out figures\n\n{WHERE_TO_GET}"
_HEADINGS = (
    "data", "problem", "method", "steps", "f - f*", "f* within", "mean L/L", "paper",
    "bad steps", "paper", "checks/step",
)  # fmt: skip


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's flags."""
    add = parser.add_argument
    add("--data", type=Path, metavar="FOLDER", help="real files; others are generated")
    add("--out", type=Path, default=".", metavar="FOLDER", help="for the two figures")
    length = parser.add_mutually_exclusive_group().add_argument
    length("--seconds", type=float, default=4.0, help="for each curve (default: 4)")
    length(
        "--quick", dest="seconds", action="store_const", const=0.8,
        help="about two minutes in all",
    )  # fmt: skip


def run(arguments: argparse.Namespace) -> int:
    """Run the experiments, save the two figures, and print the table."""
    seconds = check_number("--seconds", arguments.seconds, "[0.01, inf)")
    arguments.out.mkdir(parents=True, exist_ok=True)
    figure, appendix = arguments.out / "paper.png", arguments.out / "paper-appendix.png"
    check_drawable(figure)
    check_drawable(appendix)
    sources = find_sources(arguments.data)
    print("Data:", ", ".join(source.name for source in sources), file=sys.stderr)
    panels = []
    for panel in run_panels(sources, seconds):
        panels.append(panel)
        title = f"{panel.problem.source}, {panel.problem.setting}"
        print(f"[{len(panels)}/{N_PANELS}] {title}", file=sys.stderr, flush=True)
    draw([panel for panel in panels if not panel.problem.in_appendix], 4, figure)
    draw([panel for panel in panels if panel.problem.in_appendix], 3, appendix)
    rows = [_HEADINGS, *map(_table_row, panels)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, tuple("-" * width for width in widths))
    for row in rows:
        print("|", " | ".join(map(str.ljust, row, widths)), "|")
    print(f"\nSaved {figure} and {appendix}")
    return 0


def _table_row(panel: Panel) -> tuple[str, ...]:
    """Return a panel's cells under `_HEADINGS`, with the paper's values beside them."""
    problem = panel.problem
    published = next(PUBLISHED[name] for name in PUBLISHED if name in problem.source)
    paper_lipschitz, paper_bad_steps = (
        "" if value is None or panel.solver == "AdaMP" else f"{value:.1e}"
        for value in published
    )
    return (
        problem.source, problem.setting, panel.solver, str(panel.steps),
        f"{panel.suboptimality:.0e}", f"{problem.f_star_error:.0e}",
        f"{panel.relative_lipschitz:.1e}", paper_lipschitz,
        f"{panel.bad_steps:.1e}" if panel.bad_steps else "0", paper_bad_steps,
        f"{panel.checks_per_step:.2f}",
    )  # fmt: skip
