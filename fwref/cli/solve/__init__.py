"""Fit a constrained model to a data file: by default, l1 logistic regression."""

import argparse
import importlib.util
import json
import sys

import fwref
from fwref.cli.options import add_array_arguments, check_ranges
from fwref.cli.solve import outputs, summary
from fwref.cli.solve.task import add_problem_arguments, read_task
from fwref.engine.backend.by_name import check_available
from fwref.engine.errors import check_count
from fwref.engine.solve.methods import METHODS, STEP_RULES

EXAMPLE = """\
fwref solve patients.csv --target sick --radius 2 --standardize --intercept
  fwref solve ratings.csv --domain nuclear --radius 2000 --max-time 10"""
_RANGES = {"tol": "[0, inf)", "max_time": "[0, inf]"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's flags."""
    parser.add_argument(
        "file",
        metavar="FILE",
        help="CSV, TSV, Excel, Parquet, LIBSVM, .npz, .npy, .mat, .mtx, or ratings",
    )
    add_problem_arguments(parser, needs_radius=True)

    add = parser.add_argument_group("the run").add_argument
    add(
        "--method",
        default="auto",
        choices=["auto", *METHODS],
        help="mp is unconstrained",
    )
    add("--step", default="backtracking", choices=STEP_RULES)
    add(
        "--tol",
        type=float,
        metavar="T",
        help="the gap to reach; default: 1e-8 (float32: 1e-4), fitted to f",
    )
    add(
        "--max-iter",
        type=int,
        metavar="N",
        help="default: 100000, unless --max-time is given",
    )
    add("--max-time", type=float, metavar="SECONDS")
    add_array_arguments(parser)

    add = parser.add_argument_group("the output").add_argument
    add("--json", action="store_true", help="print the result as JSON")
    add("--output", metavar="FILE", help="save the solution, as .csv or .npz")
    add("--trace", metavar="CSV", help="save a row for each step")
    add("--plot", metavar="PNG", help="draw the convergence")


def run(arguments: argparse.Namespace) -> int:
    """Validate the flags, then read the data, solve, print and save the result."""
    check_ranges(arguments, _RANGES)
    check_count("--max-iter", arguments.max_iter or 0, 0)
    outputs.check_paths(arguments)
    check_available(arguments.backend)
    task = read_task(arguments)
    has_bar = sys.stderr.isatty() and importlib.util.find_spec("tqdm") is not None
    try:
        result = fwref.minimize(
            task.f,
            task.domain,
            method=arguments.method,
            step=arguments.step,
            tol=arguments.tol,
            max_iter=arguments.max_iter,
            max_time=arguments.max_time,
            trace=bool(arguments.trace or arguments.plot),
            progress=has_bar,
        )
    except fwref.Interrupted as interruption:
        result = interruption.result
    # Print before saving, so that the result is shown even if the disk is full.
    try:
        if arguments.json:
            print(json.dumps(summary.fields(task, result)))
        else:
            print(summary.text(task, result))
    finally:
        outputs.save(arguments, task, result)
    return 0 if result.success else 1
