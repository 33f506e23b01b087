"""Check a run of any program against the paper: its iterates, or its trace."""

import argparse
import json
from pathlib import Path
from typing import Any

import fwref
from fwref.checks.conformance import read_problem
from fwref.cli.constants import add_constant_arguments, read_constants
from fwref.cli.solve.task import add_problem_arguments, read_task

EXAMPLE = """\
fwref check cases/away-l1-logistic --iterates mine.csv --tol 1e-4
  fwref check heart_scale --radius 2 --method pairwise --iterates mine.csv
  fwref check trace.csv --method pairwise --L 4.5"""
_PROBLEM_FLAGS = "radius", "target", "domain", "loss", "l2", "xi"
# Earlier releases accept these without a data file, so they get a note and no error.
_DATA_FLAGS = (
    "intercept",
    "standardize",
    "drop",
    "columns",
    "categorical",
    "skip",
    "encoding",
    "sheet",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's flags."""
    add = parser.add_argument
    add(
        "file",
        nargs="?",
        metavar="FILE",
        help="a trace; or with --iterates, a conformance folder or a data file",
    )
    add("--iterates", metavar="FILE", help="a row for each of x_0, x_1, ...")
    add("--trace", metavar="CSV", help="with --iterates: the numbers that it printed")
    add("--tol", type=float, metavar="T", help="the gap claimed for the last iterate")
    add("--strict", action="store_true", help="fail a run that passes only in part")
    add_constant_arguments(parser)
    add_problem_arguments(parser, needs_radius=False)
    parser.set_defaults(backend="numpy")


def run(arguments: argparse.Namespace) -> int:
    """Check the run, print the report, and return 0 if it passed or else 1."""
    if arguments.iterates is not None:
        report = _check_iterates(arguments)
    elif arguments.file is None:
        raise ValueError("give --iterates FILE, or a trace")
    else:
        _reject_given(arguments, ("trace", "tol", *_PROBLEM_FLAGS), "needs --iterates")
        constants = read_constants(arguments)
        report = fwref.check(arguments.file, strict=arguments.strict, **constants)
    ignored = [f"--{flag}" for flag in _DATA_FLAGS if getattr(arguments, flag)]
    if ignored and arguments.radius is None:
        report.notes.append(f"ignored without a data file: {', '.join(ignored)}")
    print(report)
    return 0 if report.passed else 1


def _reject_given(
    arguments: argparse.Namespace, flags: tuple[str, ...], reason: str
) -> None:
    """Raise if the user gave any of these flags. `reason` ends the message."""
    for flag in flags:
        if getattr(arguments, flag) is not None:
            raise ValueError(f"--{flag} {reason}")


def _check_iterates(arguments: argparse.Namespace) -> fwref.Report:
    """Check another solver's iterates with `fwref.check_run`, and return the report.

    With --radius, the problem is built in float64 from the data file FILE. Without it,
    the problem is read from a folder that ``fwref conformance`` wrote.
    """
    if arguments.radius is None:
        _reject_given(arguments, _PROBLEM_FLAGS, "needs a data file and --radius")
        settings_path = _find_settings(arguments)
        constants = read_constants(arguments)
        settings = json.loads(settings_path.read_bytes())
        f, domain = read_problem(settings_path.parent, settings)
    elif arguments.file is None:
        raise ValueError("--radius needs a data file")
    else:
        constants = read_constants(arguments)
        task = read_task(argparse.Namespace(**vars(arguments) | {"dtype": "float64"}))
        f, domain = task.f, task.domain
    if "method" not in constants:
        raise ValueError("--method is needed: say which algorithm the solver runs")
    return fwref.check_run(
        f, domain, arguments.iterates, method=constants["method"],
        step=_step_rule(arguments, constants), tol=arguments.tol,
        delta=constants.get("delta", 1.0), trace=arguments.trace,
        dtype=constants.get("dtype"), strict=arguments.strict,
    )  # fmt: skip


def _find_settings(arguments: argparse.Namespace) -> Path:
    """Return the path of settings.json, and store it in ``arguments.settings``.

    Unless --settings gives it, it is in FILE if that is a folder, or else beside the
    iterates. A FILE that is not a folder is the trace, and is stored in
    ``arguments.trace``.
    """
    folder = Path(arguments.iterates).parent
    if arguments.file is not None and Path(arguments.file).is_dir():
        folder = Path(arguments.file)
    elif arguments.file is not None:
        _reject_given(arguments, ("trace",), "is given, so FILE must be the problem")
        arguments.trace = arguments.file
    if arguments.settings is None:
        arguments.settings = folder / "settings.json"
        if not arguments.settings.exists():
            raise ValueError(
                f"the problem is unknown, since there is no {arguments.settings}: name "
                "a folder of fwref conformance, or a data file and --radius"
            )
    return Path(arguments.settings)


def _step_rule(arguments: argparse.Namespace, constants: dict[str, Any]) -> Any:
    """Return the step rule to check against.

    The first Lipschitz estimate comes from the flag alone, never from settings.json,
    since another solver need not start as the reference run did.
    """
    name = constants.get("step", "backtracking")
    if name == "fixed":
        return fwref.FixedStep(constants.get("L"))
    if name not in ("backtracking", "beck"):
        return name
    eta = 1.0 if name == "beck" else constants.get("eta", 0.9)
    return fwref.Backtracking(eta, constants.get("tau", 2.0), arguments.first_lipschitz)
