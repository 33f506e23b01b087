"""Flags that several commands share."""

import argparse

from fwref.engine.backend.by_name import LIBRARIES
from fwref.engine.errors import check_number


def add_array_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare ``--backend`` and ``--dtype``."""
    add = parser.add_argument_group("the arrays").add_argument
    add(
        "--backend",
        default="numpy",
        choices=LIBRARIES,
        help="the array library; cupy needs a GPU, torch and jax use one if they can",
    )
    add("--dtype", default="float64", choices=["float64", "float32"])


def check_ranges(arguments: argparse.Namespace, intervals: dict[str, str]) -> None:
    """Raise for a flag that was given, and lies outside its interval.

    `intervals` maps a flag's attribute name to text such as "[0, inf)".
    """
    for name, interval in intervals.items():
        if (value := getattr(arguments, name)) is not None:
            check_number("--" + name.replace("_", "-"), value, interval)
