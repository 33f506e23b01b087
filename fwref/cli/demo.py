"""Compare backtracking with the fixed step on a generated problem."""

import argparse

from fwref.cli.options import add_array_arguments
from fwref.datasets.generated import madelon_like
from fwref.engine.backend.by_name import check_available, move
from fwref.experiments.demo import MAX_ITER, RADIUS, compare_steps

EXAMPLE = "fwref demo"
_ROW_FORMAT = "{:<10}{:<14}{:>11}{:>9}{:>10}{:>13}{:>10}"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's flags."""
    add_array_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    """Print a line for each method and step rule."""
    check_available(arguments.backend)
    A, y = madelon_like()
    A = move(A, arguments.backend, arguments.dtype)
    print(
        f"Logistic regression on generated Madelon-like data, {len(A)} x {A.shape[1]}, "
        f"in the l1 ball of radius {RADIUS:g}\n(mp: unconstrained). Each run ends at "
        f"the default tolerance, or after {MAX_ITER} iterations.\n"
    )
    headings = "method", "step", "iterations", "time", "gap", "checks/step", "mean L/L"
    print(_ROW_FORMAT.format(*headings))
    for row in compare_steps(A, y.tolist()):
        cells = (
            row.result.method,
            row.step,
            row.result.nit,
            f"{row.seconds:.2f} s",
            f"{row.result.gap:.1e}",
            f"{row.checks_per_step:.2f}",
            f"{row.relative_lipschitz:.3f}",
        )
        print(_ROW_FORMAT.format(*cells), flush=True)
    return 0
