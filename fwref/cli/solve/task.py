"""Turn the flags and the file into a problem."""

import argparse
from dataclasses import dataclass
from typing import Any

import fwref
from fwref.cli.options import check_ranges
from fwref.datasets import Dataset, Ratings, load_data, load_ratings
from fwref.datasets.prepare import Scaling, fastest_layout, standardized
from fwref.datasets.ratings import looks_like_ratings
from fwref.engine.backend.by_name import move

DOMAINS: dict[str, Any] = {
    "l1": fwref.L1Ball,
    "l2": fwref.L2Ball,
    "simplex": fwref.Simplex,
    "box": lambda radius: fwref.Box(-radius, radius),
    "nuclear": fwref.NuclearBall,
}
LOSSES: dict[str, Any] = {
    "logistic": fwref.Logistic,
    "squared": fwref.LeastSquares,
    "huber": fwref.Huber,
}
_LIST_FLAGS = {
    "drop": "columns to leave out, by name or number",
    "columns": "the only columns to take as features",
    "categorical": "columns to one-hot encode, besides plain categories",
    "skip": "lines to leave out, by number: a second header, or subtotals",
}


@dataclass
class Task:
    """An objective and a set, with the data that they were built from."""

    data: Dataset | Ratings
    f: Any
    domain: Any
    objective: str  # in words
    scaling: Scaling | None = None


def add_problem_arguments(parser: argparse.ArgumentParser, needs_radius: bool) -> None:
    """Declare the flags that turn a data file into a problem."""
    add = parser.add_argument_group("the data").add_argument
    add(
        "--target",
        metavar="NAME",
        help="its column; default: 'label' or the like, else the last",
    )
    add(
        "--header",
        action=argparse.BooleanOptionalAction,
        help="whether the first row names the columns; default: detected",
    )
    for flag, purpose in _LIST_FLAGS.items():
        add(f"--{flag}", action="append", metavar="A,B", help=purpose)
    add("--encoding", metavar="NAME", help="of text, such as cp1251; default: detected")
    add("--sheet", metavar="NAME", help="of an Excel workbook; default: the first")
    add("--standardize", action="store_true", help="give columns mean 0, variance 1")

    add = parser.add_argument_group("the problem").add_argument
    add("--radius", type=float, required=needs_radius, metavar="R", help="of the set")
    add("--domain", choices=DOMAINS, help="default: l1; nuclear, for ratings")
    add("--loss", choices=LOSSES, help="default: logistic; huber, for ratings")
    add("--l2", type=float, metavar="X", help="the ridge weight; default: 1 / rows")
    add("--xi", type=float, metavar="X", help="where the Huber loss turns; default: 1")
    add("--intercept", action="store_true", help="add one, unconstrained")


def read_task(arguments: argparse.Namespace) -> Task:
    """Read the data file, and build a matrix completion problem or a linear model."""
    check_ranges(arguments, {"radius": "(0, inf)", "l2": "[0, inf)", "xi": "(0, inf)"})
    domain_name = arguments.domain
    if domain_name is None:
        is_ratings = not (
            arguments.target or arguments.drop or arguments.columns
        ) and looks_like_ratings(arguments.file, arguments.encoding, arguments.sheet)
        domain_name = "nuclear" if is_ratings else "l1"
    loss = arguments.loss or ("huber" if domain_name == "nuclear" else "logistic")
    if arguments.xi is not None and loss != "huber":
        raise ValueError("--xi applies to --loss huber alone")
    loss_options = {} if arguments.xi is None else {"xi": arguments.xi}
    build = _completion if domain_name == "nuclear" else _linear_model
    return build(arguments, DOMAINS[domain_name](arguments.radius), loss, loss_options)


def _linear_model(
    arguments: argparse.Namespace, domain: Any, loss: str, loss_options: Any
) -> Task:
    """Load a data set, and build the task of fitting a linear model over `domain`."""
    flags = "target", "header", "encoding", "sheet", *_LIST_FLAGS
    load_options = {name: getattr(arguments, name) for name in flags}
    data = load_data(arguments.file, two_classes=loss == "logistic", **load_options)
    if arguments.standardize:
        A, scaling = standardized(data.A)
    else:
        A, scaling = fastest_layout(data.A), None
    A = move(A, arguments.backend, arguments.dtype)
    l2 = 1 / len(data.y) if arguments.l2 is None else arguments.l2
    f = LOSSES[loss](
        A, data.y.tolist(), l2=l2, intercept=arguments.intercept, **loss_options
    )
    return Task(data, f, domain, f"{loss} loss, l2 = {l2:.4g}", scaling)


def _completion(
    arguments: argparse.Namespace, domain: Any, loss: str, loss_options: Any
) -> Task:
    """Load ratings, and build the task of completing their matrix over `domain`."""
    for name in "target", "standardize", "intercept", "l2", *_LIST_FLAGS:
        if getattr(arguments, name):
            raise ValueError(f"--{name} does not apply to ratings")
    if arguments.header is not None:
        raise ValueError("--header does not apply to ratings, where it is always clear")
    data = load_ratings(
        arguments.file, encoding=arguments.encoding, sheet=arguments.sheet
    )
    rows = move(data.rows, arguments.backend, "int32")
    cols = move(data.cols, arguments.backend, "int32")
    values = move(data.values, arguments.backend, arguments.dtype)
    f = fwref.MatrixCompletion(rows, cols, values, data.shape, loss, **loss_options)
    return Task(data, f, domain, f"{loss} loss")
