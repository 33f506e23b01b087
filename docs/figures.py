"""Draw the manual's pictures from real runs: ``python docs/figures.py [FOLDER]``."""

import sys
import time
from pathlib import Path
from unittest.mock import patch

import numpy as np
import scipy.optimize
from matplotlib.figure import Figure

import fwref


def methods(size: int = 20) -> Figure:
    """Compare the methods by what they spend on the way to a small gap."""
    target, assign = (
        np.random.default_rng(0).random((size, size)),
        scipy.optimize.linear_sum_assignment,
    )
    calls = []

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
            calls.clear()
            with patch.object(
                scipy.optimize,
                "linear_sum_assignment",
                lambda costs: calls.append(1) or assign(costs),
            ):
                started, result = time.perf_counter(), run(method, tol=tol)
            seconds = time.perf_counter() - started
            rows.append((tol, len(calls), len(result.active_set or ()), seconds))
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


FIGURES = {"methods": methods}

if __name__ == "__main__":
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent
    for name, draw in FIGURES.items():
        draw().savefig(folder / f"{name}.png", dpi=110)
