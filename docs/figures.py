"""Draw the manual's pictures from real runs: ``python docs/figures.py [FOLDER]``."""

import re
import sys
import time
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import fwref

BLUE, ORANGE, GREEN = "#0072b2", "#d55e00", "#00875f"
COLORS = {"fw": ORANGE, "away": GREEN, "pairwise": BLUE}
TITLES = {"fw": "Plain Frank-Wolfe", "away": "Away steps", "pairwise": "Pairwise steps"}
OPTIMUM = np.array([0.2, 0.0])


@cache
def tutorial() -> SimpleNamespace:
    """Run the tutorial's examples, so that its pictures cannot differ from its text."""
    page = Path(__file__).with_name("tutorial.md").read_text(encoding="utf-8")
    names = {}
    for code in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(code, names)
    return SimpleNamespace(**names)


def draw_triangle(axes: Axes) -> None:
    """Draw the tutorial's set, the level sets of its f, and the solution."""
    page = tutorial()
    grid = np.meshgrid(np.linspace(-1.2, 1.2, 100), np.linspace(-0.3, 1.3, 100))
    levels = np.arange(0.15, 1.8, 0.2) ** 2
    axes.fill(*page.corners.T, facecolor="#eef4fa", edgecolor="#444444", zorder=0)
    axes.contour(*grid, page.f(grid), levels, colors="#bbbbbb", linewidths=0.6)
    axes.plot(*OPTIMUM, "k*", markersize=11, zorder=5)
    label(axes, "$x^*$", OPTIMUM, (2, -14))
    axes.set(xlim=(-1.2, 1.2), ylim=(-0.3, 1.3), aspect="equal")
    axes.set_axis_off()


def label(
    axes: Axes, text: str, point: np.ndarray, shift: tuple, color: str = "black"
) -> None:
    """Write beside a point, at a shift in printer's points."""
    style = {"color": color, "fontsize": 13, "ha": "center", "va": "center"}
    axes.annotate(text, point, shift, textcoords="offset points", **style)


def step() -> Figure:
    """Draw the third step of plain Frank-Wolfe."""
    page = tutorial()
    x, following = (state.x for state in page.paths["fw"][2:4])
    gradient = page.gradient(x)
    s, downhill = page.triangle.lmo(gradient), -gradient / np.linalg.norm(gradient)
    across = np.array([-downhill[1], downhill[0]])

    figure = Figure(figsize=(6, 4), layout="constrained")
    draw_triangle(axes := figure.subplots())
    axes.axline(s, s + across, color=BLUE, linestyle="--", linewidth=1.2)
    axes.plot(*np.transpose([x, s]), ":", color=ORANGE)
    for end, color in (x + 0.3 * downhill, BLUE), (following, ORANGE):
        arrow = {"arrowstyle": "-|>", "color": color, "linewidth": 2, "shrinkA": 0}
        axes.annotate("", end, x, arrowprops=arrow)
    axes.plot(*np.transpose([x, following, s]), "ko", markersize=5)
    label(axes, "$x$", x, (8, 10))
    label(axes, "$x^+$", following, (0, 13), ORANGE)
    label(axes, "$s$", s, (8, -10))
    label(axes, r"$-\nabla f(x)$", x + 0.3 * downhill, (34, 4), BLUE)
    label(axes, "$C$", page.corners[2], (0, -40))
    return figure


def zigzag() -> Figure:
    """Draw the path of each method through the triangle, and its end enlarged."""
    page = tutorial()
    figure = Figure(figsize=(8, 4.4), layout="constrained")
    columns = figure.subplots(2, 3).T
    for (whole, close), method in zip(columns, page.paths, strict=True):
        path = np.transpose([state.x for state in page.paths[method]])
        for axes in whole, close:
            draw_triangle(axes)
            axes.plot(*path, ".-", color=COLORS[method], linewidth=1, markersize=3)
        run = page.runs[method]
        ending = "solved in" if run.success else "not solved after"
        whole.set(
            title=f"{TITLES[method]}\n{ending} {run.nit} steps", xlim=(-1.05, 1.05)
        )
        close.set(xlim=(0.11, 0.41), ylim=(-0.04, 0.18), xticks=[], yticks=[])
        close.set_axis_on()
        whole.indicate_inset_zoom(close, edgecolor="#444444")
    return figure


def backtracking() -> Figure:
    """Compare backtracking with the step that the global Lipschitz constant gives."""
    page = tutorial()
    figure = Figure(figsize=(8, 3), layout="constrained")
    left, right = figure.subplots(1, 2, sharex=True)
    for run, name, color in [
        (page.fixed, "fixed, $M = L$", ORANGE),
        (page.adaptive, "backtracking", BLUE),
    ]:
        left.plot(run.trace["lipschitz"], color=color, linewidth=1)
        right.semilogy(run.trace["gap"], color=color, linewidth=1, label=name)
    left.set(xlabel="Step", ylabel="Curvature estimate $M$", ylim=(0, None))
    right.set(xlabel="Step", ylabel="Frank-Wolfe gap")
    right.legend(frameon=False)
    return figure


def gap() -> Figure:
    """Draw the gap of each method above its true error."""
    page = tutorial()
    figure = Figure(figsize=(8, 3), layout="constrained")
    panels = figure.subplots(1, 3, sharey=True)
    for axes, (method, states) in zip(panels, page.paths.items(), strict=True):
        errors = [state.fun - page.f(OPTIMUM) for state in states]
        axes.semilogy([state.gap for state in states], COLORS[method], label="gap")
        axes.semilogy(errors, "k--", linewidth=1, label="$f(x) - f^*$")
        axes.set(title=TITLES[method], xlabel="Step", ylim=(1e-10, 10))
        axes.locator_params(axis="x", integer=True, nbins=4)
        axes.legend(frameon=False, loc="upper right")
    return figure


def methods(size: int = 20) -> Figure:
    """Compare the methods by what they spend on the way to a small gap."""
    target = np.random.default_rng(0).random((size, size))

    def fun(X: np.ndarray) -> tuple[float, np.ndarray]:
        return np.vdot(X - target, X - target) / 2, X - target

    def run(method: str, **options: object) -> fwref.Result:
        problem = fun, fwref.Birkhoff(), np.eye(size)
        return fwref.minimize(*problem, jac=True, method=method, **options)

    figure = Figure(figsize=(10, 3.4), layout="constrained")
    panels = figure.subplots(1, 3, sharey=True)
    for method in "pairwise", "blended", "lazy", "dicg", "corrective":
        rows = []
        for tol in np.logspace(0, -6, 7):
            started, result = time.perf_counter(), run(method, tol=tol)
            seconds = time.perf_counter() - started
            rows.append((tol, result.nlmo, len(result.active_set or ()), seconds))
        gaps, *costs = np.array(rows).T
        for axes, cost in zip(panels, costs, strict=True):
            axes.semilogy(cost, gaps, marker=".", label=method)
    for axes, name in zip(
        panels, ["LMO calls", "Atoms stored", "Seconds"], strict=True
    ):
        axes.set_xlabel(name)
    panels[0].set_ylabel("Gap")
    panels[1].legend(frameon=False)
    return figure


FIGURES = {draw.__name__: draw for draw in (step, zigzag, backtracking, gap, methods)}

if __name__ == "__main__":
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent
    for name, draw in FIGURES.items():
        # An opaque background keeps the black ink readable on a dark page.
        draw().savefig(folder / f"{name}.png", dpi=130, facecolor="white")
